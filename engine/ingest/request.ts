/** Runs a request that brings rows for one table, as one transaction in a session of its own. */
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../catalog/schema/privileges.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import type { Engine } from '../coordinator.ts';
import { actorOf } from '../environment.ts';
import type { Body } from '../file-access.ts';
import type { QualifiedName } from '../names.ts';
import { isReadOnly } from '../session/read-only.ts';
import { type Client, Session } from '../session/session.ts';
import type { Settings } from '../settings.ts';
import { required } from '../sql/parse.ts';
import type { StatementContext } from '../statements/context.ts';
import { requireTable } from '../statements/tables.ts';
import { loadBody } from './load.ts';
import { applyOnce, type Idempotency, type Outcome } from './receipts.ts';

export interface Ingestion {
  readonly table: QualifiedName;
  /** It has arrived whole, so no transaction waits for a client. */
  readonly body: Body;
  readonly idempotency?: Idempotency;
  readonly settings: Settings;
  readonly user: ObjectId;
  readonly signal: AbortSignal;
}

export interface Ingested {
  readonly rowCount: number;
  readonly timestamp: Timestamp;
  /** The batch had been applied before, and the rest is as it was then. */
  readonly replayed: boolean;
}

/** Nothing is said before the commit, so a lost race can always be run again. */
const SILENT_CLIENT: Client = { notify: () => undefined, mark: () => () => true };

async function ingest(request: Ingestion, context: StatementContext): Promise<Outcome> {
  const table = requireTable(request.table, context);
  requirePrivilege(actorOf(context), 'INSERT', table);
  const load = () => loadBody(request.body, table, context);
  if (request.idempotency) return applyOnce(request.idempotency, table, load, context);
  return { rowCount: await load() };
}

export async function runIngestion(engine: Engine, request: Ingestion): Promise<Ingested> {
  const session = new Session(engine, request.user, request.settings, SILENT_CLIENT);
  if (isReadOnly(session.state.settings)) {
    throw sqlError('readOnlyTransaction', 'cannot ingest rows in a read-only transaction');
  }
  let outcome: Outcome = { rowCount: 0 };
  try {
    await session.step(async (signal) => {
      outcome = await session.perform((context) => ingest(request, context), signal);
      await session.commitImplicit(signal);
    }, request.signal);
  } finally {
    await session.close();
  }
  const { rowCount, appliedAt } = outcome;
  const timestamp = appliedAt ?? required(session.transaction.timestamp);
  return { rowCount, timestamp, replayed: appliedAt !== undefined };
}
