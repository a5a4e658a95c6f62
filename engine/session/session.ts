/**
 * One client's conversation with the engine: a connection, or a single HTTP request.
 *
 * The client's side does everything inside a `step`. If a transaction loses a race, or meets damage
 * that a replica can mend, before any of its output has left, its steps are run again and the client
 * never hears of it.
 */
import { randomInt } from 'node:crypto';
import type { DiscardMode, Node } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import type { Catalog } from '../../catalog/schema/catalog.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { andThen, type Soon } from '../../catalog/soon.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import type { RunOptions } from '../../catalog/txn/transactions.ts';
import type { Attempts } from '../../catalog/txn/attempts.ts';
import type { Field } from '../../catalog/types.ts';
import type { Engine } from '../coordinator.ts';
import type { Notice, SessionState } from '../environment.ts';
import { Query, type Statistics } from '../exec/query.ts';
import { withChildSignal } from '../exec/signals.ts';
import { temporarySchemaOf } from '../names.ts';
import type { Mending } from '../replication.ts';
import { MESSAGE_LEVELS, patienceOf, type Settings } from '../settings.ts';
import { kindOf } from '../sql/parse.ts';
import {
  aside,
  type Completion,
  type Sequel,
  type StatementContext,
} from '../statements/context.ts';
import { applyOnCommit, dropTemporaryObjects } from '../statements/ddl/temporary.ts';
import { runFromViews } from '../statements/direct-views.ts';
import { runDirect } from '../statements/direct.ts';
import { runStatement } from '../statements/dispatch.ts';
import { runSet } from '../statements/session/settings.ts';
import { askToRetry, isNewDamage } from '../upkeep/mending.ts';
import { prepareQuery } from '../views/choice.ts';
import { Cursors } from './cursors.ts';
import { declaredTypes, describe } from './describe.ts';
import { Journal, type Retract, type Step } from './journal.ts';
import { pastCatalog, readTimestampOf } from './past.ts';
import { type PreparedStatement, PreparedStatements } from './prepared.ts';
import { isReadOnly, merelyReads, refuseWrites } from './read-only.ts';
import { checkPlacement, endsFailure, runTransactionStatement } from './transaction-statements.ts';
import { SessionTransaction } from './transaction.ts';

export interface Client {
  notify(notice: Notice): void;
  /** Marks the output so far. */
  mark(): Retract;
}

/** For work that nobody is waiting on. */
export const NO_CLIENT: Client = { notify: () => {}, mark: () => () => true };

export interface Invocation extends Pick<
  StatementContext,
  'output' | 'copy' | 'signal' | 'afterCommit'
> {
  readonly parameters?: StatementContext['parameters'];
  /** For a statement of a template, whose parameters were constants: as it was written. */
  readonly written?: () => Promise<Node>;
  /** One of several statements in one text, which PostgreSQL treats as a block. */
  readonly isInScript?: boolean;
}

/** How a statement sees the data. */
interface Sight {
  readonly isPast?: boolean;
  readonly readsLatest?: boolean;
}

const MAX_SESSION_ID = 2 ** 31 - 1;

/** Ids name temporary schemas. A random start avoids those that a crash has left behind. */
let lastId = randomInt(MAX_SESSION_ID);

/** Statements that do not fix the snapshot of the transaction they are in. */
function needsSnapshot(statement: Node): boolean {
  return !('VariableSetStmt' in statement || 'VariableShowStmt' in statement);
}

/** Queries are left out: they tell the workload log themselves, if they read a table. */
function usesRows(statement: Node): boolean {
  return /^(Insert|Update|Delete|Merge|Copy|Optimize)Stmt$/.test(kindOf(statement));
}

function discardsAll(statement: Node): boolean {
  return 'DiscardStmt' in statement && statement.DiscardStmt.target === 'DISCARD_ALL';
}

function mayReadPast(statement: Node): boolean {
  return needsSnapshot(statement) && !discardsAll(statement) && !('TransactionStmt' in statement);
}

export class Session {
  readonly state: SessionState;
  readonly transaction: SessionTransaction;
  readonly journal = new Journal();
  readonly prepared = new PreparedStatements(this.journal);
  /** Since the session began, or its last transaction was run again. */
  statistics: Statistics = {
    mode: 'central',
    fragments: 0,
    rowsScanned: 0,
    rowsReused: 0,
    sourceRows: 0,
    served: 0,
  };
  readonly #attempts: Attempts;
  readonly #cursors: Cursors;
  readonly #onIrrevocable = () => this.journal.abandon();
  #hasTemporaryObjects = false;
  /** It has run a statement that might have made the first of those. */
  #mayHaveDefined = false;

