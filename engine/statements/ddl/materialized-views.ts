/** `CREATE` and `REFRESH MATERIALIZED VIEW`. */
import type { CreateTableAsStmt, Node, RefreshMatViewStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  placeOfColumn,
  type TableDefinition,
  type ViewDefinition,
} from '../../../catalog/schema/objects.ts';
import { owns, requireOwner } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { Query } from '../../exec/query.ts';
import { requireRelation } from '../../names.ts';
import { nth, ONE_ROW } from '../../plan/build.ts';
import { expect, refuse, required } from '../../sql/parse.ts';
import { bindShape, historyOf, inZone, type Maintained } from '../../views/definitions.ts';
import { advance, withNewTable } from '../../views/maintenance.ts';
import { storedRows } from '../../views/plans.ts';
import { layoutOf, type Shape, Unmaintainable } from '../../views/shape.ts';
import { namedSite } from '../../views/sites.ts';
import { keyShownAt, stateTable } from '../../views/state.ts';
import {
  isMaterialized,
  type MaterializedView,
  recordProgress,
  tableOfView,
} from '../../views/storage.ts';
import type { BoundStatement, Completion, StatementContext } from '../context.ts';
import { expandView, ownerOf, planOf } from '../relations.ts';
import { scopeFor } from '../scope.ts';
import { kindOfTable } from '../tables.ts';
import { appendRows } from '../writes/store.ts';
import { notice } from './notices.ts';
import { claimName, newRelation, schemaFor } from './placement.ts';
import { acceptStorageOptions, withOptions } from './table-options.ts';
import { defineBody, readsTemporary } from './views.ts';

/** How the view can be maintained, or why it cannot. */
function analyze(
  view: MaterializedView,
  context: StatementContext,
): Omit<Maintained, 'view'> | string {
  try {
    const shape = bindShape(view, view.materialized.timezone, context);
    // A view that fails holds such a table back, which only its owner may bring about.
    const isHeld = (table: TableDefinition) => historyOf(table, context).lags;
    const others = shape.tables.find(
      (table) => isHeld(table) && !owns(ownerOf(view, context), table),
    );
    return others ? `its owner does not own "${others.name}"` : { shape, layout: layoutOf(shape) };
  } catch (error) {
    if (error instanceof Unmaintainable) return error.message;
    throw error;
  }
}

async function computeWhole(view: MaterializedView, outer: StatementContext): Promise<number> {
  const context = inZone(view.materialized.timezone, outer);
  // Its functions must not read, for its owner to see, what only the one who refreshes it may.
  const asOwner = { ...context, session: { ...context.session, role: view.owner } };
  const { binder } = await scopeFor(undefined, asOwner, view);
  const rows = await Query.plan(expandView(view, binder), binder.ids, asOwner);
  return appendRows(tableOfView(view), rows, context, 'replace');
}

/** Starts from committed rows alone. The transaction's own writes follow as any others would. */
async function startFollowing(maintained: Maintained, context: StatementContext): Promise<number> {
  const asReader = { ...context, readsLatest: false };
  const versionOf = (table: TableDefinition) => {
    const history = historyOf(table, context);
    return history.lags ? history.current(table, asReader) : history.ready(table, context);
  };
  await advance(maintained, versionOf, context, { isFromScratch: true });
  context.upkeep.noteWritten(maintained.view.id, context.txn, Infinity);
  const { binder } = await scopeFor(undefined, context);
  const scan = planOf(maintained.view, binder);
  const [option] = scan.kind === 'scan' ? namedSite(scan, binder.ids, context).options : [];
  const rows = required(option).over(storedRows(maintained, binder.ids));
  return (await Query.plan(rows, binder.ids, context)).discard();
}

/** Returns how many rows it has. */
async function populate(old: MaterializedView, context: StatementContext): Promise<number> {
  const found = analyze(old, context);
  const maintained = typeof found === 'string' ? undefined : found;
  const { layout, isEmpty } = old.materialized;
  const view =
    isEmpty || layout !== maintained?.layout ? await withNewTable(old, maintained, context) : old;
  if (maintained) return startFollowing({ ...maintained, view }, context);
  if (layout) await recordProgress(view, [], context);
  return computeWhole(view, context);
}

