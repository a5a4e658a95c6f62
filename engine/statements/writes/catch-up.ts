/**
 * Copies a table while others go on writing to it (Mesa §4.3): first its rows at the snapshot, then
 * the deltas that were committed meanwhile. Only the last of those are copied behind a fence.
 */
import { versionKey } from '../../../catalog/keyspace.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Timestamp, Transaction } from '../../../catalog/txn/transaction.ts';
import type { RowSource } from '../../connector.ts';
import type { AppendMode, ChangeSize, History } from '../../table-kind.ts';
import { Query } from '../../exec/query.ts';
import { LATEST, type Table } from '../../plan/nodes.ts';
import type { StatementContext } from '../context.ts';
import { asTable } from '../tables.ts';
import type { Replayable } from './replayable.ts';
import { appendRows } from './store.ts';

/** Writers that outrun the copy would otherwise keep it from ending. */
const MAX_OPEN_ROUNDS = 5;

/** No more rows than this are quick to copy while writers wait. */
const FEW_ROWS = 50_000;

export interface Copy {
  readonly from: TableDefinition;
  readonly to: TableDefinition;
  readonly history: History;
  readonly replayable: Replayable;
  /** The scan's rows as the new table takes them. With `isChecked`, one that breaks a rule fails. */
  convert(scanned: Table, reader: StatementContext, isChecked: boolean): Promise<RowSource>;
  /** Checks the rows that the new table has so far. */
  verify(): Promise<void>;
}

class CatchUp {
  #isVerified = false;
  /** They stay open to the end, so that no merge hides where a round stopped. */
  readonly #passing: Transaction[] = [];
  readonly #folds: boolean;

  constructor(
    private readonly copy: Copy,
    private readonly context: StatementContext,
  ) {
    this.#folds = copy.from.columns.some(({ fold }) => fold);
  }

  async run(): Promise<boolean> {
    const { copy, context } = this;
    const { snapshot } = context.txn;
    const own = await this.#replayableChange(snapshot, LATEST, context);
    if (!own) return false;
    await this.#append({ version: { until: snapshot } }, 'add', context);
    // Later deltas may mend a row that would fail the checks now, or fold into one that does.
    const verifiesLast = own.added + own.removed > 0 || this.#folds;
    if (!verifiesLast) {
      await copy.verify();
      this.#isVerified = true;
    }
    let reached = snapshot;
    for (let round = 0; round < MAX_OPEN_ROUNDS; round++) {
      const next = await this.#openRound(reached, this.#present());
      if (next === undefined) break;
      reached = next;
    }
    await context.txn.fence(versionKey(copy.from.id));
    await this.#lastRound(reached, this.#present());
    // The transaction commits after all of those, so its own writes come last.
    await this.#replay(snapshot, LATEST, own, context);
    if (verifiesLast) await copy.verify();
    return true;
  }

  close(): void {
    for (const txn of this.#passing) txn.rollback();
  }

  /** Returns how far it came, or nothing if what remains is for the last round. */
  async #openRound(since: Timestamp, reader: StatementContext) {
    const until = reader.txn.snapshot;
    const size = await this.#replayableChange(since, until, reader);
    if (!size || size.added + size.removed <= FEW_ROWS) return undefined;
    await this.#replay(since, until, size, reader);
    return until;
  }

  async #lastRound(since: Timestamp, reader: StatementContext): Promise<void> {
    const until = reader.txn.snapshot;
    const size = await this.#replayableChange(since, until, reader);
    if (size) await this.#replay(since, until, size, reader);
    else await this.#append({ version: { until } }, 'replace', reader);
  }

  async #replayableChange(since: Timestamp, until: Timestamp, reader: StatementContext) {
    const { from, history, replayable } = this.copy;
    const size = await history.between(from, since, until, reader);
    if (!size) return undefined;
    // Where rows fold, the raw rows that were added say it all.
    const removed = this.#folds ? 0 : size.removed;
    const fits = (size.added === 0 || replayable.added) && (removed === 0 || replayable.removed);
    return fits ? { added: size.added, removed } : undefined;
  }

  async #replay(since: Timestamp, until: Timestamp, size: ChangeSize, reader: StatementContext) {
    for (const rows of ['added', 'removed'] as const) {
      if (size[rows] === 0) continue;
      const version = { until, change: { since, rows } };
      await this.#append(
        { version, isUnfolded: this.#folds },
        rows === 'added' ? 'add' : 'remove',
        reader,
      );
    }
  }

  async #append(part: Partial<Table>, mode: AppendMode, reader: StatementContext): Promise<void> {
    const { copy, context } = this;
    const isChecked = this.#isVerified && mode !== 'remove';
    const rows = await copy.convert({ ...asTable(copy.from), ...part }, reader, isChecked);
    await appendRows(copy.to, rows, context, mode);
  }

  /** Has a passing transaction, which sees what has been committed since ours began. */
  #present(): StatementContext {
    const txn = this.context.transactions.begin();
    const reader: StatementContext = {
      ...this.context,
      txn,
      query: (plan, ids) => Query.plan(plan, ids, reader),
    };
    this.#passing.push(txn);
    return reader;
  }
}

/** Does nothing, and says so, if the transaction's own writes to the table could not be replayed. */
export function copyAndCatchUp(copy: Copy, context: StatementContext): Promise<boolean> {
  const catchUp = new CatchUp(copy, context);
  return catchUp.run().finally(() => catchUp.close());
}
