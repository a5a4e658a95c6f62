/** Lets the kernel scan our streams, through a table function that fills raw vectors. */
import { DuckDBTableFunction } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { type SqlError, toSqlError } from '../../../catalog/errors.ts';
import { BOOL, type SqlType } from '../../../catalog/types.ts';
import type { KernelQuery } from '../../worker-connector.ts';
import { TURN_MS } from '../../sort/pacing.ts';
import { type Block, endOf, isBlock, type Rows } from '../../sort/rows.ts';
import { RAISED_MARK } from '../../sql/functions/definition.ts';
import { fieldList } from '../../sql/print/kernel-values.ts';
import type { Kernel } from '../kernel.ts';
import type { RunningTask } from '../running-task.ts';
import { logicalType } from '../vectors/layout.ts';
import { ABSENT } from './payload.ts';
import type { Stream } from './streams.ts';
import { VectorBuilder } from './to-vectors.ts';

const FUNCTION = 'sorted_rows';

/** A chunk of wide rows ends early. */
const MAX_CHUNK_WORDS = 2 ** 18;

interface Offer {
  readonly stream: Stream;
  readonly types: readonly SqlType[];
  readonly signal: AbortSignal;
  readonly scans: Map<object, Scan>;
  /** Kept for the second run that brings a failed query's error out. */
  failure?: SqlError;
}

/** One reading of a stream. */
class Scan {
  readonly #rows: Rows;
  readonly #builders: readonly VectorBuilder[];
  readonly #capacity = duckdb.vector_size();
  #block: Block = new Int32Array(0);
  #row = 0;
  #isDone = false;

  constructor(private readonly stream: Stream) {
    this.#rows = stream.open();
    this.#builders = stream.slots.map((slot) => new VectorBuilder(stream.layout.shapes[slot]!));
  }

  /**
   * An empty chunk ends a scan. So when a turn passes with no row to show, as in a join that finds
   * no match, the chunk gets one row that is marked as not present.
   */
  fill(chunk: duckdb.DataChunk): void {
    const builders = this.#builders;
    const found = this.#gather();
    const count = found === 0 && !this.#isDone ? 1 : found;
    builders.forEach((builder, place) => {
      if (count > found) builder.add(this.#block, ABSENT);
      builder.flush(duckdb.data_chunk_get_vector(chunk, place));
    });
    const { buffer } = new Uint8Array(this.#capacity).fill(1, 0, found);
    const present = duckdb.data_chunk_get_vector(chunk, builders.length);
    duckdb.copy_data_to_vector(present, 0, buffer, 0, count);
    duckdb.data_chunk_set_size(chunk, count);
  }

  close(): void {
    this.#rows.return?.();
  }

  #gather(): number {
    const { layout, slots } = this.stream;
    const builders = this.#builders;
    const deadline = performance.now() + TURN_MS;
    let count = 0;
    for (let words = 0; count < this.#capacity && words < MAX_CHUNK_WORDS; count++) {
      if (this.#row === this.#block.length && !this.#nextBlock(deadline)) break;
      const block = this.#block;
      const row = this.#row;
      layout.locate(block, row);
      for (let place = 0; place < builders.length; place++) {
        builders[place]!.add(block, layout.starts[slots[place]!]!);
      }
      this.#row = endOf(block, row);
      words += this.#row - row;
    }
    return count;
  }

  #nextBlock(deadline: number): boolean {
    do {
      const step = this.#rows.next();
      this.#isDone = step.done === true;
      if (step.done || step.value instanceof Promise) return false;
      if (isBlock(step.value)) {
        this.#block = step.value;
        this.#row = 0;
        return true;
      }
    } while (performance.now() < deadline);
    return false;
  }
}

/** The streams that one kernel can scan, by the number that the function takes. */
class Offers {
  readonly #offers = new Map<number, Offer>();
  #lastId = 0;

  constructor(kernel: Kernel) {
    const wrapper = new DuckDBTableFunction();
    const table = wrapper.table_function;
    duckdb.table_function_set_name(table, FUNCTION);
    duckdb.table_function_add_parameter(table, duckdb.create_logical_type(duckdb.Type.BIGINT));
    duckdb.table_function_set_bind(table, (info) => {
      const id = Number(duckdb.get_int64(duckdb.bind_get_parameter(info, 0)));
      this.#find(id).types.forEach((type, place) => {
        duckdb.bind_add_result_column(info, `f${place}`, logicalType(type));
      });
      duckdb.bind_add_result_column(info, 'present', logicalType(BOOL));
      duckdb.bind_set_bind_data(info, { id });
    });
    duckdb.table_function_set_init(table, (info) => {
      duckdb.init_set_max_threads(info, 1);
      duckdb.init_set_init_data(info, {});
    });
    duckdb.table_function_set_function(table, (info, chunk) => {
      const { id } = duckdb.function_get_bind_data(info) as { id: number };
      try {
        this.#fill(this.#find(id), duckdb.function_get_init_data(info)!, chunk);
      } catch (error) {
        duckdb.function_set_error(info, RAISED_MARK + JSON.stringify(toSqlError(error)));
      }
    });
    kernel.registerTableFunction(wrapper);
  }

  add(task: RunningTask, stream: Stream, types: readonly SqlType[]): number {
    const id = ++this.#lastId;
    const scans = new Map<object, Scan>();
    this.#offers.set(id, { stream, types, signal: task.signal, scans });
    task.onEnd(() => {
      this.#offers.delete(id);
      for (const scan of scans.values()) scan.close();
    });
    return id;
  }

  #find(id: number): Offer {
    const offer = this.#offers.get(id);
    if (!offer) throw new Error('the task that sorted these rows has ended');
    return offer;
  }

  /** The kernel keeps `token` until it is collected, so the scan's memory does not hang on it. */
  #fill(offer: Offer, token: object, chunk: duckdb.DataChunk): void {
    offer.signal.throwIfAborted();
    if (offer.failure) throw offer.failure;
    try {
      const scan = offer.scans.get(token) ?? new Scan(offer.stream);
      offer.scans.set(token, scan);
      scan.fill(chunk);
    } catch (error) {
      throw (offer.failure = toSqlError(error));
    }
  }
}

const offersByKernel = new WeakMap<Kernel, Offers>();

/** A query for the stream's rows in their order, good for any number of runs until the task ends. */
export function queryOf(task: RunningTask, stream: Stream, types: readonly SqlType[]): KernelQuery {
  const offers = offersByKernel.get(task.kernel) ?? new Offers(task.kernel);
  offersByKernel.set(task.kernel, offers);
  const list = fieldList(types.map((_, place) => `f${place}`));
  const rows = `${FUNCTION}(${offers.add(task, stream, types)}) AS sorted`;
  // The limit keeps other filters off the rows that are not present, and keeps the rest in order.
  return `SELECT ${list} FROM ${rows} WHERE sorted.present LIMIT ${Number.MAX_SAFE_INTEGER}`;
}