/** The places of the columns that `order_by` names, which is read as a table's own would be. */
function readOrder(nodes: readonly Node[], shown: TableDefinition, context: StatementContext) {
  if (nodes.length === 0) return undefined;
  const table = { ...shown, kind: context.connectors.viewKinds.multiset };
  const { options } = kindOfTable(table, context).define(withOptions(table, nodes, 'set', context));
  if (options?.replicas) throw unsupported('a materialized view with replicas');
  return options?.orderBy?.map((id) => placeOfColumn(table, id));
}

function requireOrderedByKeys({ name, columns, materialized }: MaterializedView, shape: Shape) {
  const place = materialized.orderBy?.find((each) => keyShownAt(shape, each) < 0);
  if (place === undefined) return;
  const message = `materialized view "${name}" cannot be stored in the order of "${nth(columns, place).name}"`;
  throw sqlError('invalidParameterValue', message, {
    hint: 'A view of groups can be ordered only by the columns that it is grouped by.',
  });
}

export async function bindCreateMaterializedView(
  statement: CreateTableAsStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  const { catalog, connectors, settings } = context;
  const { rel, colNames, options, accessMethod, tableSpaceName, skipData } = required(
    statement.into,
  );
  refuse({
    TABLESPACE: tableSpaceName,
    'USING on a materialized view': accessMethod && accessMethod !== 'heap',
  });
  const ordering = (options ?? []).filter((node) => expect(node, 'DefElem').defname === 'order_by');
  acceptStorageOptions(
    options?.filter((node) => !ordering.includes(node)),
    'A materialized view takes order_by.',
  );
  const body = await defineBody({ query: statement.query, aliases: colNames }, context);
  const name = required(rel?.relname);
  const schema = await schemaFor(required(rel), context);
  if (schema.temporary || readsTemporary(body, context))
    throw sqlError(
      'featureNotSupported',
      'materialized views must not use temporary tables or views',
    );
  if (body.columns.length === 0) throw unsupported('a materialized view with no columns');
  const run = async (): Promise<Completion> => {
    const empty = { command: 'CREATE MATERIALIZED VIEW' };
    if (!claimName(schema.id, name, statement.if_not_exists, context)) return empty;
    const plain: ViewDefinition = {
      ...(await newRelation(schema.id, name, context)),
      ...body,
      object: 'view',
    };
    const table = stateTable(plain, plain.id, undefined, connectors);
    const orderBy = readOrder(ordering, table, context);
    const { timezone, search_path: searchPath } = settings;
    const materialized = { table, timezone, searchPath, orderBy, isEmpty: true };
    const view = { ...plain, materialized };
    catalog.put(view);
    const reason = analyze(view, context);
    if (typeof reason === 'string') {
      const message = `materialized view "${name}" changes only on REFRESH MATERIALIZED VIEW`;
      notice(context, message, { detail: `It cannot be maintained from deltas, since ${reason}.` });
    } else requireOrderedByKeys(view, reason.shape);
    return skipData ? empty : { command: 'SELECT', rowCount: await populate(view, context) };
  };
  const { binder } = await scopeFor(undefined, context);
  return { plan: ONE_ROW, binder, action: `Create materialized view ${name}`, run };
}

/** Readers are never blocked, so `CONCURRENTLY` adds nothing. */
export async function runRefresh(
  statement: RefreshMatViewStmt,
  context: StatementContext,
): Promise<Completion> {
  const name = required(statement.relation);
  const view = requireRelation({ ...name, location: undefined }, context);
  if (view.object !== 'view' || !isMaterialized(view))
    throw sqlError('featureNotSupported', `"${name.relname}" is not a materialized view`);
  requireOwner(actorOf(context), view);
  if (statement.skipData) {
    const emptied = await withNewTable(view, undefined, context);
    await recordProgress(emptied, [], context);
    context.catalog.put({ ...emptied, materialized: { ...emptied.materialized, isEmpty: true } });
  } else await populate(view, context);
  return { command: 'REFRESH MATERIALIZED VIEW' };
}
