/** Finds a source's tables by name, and keeps their descriptions for as long as their stamps hold. */
import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { sqlError } from '../../catalog/errors.ts';
import { MAX_NUMERIC_PRECISION, NUMERIC, numeric, type SqlType } from '../../catalog/types.ts';
import type { RemoteName } from '../../engine/wrapper.ts';
import type { Connection, Description, Endpoint, Source } from './source.ts';

/** Only estimates can be out of date. A small table's is the likeliest to be far off soon. */
const STATISTICS_AGE_MS = { small: 2000, large: 60_000 };
const SMALL_TABLE_ROWS = 10_000;
const MAX_TABLES = 2000;

/** Without statistics, as for most views. */
export const GUESSED_ROWS = 1000;

export function stampOf(facts: unknown): string {
  return createHash('sha256').update(JSON.stringify(facts)).digest('base64url');
}

/** A server whose options have changed starts afresh: with no connections, and no descriptions. */
export function keyOf({ id, options }: Endpoint): string {
  return stampOf([id, options]);
}

/** For a declared decimal. One with more digits than ours is read as far as its values fit. */
export function decimalType(precision: number, scale: number): SqlType {
  const [digits, decimals] = [Math.max(precision - Math.min(scale, 0), scale), Math.max(scale, 0)];
  if (digits <= MAX_NUMERIC_PRECISION) return numeric(digits, decimals);
  return decimals <= 18 ? numeric(MAX_NUMERIC_PRECISION, decimals) : NUMERIC;
}

function tableKey(server: Endpoint, { schema, name }: RemoteName): string {
  return JSON.stringify([keyOf(server), schema, name]);
}

export function matching(wanted: string, names: readonly string[]): string | undefined {
  if (names.includes(wanted)) return wanted;
  const alike = names.filter((name) => name.toLowerCase() === wanted);
  if (alike.length < 2) return alike[0];
  throw sqlError('ambiguousAlias', `the name "${wanted}" is ambiguous`, {
    hint: `Write one of ${alike.map((name) => `"${name}"`).join(', ')}, in quotes.`,
  });
}

export class Descriptions {
  readonly #known = new LRUCache<string, Description>({ max: MAX_TABLES });

  constructor(private readonly source: Source) {}

  async list(connection: Connection, wanted: string): Promise<RemoteName[] | undefined> {
    const schema = matching(wanted, await this.source.schemas(connection));
    if (schema === undefined) return undefined;
    return (await this.source.tables(connection, schema)).sort().map((name) => ({ schema, name }));
  }

  async find(connection: Connection, server: Endpoint, wanted: RemoteName) {
    const exact = await this.#exactly(connection, server, wanted);
    if (exact) return exact;
    const all = (await this.list(connection, wanted.schema)) ?? [];
    const name = matching(
      wanted.name,
      all.map((each) => each.name),
    );
    const found = all.find((each) => each.name === name);
    return found && this.#exactly(connection, server, found);
  }

  forget(server: Endpoint, name: RemoteName): void {
    this.#known.delete(tableKey(server, name));
  }

  async #exactly(connection: Connection, server: Endpoint, name: RemoteName) {
    const stamp = await this.source.stamp(connection, name);
    if (stamp === undefined) return undefined;
    const key = tableKey(server, name);
    const known = this.#known.get(key);
    if (known?.table.stamp === stamp) return known;
    const description = await this.source.describe(connection, name);
    const size = (description?.table.rows ?? 0) < SMALL_TABLE_ROWS ? 'small' : 'large';
    this.#known.set(key, description, { ttl: STATISTICS_AGE_MS[size] });
    return description;
  }
}