  constructor(
    private readonly engine: Engine,
    user: ObjectId,
    settings: Settings,
    private readonly client: Client,
  ) {
    lastId = (lastId % MAX_SESSION_ID) + 1;
    this.state = {
      id: lastId,
      get server() {
        return engine.transactions.duties.server;
      },
      user,
      role: user,
      settings,
      shadowed: {},
      defaults: settings,
      sequenceValues: new Map(),
      notify: (notice) => {
        const least = MESSAGE_LEVELS.indexOf(this.state.settings.client_min_messages);
        const level = MESSAGE_LEVELS.indexOf(notice.severity === 'NOTICE' ? 'notice' : 'warning');
        if (level >= least) client.notify(notice);
      },
    };
    this.#attempts = engine.transactions.attempts();
    this.transaction = new SessionTransaction(this.state, this.#attempts, engine.transactions);
    this.#cursors = new Cursors(this.transaction, this.journal);
  }

  /**
   * Runs a step under the statement timeout. If it throws, the transaction has failed. Keeping it
   * for a repeat takes `bytes`.
   */
  async step(step: Step, signal: AbortSignal, bytes = 0): Promise<void> {
    const { journal, transaction } = this;
    if (!transaction.hasBegun) this.#startJournal();
    journal.record(step, bytes);
    this.#attempts.resume();
    let damage: readonly SqlError[] = [];
    try {
      for (let steps: readonly Step[] | undefined = [step]; ;) {
        try {
          for (const each of steps) await this.#inTime(each, signal);
          return;
        } catch (error) {
          // A commit that fails may yet have taken effect, and leaves no transaction to repeat.
          if (transaction.hasBegun && isNewDamage(error, damage)) {
            damage = [...damage, error];
            steps = await this.#mend(error, signal);
            continue;
          }
          const hasLost = error instanceof SqlError && error.is('serializationFailure');
          if (hasLost) this.#attempts.noteLoss();
          if (!hasLost || !(steps = journal.rewind())) throw error;
        }
        await transaction.rollback();
        await this.#inTime(
          (inTime) => this.#attempts.awaitTurn(patienceOf(this.state.settings, inTime)),
          signal,
        );
      }
    } catch (error) {
      journal.abandon();
      await transaction.fail();
      throw error;
    } finally {
      this.#attempts.pause();
      if (!transaction.storage) this.#attempts.forget();
    }
  }

  /** Refuses, in a transaction that has failed, all but the statements that end the failure. */
  checkUsable(statement: Node | undefined): void {
    if (this.transaction.status !== 'failed' || !statement || endsFailure(statement)) return;
    throw sqlError(
      'inFailedTransaction',
      'current transaction is aborted, commands ignored until end of transaction block',
    );
  }

