/** Binds materialized views' queries to their shapes, once for each state of the catalog. */
import type { FuncCall } from 'libpg-query';
import { SqlError } from '../../catalog/errors.ts';
import type { ObjectId, TableDefinition, ViewDefinition } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import type { History } from '../table-kind.ts';
import type { Connectors } from '../connectors.ts';
import type { Environment } from '../environment.ts';
import type { Table } from '../plan/nodes.ts';
import { simplify } from '../plan/optimize.ts';
import { pruneColumns } from '../plan/rules/prune-columns.ts';
import { statementScope } from '../sql/bind/binder.ts';
import { functionName } from '../sql/bind/calls.ts';
import { expandView } from '../statements/relations.ts';
import { kindOfTable } from '../statements/tables.ts';
import { EXPRESSIONS_VERSION, type Recipe, shapeOfRecipe } from './recipes.ts';
import { layoutOf, type Shape, shapeOf, Unmaintainable } from './shape.ts';
import { isMaintained, type MaterializedView } from './storage.ts';

export type ViewContext = Environment & {
  readonly connectors: Connectors;
  readonly ignoresHiddenViews?: boolean;
};

export interface Maintained {
  readonly view: MaterializedView;
  readonly shape: Shape;
  /** It differs from the view's own once a plain view beneath has been replaced. */
  readonly layout: string;
}

export function historyOf(
  table: TableDefinition,
  context: Pick<ViewContext, 'connectors'>,
): History {
  const { history } = kindOfTable(table, context);
  if (!history) throw new Error(`a ${table.kind} table keeps no history`);
  return history;
}

/** The context that a view's own query is computed in. */
export function inZone<Context extends Environment>(timezone: string, context: Context): Context {
  return { ...context, settings: { ...context.settings, timezone } };
}

/** The view, and the plain views that it reads through. */
function viewsBeneath(view: ViewDefinition, catalog: CatalogSnapshot): Set<ViewDefinition> {
  const views = new Set([view]);
  for (const { sources } of views) {
    for (const source of sources.map(({ relation }) => catalog.objects.get(relation)))
      if (source?.object === 'view' && !source.materialized) views.add(source);
  }
  return views;
}

/** Throws `Unmaintainable`, or the error that its query gives. */
export function bindShape(view: ViewDefinition, timezone: string, context: ViewContext): Shape {
  const { catalog, connectors } = context;
  if (view.hidden) {
    if (view.hidden.version !== EXPRESSIONS_VERSION)
      throw new Unmaintainable('another release made it');
    return shapeOfRecipe(view.hidden.recipe as Recipe, catalog.current);
  }
  for (const { servers, sources } of viewsBeneath(view, catalog.current)) {
    if (servers) throw new Unmaintainable("it reads a server's table");
    const read = sources.map(({ relation }) => catalog.current.objects.get(relation));
    if (read.some((each) => each?.object === 'foreign table'))
      throw new Unmaintainable('it reads a foreign table');
  }
  let isRepeatable = true;
  // Every session shares the shape, so the names in its functions' bodies are read as its owner did.
  const searchPath = view.materialized?.searchPath ?? context.settings.search_path;
  const environment = {
    ...context,
    settings: { ...context.settings, timezone, search_path: [...searchPath] },
    session: { ...context.session, role: view.owner },
    onUnrepeatable: () => (isRepeatable = false),
  };
  const relation = () => {
    throw new Error('a view names only its own sources');
  };
  const inRoutine = () => {
    throw new Unmaintainable('it calls a function that reads a table');
  };
  const tableFunction = (call: FuncCall) => {
    if (!connectors.tableFunctions.has(functionName(call))) return undefined;
    throw new Unmaintainable('it reads a file');
  };
  const sources = { relation, inRoutine, tableFunction };
  const { binder } = statementScope({ sources, environment, parameters: [] });
  const plan = simplify(expandView(view, binder), { connectors: connectors.all, environment });
  if (!isRepeatable) throw new Unmaintainable('it calls a function whose result can change');
  const isFollowable = ({ connector, oid = 0 }: Table) =>
    catalog.current.objects.get(oid)?.object === 'table' &&
    connectors.tableKinds.get(connector)?.history !== undefined;
  return shapeOf(pruneColumns(plan), isFollowable);
}

interface Index {
  readonly bound: Map<ObjectId, Maintained | Error>;
  /** The maintained views that read each table, directly or through plain views. */
  readonly readers: Map<ObjectId, MaterializedView[]>;
}

const indexes = new WeakMap<CatalogSnapshot, Index>();

function indexOf(catalog: CatalogSnapshot): Index {
  const known = indexes.get(catalog);
  if (known) return known;
  const readers = new Map<ObjectId, MaterializedView[]>();
  for (const view of [...catalog.all('view').filter(isMaintained), ...catalog.hiddenViews]) {
    for (const { id } of tablesBeneath(view, catalog))
      readers.set(id, [...(readers.get(id) ?? []), view]);
  }
  const index = { bound: new Map(), readers };
  indexes.set(catalog, index);
  return index;
}

export function tablesBeneath(view: ViewDefinition, catalog: CatalogSnapshot): TableDefinition[] {
  const ids = [...viewsBeneath(view, catalog)].flatMap(({ sources }) =>
    sources.map(({ relation }) => relation),
  );
  return [...new Set(ids)]
    .map((id) => catalog.objects.get(id))
    .filter((each) => each?.object === 'table');
}

export function viewsReading(
  table: ObjectId,
  catalog: CatalogSnapshot,
): readonly MaterializedView[] {
  return indexOf(catalog).readers.get(table) ?? [];
}

export function hasMaintainedViews(catalog: CatalogSnapshot): boolean {
  return indexOf(catalog).readers.size > 0;
}

/** The error, where the view's query can no longer be bound or maintained. */
export function maintainedOf(view: MaterializedView, context: ViewContext): Maintained | Error {
  const { bound } = indexOf(context.catalog.current);
  let found = bound.get(view.id);
  if (!found) {
    try {
      const shape = bindShape(view, view.materialized.timezone, context);
      found = { view, shape, layout: layoutOf(shape) };
    } catch (error) {
      if (!(error instanceof SqlError || error instanceof Unmaintainable)) throw error;
      found = error;
    }
    bound.set(view.id, found);
  }
  return found;
}
