/**
 * A schema change as a series of small transactions. Each reads how far the change has come from
 * the catalog and from its job, so the series can be taken up anywhere.
 */
import { type ErrorFields, sqlError, sqlState } from '../../catalog/errors.ts';
import { jobOfTableKey } from '../../catalog/keyspace.ts';
import type {
  ForeignKeyDefinition,
  ObjectId,
  TableDefinition,
} from '../../catalog/schema/objects.ts';
import { serialize } from '../../catalog/serial.ts';
import type { Key } from '../../catalog/store/key-value.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import type { Settings } from '../settings.ts';
import type { StatementContext } from '../statements/context.ts';
import { dropIndex } from '../statements/writes/existing-rows.ts';
import { endJob, type Job, readJob, saveJob } from '../upkeep/jobs.ts';
import {
  describeElement,
  type Element,
  nextState,
  type State,
  stateOf,
  withState,
} from './elements.ts';

type Actions = Pick<ForeignKeyDefinition, 'onDelete' | 'onUpdate'>;

/** A foreign key that may yet be refused must not delete or change any rows. */
const NO_ACTIONS: Actions = { onDelete: 'no action', onUpdate: 'no action' };

export interface SchemaChange {
  /** The element's table, and then a foreign key's parent, whose writers must know of it too. */
  readonly tables: readonly ObjectId[];
  readonly element: Element;
  readonly from: State;
  readonly to: State;
  /** What a new foreign key does once it is public. */
  readonly actions?: Actions;
  /** Those of the statement. */
  readonly settings: Settings;
  /** How far the existing rows have been backfilled or validated, and in which storages. */
  readonly rows?: { readonly storages: string; readonly next?: Key; readonly areDone?: boolean };
}

export type ChangeJob = Job<SchemaChange> & { readonly work: SchemaChange };

/** Nothing, once it has ended. */
export async function runningChange(id: ObjectId, { txn }: StatementContext) {
  const job = await readJob<SchemaChange>(id, txn);
  return job?.work && (job as ChangeJob);
}

/** Those that have not been dropped meanwhile. */
export function tablesOf({ tables }: Pick<SchemaChange, 'tables'>, { catalog }: StatementContext) {
  return tables.flatMap((id) => {
    const object = catalog.current.objects.get(id);
    return object?.object === 'table' ? object : [];
  });
}

/** The element's table, unless either has been dropped. */
export function holderOf(work: SchemaChange, context: StatementContext) {
  const [table] = tablesOf({ tables: work.tables.slice(0, 1) }, context);
  return table && stateOf(table, work.element) !== 'absent' ? table : undefined;
}

/** A table that is truncated or copied gets new storage, where the work on its rows starts over. */
export function progressOf(work: SchemaChange, context: StatementContext) {
  const storages = tablesOf(work, context)
    .map(({ storage }) => storage)
    .join();
  return work.rows?.storages === storages ? work.rows : { storages };
}

function withActions(table: TableDefinition, { id }: Element, actions?: Actions): TableDefinition {
  const foreignKeys = table.foreignKeys.map((key) =>
    key.id === id ? { ...key, ...actions } : key,
  );
  return { ...table, foreignKeys };
}

async function publish(
  table: TableDefinition,
  state: State,
  job: ChangeJob,
  context: StatementContext,
): Promise<void> {
  const { element, actions } = job.work;
  const [, parent] = tablesOf(job.work, context);
  const acting = actions && (state === 'public' ? actions : NO_ACTIONS);
  context.catalog.step(withActions(withState(table, element, state), element, acting));
  if (parent) context.catalog.step(parent);
  // Only delete-only writers are left, so no entry can follow these.
  const index = element.kind === 'index' && table.indexes.find(({ id }) => id === element.id);
  if (index && state === 'absent') await dropIndex(table, index, context);
  saveJob({ ...job, phase: state }, context.txn);
}

/** Takes the first step. `table` holds the element's definition, even if the catalog does not. */
export async function beginChange(
  table: TableDefinition,
  element: Element,
  to: State,
  context: StatementContext,
): Promise<ChangeJob> {
  const { catalog, session, settings, txn } = context;
  const from = stateOf(catalog.current.get('table', table.id), element);
  const key =
    element.kind === 'foreign key'
      ? table.foreignKeys.find(({ id }) => id === element.id)
      : undefined;
  const isNew = from === 'absent' && to === 'public';
  const actions = key && isNew ? { onDelete: key.onDelete, onUpdate: key.onUpdate } : undefined;
  const tables = [...new Set([table.id, key?.parent ?? table.id])];
  const verb = to === 'absent' ? 'drop' : from === 'absent' ? 'add' : 'validate';
  const job: ChangeJob = {
    id: await catalog.newId(),
    kind: 'schema change',
    description: `${verb} ${describeElement(table, element)}`,
    owner: session.role,
    state: 'running',
    started: systemClock(),
    work: { tables, element, from, to, actions, settings },
  };
  for (const id of tables) txn.put(jobOfTableKey(id), serialize(job.id));
  const state = nextState(element, from, to);
  if (state === 'public') saveJob({ ...job, phase: from }, txn);
  else await publish(table, state, job, context);
  return job;
}

async function finish(job: ChangeJob, hasArrived: boolean, { txn }: StatementContext) {
  const lost = sqlError('objectNotInPrerequisiteState', `could not ${job.description}`, {
    detail: 'Another statement has dropped it, or its table.',
  });
  const error = job.error ?? (hasArrived ? undefined : lost.toJSON());
  const failure = error?.code === sqlState('queryCanceled') ? 'cancelled' : 'failed';
  for (const id of job.work.tables) txn.delete(jobOfTableKey(id));
  await endJob({ ...job, error }, error ? failure : 'done', txn);
}

/**
 * Fences off the tables' older versions, and takes the next step if the rows allow. Says what is
 * due then: another step, work on the rows, or nothing.
 */
export async function takeStep(id: ObjectId, context: StatementContext) {
  const job = await runningChange(id, context);
  if (!job) return undefined;
  const { work } = job;
  for (const table of tablesOf(work, context)) context.catalog.retire(table.id);
  const table = holderOf(work, context);
  const state = table ? stateOf(table, work.element) : 'absent';
  const goal = job.error ? work.from : work.to;
  if (!table || state === goal) {
    await finish(job, state === goal, context);
    return undefined;
  }
  const next = nextState(work.element, state, goal);
  if (next === 'public' && !progressOf(work, context).areDone) {
    const phase = work.element.kind === 'index' ? 'backfill' : 'validate';
    saveJob({ ...job, phase }, context.txn);
    return phase;
  }
  await publish(table, next, job, context);
  return 'step';
}

/**
 * Sends the element back to where it was, and says whether it could. Only one that is on its way
 * to public can turn back: a dropped index that has missed a write would have to be built again.
 */
export async function turnBack(id: ObjectId, error: ErrorFields, context: StatementContext) {
  const job = await runningChange(id, context);
  const table = job && holderOf(job.work, context);
  if (!table || job.work.to !== 'public' || stateOf(table, job.work.element) === 'public')
    return false;
  if (!job.error) saveJob({ ...job, error: { ...error, position: undefined } }, context.txn);
  return true;
}
