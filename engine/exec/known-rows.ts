/** Rows that the coordinator already has, in the place of a query. */
import type { Field } from '../../catalog/types.ts';
import type { Batch } from '../../catalog/values/value.ts';
import type { Row } from '../connector.ts';
import { Ids, valuesOf } from '../plan/build.ts';
import type { ResultFormat } from '../results/encoder.ts';
import { encodeBatch } from '../results/formats.ts';
import type { QueryContext, Rows } from './query.ts';

export class KnownRows implements Rows {
  constructor(
    readonly fields: readonly Field[],
    readonly known: readonly Row[],
    private readonly context: QueryContext,
  ) {}

  encode(format: ResultFormat, write: (bytes: Uint8Array) => Promise<void>): Promise<number> {
    return encodeBatch(this.#batch(), this.fields, { format, write }, this.context.settings);
  }

  async forEachBatch(consume: (batch: Batch) => void | Promise<void>): Promise<number> {
    if (this.known.length > 0) await consume(this.#batch());
    return this.known.length;
  }

  discard(): Promise<number> {
    return Promise.resolve(this.known.length);
  }

  async writeWith<Reply>(connector: string, request: unknown): Promise<Reply> {
    const ids = new Ids();
    const columns = this.fields.map(({ name, type }) => ids.column(name, type));
    const query = await this.context.query(valuesOf(columns, this.known), ids);
    return query.writeWith(connector, request);
  }

  #batch(): Batch {
    const { known: rows } = this;
    const columns = this.fields.map((_, place) => rows.map((row) => row[place] ?? null));
    return { rowCount: rows.length, columns };
  }
}
