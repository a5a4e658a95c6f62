/** Runs a request that brings its own session: some statements, by default in one transaction. */
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import type { Engine } from '../coordinator.ts';
import type { Notice } from '../environment.ts';
import type { Statistics } from '../exec/query.ts';
import type { Expr } from '../plan/nodes.ts';
import type { Settings } from '../settings.ts';
import { parseScript } from '../sql/templates.ts';
import type { Completion, ResultOutput } from '../statements/context.ts';
import { type Client, Session } from './session.ts';
import { leavesBlockOpen } from './transaction-statements.ts';

export interface RequestOutput extends ResultOutput {
  /** Takes back all that was written, if none of it has left yet, and says whether it could. */
  retract(): boolean;
}

export interface Request {
  readonly sql: string;
  readonly parameters: readonly Expr[];
  readonly settings: Settings;
  readonly user: ObjectId;
  /** Gets the last statement's rows. */
  readonly output: RequestOutput;
  /** Stops the work. The request then fails with the signal's reason, and commits no more. */
  readonly signal: AbortSignal;
}

export interface Response extends Completion {
  /** The last commit's, or the snapshot's if nothing was written. */
  readonly timestamp: Timestamp;
  /** Only while some commit that this server knows of may not be past on every other's clock. */
  readonly causalToken?: string;
  readonly statistics: Statistics;
  /** Of all its statements. */
  readonly notices: readonly Notice[];
}

function presentSnapshot({ transactions }: Engine): Timestamp {
  const txn = transactions.begin();
  txn.rollback();
  return txn.snapshot;
}

export async function runRequest(engine: Engine, request: Request): Promise<Response> {
  const { parameters, output, user } = request;
  const script = await parseScript(request.sql, request, parameters);
  if (leavesBlockOpen(script.map(({ statement }) => statement))) {
    throw sqlError('activeTransaction', 'the request would leave a transaction open', {
      hint: 'End it with COMMIT. A transaction can span requests only over the PostgreSQL protocol.',
    });
  }
  const notices: Notice[] = [];
  const client: Client = {
    notify: (notice) => void notices.push(notice),
    mark() {
      const count = notices.length;
      return () => {
        notices.length = count;
        return output.retract();
      };
    },
  };
  const session = new Session(engine, user, request.settings, client);
  let completion: Completion = { command: '' };
  try {
    for (const [place, { statement, ...rest }] of script.entries()) {
      const isLast = place === script.length - 1;
      await session.step(async (signal) => {
        completion = await session.execute(statement, {
          ...rest,
          output: isLast ? output : undefined,
          signal,
        });
        if (isLast) await session.commitImplicit(signal);
      }, request.signal);
    }
  } finally {
    await session.close();
  }
  const timestamp = session.transaction.timestamp ?? presentSnapshot(engine);
  const causalToken = engine.transactions.causality?.token() || undefined;
  return { ...completion, timestamp, causalToken, statistics: session.statistics, notices };
}