  async prepare(
    statement: Node | undefined,
    oids: readonly number[],
    signal: AbortSignal,
  ): Promise<PreparedStatement> {
    this.checkUsable(statement);
    if (!statement) return { parameterTypes: declaredTypes(oids) };
    const description = await this.#peek(
      { signal },
      (context) => describe(statement, declaredTypes(oids, context.catalog.current), context),
      statement,
    );
    return { statement, ...description };
  }

  /** The columns that a prepared statement would return now. */
  fieldsOf({ statement, fields }: PreparedStatement): readonly Field[] | undefined {
    if (statement && 'FetchStmt' in statement) return this.#cursors.fieldsOf(statement.FetchStmt);
    if (!statement || !('ExecuteStmt' in statement)) return fields;
    return this.prepared.get(statement.ExecuteStmt.name ?? '').fields;
  }

  async execute(statement: Node, invocation: Invocation): Promise<Completion> {
    const { state, transaction } = this;
    invocation.signal.throwIfAborted();
    this.checkUsable(statement);
    const isAlone = !transaction.hasBegun && !invocation.isInScript;
    const mustStayReadOnly = state.settings.transaction_read_only && transaction.storage;
    transaction.begin();
    let completion: Completion;
    if ('TransactionStmt' in statement) {
      const commit = () => this.#commit(invocation.signal);
      completion = await runTransactionStatement(
        statement.TransactionStmt,
        state,
        transaction,
        commit,
      );
      if (endsFailure(statement)) return completion;
    } else {
      checkPlacement(statement, isAlone, state);
      // This resets `read_timestamp` anyway, and has the present's temporary tables to drop.
      if (discardsAll(statement)) state.settings = { ...state.settings, read_timestamp: '' };
      if (needsSnapshot(statement)) {
        const taking = transaction.takeSnapshot();
        if (taking instanceof Promise) await taking;
        transaction.hasReadLatest = this.#readsLatest(statement);
      }
      let rest: (() => Promise<Sequel>) | undefined;
      const { parameters, output, copy, signal, written } = invocation;
      const afterCommit = isAlone ? (work: typeof rest) => void (rest = work) : undefined;
      completion = await this.#peek(
        { parameters, output, copy, signal, afterCommit },
        (context) => this.#runAsWritten(statement, context, written),
        statement,
      );
      if (rest) {
        await this.#commit(invocation.signal);
        const { timestamp, rowCount = completion.rowCount } = await rest();
        transaction.timestamp = timestamp;
        completion = { ...completion, rowCount };
      }
    }
    if (mustStayReadOnly && !state.settings.transaction_read_only) {
      throw sqlError(
        'activeTransaction',
        'transaction read-write mode must be set before any query',
      );
    }
    return completion;
  }

  /** Does work that is no SQL statement, in the session's transaction. */
  async perform<T>(work: (context: StatementContext) => Promise<T>, signal: AbortSignal) {
    this.engine.workload.noteUse();
    this.transaction.begin();
    await this.transaction.takeSnapshot();
    return this.#peek({ signal }, work);
  }

  /** Commits what has run outside a transaction block. */
  async commitImplicit(signal: AbortSignal): Promise<void> {
    if (this.transaction.status === 'implicit') await this.#commit(signal);
  }

  /** Rolls back what is open, and drops the session's temporary objects. No step may be running. */
  async close(): Promise<void> {
    await this.transaction.rollback();
    await this.#cursors.close();
    if (!this.#hasTemporaryObjects) return;
    await this.transact(dropTemporaryObjects, new AbortController().signal);
  }

  /** Runs the server's own work in a transaction apart, again if that loses a race. */
  async transact<T>(
    work: (context: StatementContext) => Promise<T>,
    signal: AbortSignal,
    options: Omit<RunOptions, 'signal'> = {},
  ) {
    const body = async (txn: Transaction) => work(await this.#context(txn, { signal }));
    return (await this.engine.transactions.run(body, { ...options, signal })).result;
  }

  /** Works on the past, in a transaction that is the caller's to end. */
  async recall<T>(
    txn: Transaction,
    work: (context: StatementContext) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T> {
    return work(await this.#context(txn, { signal }, { isPast: true }));
  }

  /** Rolls back and returns the steps to repeat, or else throws what the client is to hear. */
  async #mend(error: SqlError, signal: AbortSignal): Promise<readonly Step[]> {
    let outcome: Mending | undefined;
    await this.#inTime(async (inTime) => {
      const mending = this.engine.upkeep.mend(error, inTime);
      outcome = await (this.transaction.storage?.awaitOthers(mending) ?? mending);
    }, signal);
    const steps = outcome === 'lost' ? undefined : this.journal.rewind();
    if (!steps) throw outcome === 'restored' ? askToRetry(error) : error;
    await this.transaction.rollback();
    return steps;
  }

  /** A template is for the fast path alone. Elsewhere constants make better plans and errors. */
  async #runAsWritten(
    statement: Node,
    context: StatementContext,
    written?: Invocation['written'],
  ): Promise<Completion> {
    const isRefused = isReadOnly(context.settings) && !merelyReads(statement);
    const completion =
      !isRefused &&
      ((await runDirect(statement, context)) ?? (await runFromViews(statement, context)));
    if (completion || usesRows(statement)) context.workload.noteUse();
    if (completion) return completion;
    return written
      ? this.#run(await written(), { ...context, parameters: [] })
      : this.#run(statement, context);
  }

  async #run(statement: Node, context: StatementContext): Promise<Completion> {
    if ('PrepareStmt' in statement) return this.prepared.prepare(statement.PrepareStmt, context);
    if ('DeallocateStmt' in statement)
      return this.prepared.deallocate(statement.DeallocateStmt.name);
    if ('ExecuteStmt' in statement) {
      const prepared = this.prepared.get(statement.ExecuteStmt.name ?? '').statement;
      const parameters = await this.prepared.argumentsOf(statement.ExecuteStmt, context);
      if (prepared && 'ExecuteStmt' in prepared) throw unsupported('EXECUTE of an EXECUTE');
      return prepared ? this.#runAsWritten(prepared, { ...context, parameters }) : { command: '' };
    }
    if ('DeclareCursorStmt' in statement)
      return this.#cursors.declare(statement.DeclareCursorStmt, context);
    if ('FetchStmt' in statement) return this.#cursors.fetch(statement.FetchStmt, context);
    if ('ClosePortalStmt' in statement)
      return this.#cursors.close(statement.ClosePortalStmt.portalname);
    if ('DiscardStmt' in statement) return this.#discard(statement.DiscardStmt.target, context);
    if (isReadOnly(context.settings)) refuseWrites(statement, context);
    this.#mayHaveDefined = true;
    return runStatement(statement, context);
  }

  async #discard(
    target: DiscardMode = 'DISCARD_ALL',
    context: StatementContext,
  ): Promise<Completion> {
    const isAll = target === 'DISCARD_ALL';
    if (isAll || target === 'DISCARD_TEMP') await dropTemporaryObjects(context);
    if (isAll || target === 'DISCARD_SEQUENCES') this.state.sequenceValues.clear();
    if (isAll) {
      await this.#cursors.close();
      this.prepared.deallocate();
      runSet({ kind: 'VAR_RESET_ALL' }, context);
      this.state.role = this.state.user;
    }
    return { command: target.replace('_', ' ') };
  }

  async #commit(signal: AbortSignal): Promise<void> {
    const lastWrites = async () => {
      await this.#peek({ signal }, async (context) => {
        this.#mayHaveDefined = false;
        if (temporarySchemaOf(context) === undefined) return;
        this.#hasTemporaryObjects = true;
        await applyOnCommit(context);
      });
    };
    await this.transaction.commit(
      signal,
      this.#hasTemporaryObjects || this.#mayHaveDefined ? lastWrites : undefined,
    );
    this.journal.abandon();
  }

  #startJournal(): void {
    const before = { ...this.statistics };
    const retract = this.client.mark();
    this.journal.start(() => {
      this.statistics = { ...before };
      return retract();
    });
  }

  /**
   * Whether a statement must see every commit, or may read tables at their queryable timestamps.
   * None sees less than one before it in the transaction.
   */
  #readsLatest(statement: Node | undefined): boolean {
    const { status, storage } = this.transaction;
    if (!statement || !storage || this.transaction.hasReadLatest) return true;
    if (status !== 'implicit' && !isReadOnly(this.state.settings)) return true;
    if (!('ExecuteStmt' in statement)) return !merelyReads(statement);
    return !merelyReads(this.prepared.get(statement.ExecuteStmt.name ?? '').statement);
  }

  /**
   * Works in the transaction's snapshot, or in a passing one if it has none yet. `SET` and `SHOW`
   * always see the present.
   */
  async #peek<T>(
    invocation: Invocation,
    work: (context: StatementContext) => Promise<T>,
    statement?: Node,
  ): Promise<T> {
    const { transactions } = this.engine;
    const { storage, readsPast } = this.transaction;
    const followsSetting = statement !== undefined && mayReadPast(statement);
    const own = readsPast && !followsSetting ? undefined : storage;
    const past = !own && followsSetting ? readTimestampOf(this.state.settings) : undefined;
    const txn =
      own ?? (past === undefined ? transactions.begin() : await transactions.beginAt(past));
    txn.signal = invocation.signal;
    try {
      const isPast = own ? readsPast : past !== undefined;
      const readsLatest = isPast || this.#readsLatest(statement);
      return await andThen(this.#context(txn, invocation, { isPast, readsLatest }), work);
    } finally {
      if (txn.signal === invocation.signal) txn.signal = undefined;
      if (!own) txn.rollback();
    }
  }

  #context(txn: Transaction, invocation: Invocation, sight: Sight = {}): Soon<StatementContext> {
    const { isPast, readsLatest = true } = sight;
    return andThen(
      isPast ? pastCatalog(txn, this.engine) : this.engine.catalogs.of(txn),
      (catalog) => this.#contextWith(txn, catalog, invocation, readsLatest),
    );
  }

  #contextWith(
    txn: Transaction,
    catalog: Catalog,
    invocation: Invocation,
    readsLatest: boolean,
  ): StatementContext {
    const { connectors, workers, exchanges, upkeep, temporaryDirectory } = this.engine;
    const { parameters = [], output, copy, afterCommit, signal } = invocation;
    const now = BigInt(systemClock());
    const context: StatementContext = {
      connectors,
      workers,
      upkeep,
      workload: this.engine.workload,
      partials: this.engine.partials,
      transactions: this.engine.transactions,
      prepare: prepareQuery,
      readsLatest,
      query: (plan, ids, timezone) => Query.plan(plan, ids, aside(context, timezone)),
      exchanges,
      temporaryDirectory,
      txn,
      session: this.state,
      settings: this.state.settings,
      catalog,
      systemSchemas: connectors.systemSchemas,
      transactionStart: this.transaction.startTime ?? now,
      statementStart: now,
      statistics: this.statistics,
      parameters,
      output,
      copy,
      afterCommit,
      onIrrevocable: this.#onIrrevocable,
      signal,
    };
    return context;
  }

  #inTime(step: Step, signal: AbortSignal): Promise<void> | void {
    const limit = this.state.settings.statement_timeout;
    if (limit === 0) return step(signal);
    return withChildSignal(signal, async (controller) => {
      const timeout = () =>
        sqlError('queryCanceled', 'canceling statement due to statement timeout');
      const timer = setTimeout(() => controller.abort(timeout()), limit);
      try {
        await step(controller.signal);
      } finally {
        clearTimeout(timer);
      }
    });
  }
}
