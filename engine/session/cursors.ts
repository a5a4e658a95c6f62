/** `DECLARE`, `FETCH`, `MOVE` and `CLOSE`. A cursor is a running query that waits for its reader. */
import type { DeclareCursorStmt, FetchStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../catalog/errors.ts';
import type { Field } from '../../catalog/types.ts';
import type { Batch, Value } from '../../catalog/values/value.ts';
import { planWithPartials } from '../partials/reuse.ts';
import { createEncoder } from '../results/formats.ts';
import { expect, refuse, required } from '../sql/parse.ts';
import type { Completion, StatementContext } from '../statements/context.ts';
import { bindSelect } from '../statements/select.ts';
import type { Journal } from './journal.ts';
import { isPlainQuery } from './read-only.ts';
import { Suspended } from './suspended.ts';
import type { Reader, SessionTransaction } from './transaction.ts';

/** The bits of `DeclareCursorStmt.options`. */
const [BINARY, SCROLL, HOLD] = [0x1, 0x2, 0x20];

/** How the parser gives `ALL`. */
const ALL_ROWS = 2 ** 31 - 1;

const MAX_HELD_BYTES = 256 * 2 ** 20;
const VALUE_OVERHEAD_BYTES = 24;

function sizeOf(value: Value): number {
  if (Array.isArray(value))
    return (value as readonly Value[]).reduce<number>((sum, item) => sum + sizeOf(item), 0);
  const hasLength = typeof value === 'string' || value instanceof Uint8Array;
  return VALUE_OVERHEAD_BYTES + (hasLength ? value.length : 0);
}

function slice({ columns }: Batch, start: number, end: number): Batch {
  return { rowCount: end - start, columns: columns.map((values) => values.slice(start, end)) };
}

class Cursor implements Reader {
  /** How many rows have been passed. */
  position = 0;
  hasFailed = false;
  readonly #ahead: Batch[] = [];
  /** How many rows of the first batch ahead have been passed. */
  #taken = 0;

  constructor(
    readonly fields: readonly Field[],
    private readonly batches: Suspended<Batch>,
    private readonly isHoldable: boolean,
    private readonly onClose: () => void,
  ) {}

  /** Runs the query as far as its first rows. */
  async begin(signal: AbortSignal): Promise<void> {
    this.hasFailed = true;
    const batch = await this.batches.next(signal);
    if (batch) this.#ahead.push(batch);
    this.hasFailed = false;
  }

  /** Passes up to `count` rows, and returns how many there were. */
  async advance(
    count: number,
    signal: AbortSignal,
    consume?: (batch: Batch) => Promise<void>,
  ): Promise<number> {
    let passed = 0;
    this.hasFailed = true;
    while (passed < count) {
      const batch = this.#ahead[0] ?? (await this.batches.next(signal));
      if (!batch) break;
      this.#ahead[0] = batch;
      const end = Math.min(batch.rowCount, this.#taken + count - passed);
      await consume?.(slice(batch, this.#taken, end));
      passed += end - this.#taken;
      this.#taken = end < batch.rowCount ? end : 0;
      if (end === batch.rowCount) this.#ahead.shift();
    }
    this.hasFailed = false;
    this.position += passed;
    return passed;
  }

  async hold(signal: AbortSignal): Promise<void> {
    if (!this.isHoldable || this.hasFailed) return this.close();
    let bytes = 0;
    for (let batch; (batch = await this.batches.next(signal));) {
      this.#ahead.push(batch);
      bytes += sizeOf(batch.columns);
      if (bytes <= MAX_HELD_BYTES) continue;
      throw sqlError('programLimitExceeded', 'a cursor WITH HOLD has too many rows left to keep', {
        hint: 'Fetch them before the transaction commits.',
      });
    }
  }

  close(): Promise<void> {
    this.onClose();
    return this.batches.close();
  }
}

/** How many rows to skip, and then how many to return. */
function stepsOf({ direction, howMany }: FetchStmt, position: number): [number, number] {
  const count = Number(howMany ?? 0);
  const distance = direction === 'FETCH_ABSOLUTE' ? count - position : count;
  if (count === 0 && position === 0 && direction !== 'FETCH_BACKWARD') return [0, 0];
  if (direction === 'FETCH_BACKWARD' || distance <= 0) {
    throw sqlError('objectNotInPrerequisiteState', 'cursor can only scan forward');
  }
  if (direction === 'FETCH_FORWARD') return [0, count === ALL_ROWS ? Infinity : count];
  return [distance - 1, 1];
}

export class Cursors {
  readonly #open = new Map<string, Cursor>();

  constructor(
    private readonly transaction: SessionTransaction,
    private readonly journal: Journal,
  ) {}

  /** The query's splits are cut at once, so it does not see the transaction's later writes. */
  async declare(statement: DeclareCursorStmt, context: StatementContext): Promise<Completion> {
    const { portalname: name = '', options = 0, query: select } = statement;
    refuse({ 'a SCROLL cursor': options & SCROLL, 'a BINARY cursor': options & BINARY });
    if (!isPlainQuery(required(select))) throw unsupported('a cursor over a statement that writes');
    if (this.#open.has(name)) throw sqlError('duplicateCursor', `cursor "${name}" already exists`);
    const batches: Suspended<Batch> = new Suspended((push) => query.forEachBatch(push));
    const { plan, binder } = await bindSelect(expect(select, 'SelectStmt'), context);
    const lasting = { ...context, signal: batches.signal };
    const query = await planWithPartials(plan, binder.ids, lasting, { learns: false });
    const cursor: Cursor = new Cursor(query.fields, batches, (options & HOLD) !== 0, () => {
      if (this.#open.get(name) === cursor) this.#open.delete(name);
    });
    this.#open.set(name, cursor);
    this.transaction.adopt(cursor);
    if (!query.hasSplits) await cursor.begin(context.signal);
    return { command: 'DECLARE CURSOR' };
  }

  fieldsOf({ portalname = '', ismove }: FetchStmt): readonly Field[] | undefined {
    return ismove ? undefined : this.#open.get(portalname)?.fields;
  }

  async fetch(
    statement: FetchStmt,
    { output, settings, signal }: StatementContext,
  ): Promise<Completion> {
    const { portalname: name = '', ismove: isMove } = statement;
    const cursor = this.#use(name);
    if (cursor.hasFailed)
      throw sqlError('objectNotInPrerequisiteState', `portal "${name}" cannot be run`);
    const [skipped, count] = stepsOf(statement, cursor.position);
    const command = isMove ? 'MOVE' : 'FETCH';
    await cursor.advance(skipped, signal);
    if (isMove || !output) return { command, rowCount: await cursor.advance(count, signal) };
    output.begin(cursor.fields);
    const encoder = await createEncoder(output.format, cursor.fields, settings);
    await output.write(encoder.start());
    const rowCount = await cursor.advance(count, signal, (batch) =>
      output.write(encoder.encode(batch)),
    );
    await output.write(encoder.end());
    return { command, rowCount };
  }

  /** With no name, closes them all. */
  async close(name?: string): Promise<Completion> {
    for (const each of name === undefined ? [...this.#open.keys()] : [name]) {
      const cursor = this.#use(each);
      this.transaction.giveUp(cursor);
      await cursor.close();
    }
    return { command: name === undefined ? 'CLOSE CURSOR ALL' : 'CLOSE CURSOR' };
  }

  #use(name: string): Cursor {
    const cursor = this.#open.get(name);
    if (!cursor) throw sqlError('invalidCursorName', `cursor "${name}" does not exist`);
    // One held from an earlier transaction cannot be wound back.
    if (!this.transaction.owns(cursor)) this.journal.abandon();
    return cursor;
  }
}

export function isHoldable({ options = 0 }: DeclareCursorStmt): boolean {
  return (options & HOLD) !== 0;
}
