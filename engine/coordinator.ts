/** Runs requests. A request is some statements in one transaction, retried if it loses a race. */
import type { Node } from 'libpg-query';
import { sqlError } from '../catalog/errors.ts';
import type { Catalogs } from '../catalog/schema/catalog.ts';
import type { ObjectId } from '../catalog/schema/objects.ts';
import type { Timestamp } from '../catalog/txn/transaction.ts';
import type { Transactions } from '../catalog/txn/transactions.ts';
import type { Connectors } from './connector.ts';
import type { SessionState } from './environment.ts';
import type { WorkerPool } from './exec/pool.ts';
import type { Statistics } from './exec/query.ts';
import { withChildSignal } from './exec/signals.ts';
import type { Expr } from './plan/nodes.ts';
import type { Settings } from './settings.ts';
import { parseStatements } from './sql/parse.ts';
import type { Completion, ResultOutput, StatementContext } from './statements/context.ts';
import { runStatement } from './statements/dispatch.ts';

export interface Engine {
  readonly transactions: Transactions;
  readonly catalogs: Catalogs;
  readonly connectors: Connectors;
  readonly workers: WorkerPool;
  readonly temporaryDirectory: string;
}

export interface RequestOutput extends ResultOutput {
  /** Takes back all that was written, if none of it has left yet, and says whether it could. */
  retract(): boolean;
}

export interface Request {
  readonly user: ObjectId;
  readonly sql: string;
  readonly parameters: readonly Expr[];
  readonly settings: Settings;
  /** Gets the last statement's rows. */
  readonly output: RequestOutput;
  /** Stops the work. The request then fails with the signal's reason, and changes nothing. */
  readonly signal: AbortSignal;
}

export interface Response extends Completion {
  /** The commit's, or the snapshot's if nothing was written. */
  readonly timestamp: Timestamp;
  readonly statistics: Statistics;
}

function runInTime(statement: Node, context: StatementContext): Promise<Completion> {
  const limit = context.settings.statement_timeout;
  if (limit === 0) return runStatement(statement, context);
  return withChildSignal(context.signal, async (controller) => {
    const timeout = () => sqlError('queryCanceled', 'canceling statement due to statement timeout');
    const timer = setTimeout(() => controller.abort(timeout()), limit);
    try {
      return await runStatement(statement, { ...context, signal: controller.signal });
    } finally {
      clearTimeout(timer);
    }
  });
}

export async function runRequest(engine: Engine, request: Request): Promise<Response> {
  const { transactions, catalogs, ...services } = engine;
  const { parameters, output, signal } = request;
  const statements = await parseStatements(request.sql);
  const { result, timestamp } = await transactions.run(
    async (txn) => {
      const session: SessionState = {
        id: 0,
        user: request.user,
        role: request.user,
        settings: request.settings,
        defaults: request.settings,
        sequenceValues: new Map(),
        notify: () => {},
      };
      const statistics: Statistics = { mode: 'central', fragments: 0, rowsScanned: 0 };
      let completion: Completion = { command: '' };
      for (const statement of statements) {
        signal.throwIfAborted();
        completion = await runInTime(statement, {
          ...services,
          txn,
          session,
          settings: session.settings,
          catalog: await catalogs.of(txn),
          systemSchemas: engine.connectors.systemSchemas,
          transactionStart: BigInt(txn.snapshot),
          statementStart: BigInt(Math.max(txn.snapshot, Date.now() * 1000)),
          parameters,
          statistics,
          signal,
          output: statement === statements.at(-1) ? output : undefined,
        });
      }
      return { ...completion, statistics };
    },
    { signal, canRetry: () => output.retract() },
  );
  return { ...result, timestamp };
}
