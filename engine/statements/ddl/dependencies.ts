/** What rests on what, among the catalog's objects and the parts of its tables. */
import {
  type ColumnDefinition,
  columnOf,
  type ForeignTableDefinition,
  type IndexDefinition,
  NO_SCHEMA,
  nounOf,
  type ObjectId,
  type Pin,
  primaryKeyOf,
  type QueryPins,
  type RoutineDefinition,
  type StoredExpression,
  type TableDefinition,
  type TypeDefinition,
  type ViewDefinition,
} from '../../../catalog/schema/objects.ts';
import type { Securable } from '../../../catalog/schema/privileges.ts';
import { shownSignature } from '../../../catalog/schema/routines.ts';
import type { CatalogSnapshot } from '../../../catalog/schema/snapshot.ts';
import { mentionsType } from '../../../catalog/schema/type-copies.ts';
import { referencedIndex } from './constraints.ts';
import { indexUses } from './index-keys.ts';

/** Something that can be dropped. */
export interface Part {
  readonly kind: 'object' | 'column' | 'default' | 'index' | 'constraint';
  /** The object itself, or the table that this is part of. */
  readonly holder: ObjectId;
  readonly id: number;
  /** As messages name it: `column a of table t`. */
  readonly description: string;
}

export function objectPart(object: Securable): Part {
  const { id } = object;
  const name = object.object === 'function' ? shownSignature(object) : object.name;
  return { kind: 'object', holder: id, id, description: `${nounOf(object)} ${name}` };
}

export function columnPart(
  table: TableDefinition | ForeignTableDefinition | TypeDefinition,
  { id, name }: Pin,
): Part {
  const description = `column ${name} of ${table.object} ${table.name}`;
  return { kind: 'column', holder: table.id, id, description };
}

/** A check or a foreign key. */
export function constraintPart(table: TableDefinition, { id, name }: Pin): Part {
  const description = `constraint ${name} on table ${table.name}`;
  return { kind: 'constraint', holder: table.id, id, description };
}

export function indexPart(table: TableDefinition, index: IndexDefinition): Part {
  const part: Part = { ...constraintPart(table, index), kind: 'index' };
  return index.constraint ? part : { ...part, description: `index ${index.name}` };
}

function defaultPart(table: TableDefinition, column: ColumnDefinition): Part {
  const part = columnPart(table, column);
  return { ...part, kind: 'default', description: `default value for ${part.description}` };
}

interface Dependents {
  /** These go with it without a word. */
  readonly automatic: readonly Part[];
  /** These need `CASCADE`. */
  readonly separate: readonly Part[];
}

const pins = (list: readonly Pin[] | undefined, id: number) =>
  list?.some((pin) => pin.id === id) === true;

/** The views, and the functions whose bodies are pinned like views, that pass the test. */
function queriesWhere(test: (query: QueryPins) => boolean, catalog: CatalogSnapshot) {
  const routines = catalog.all('function').filter((each) => each.pins && test(each.pins));
  return [...catalog.all('view').filter(test), ...routines];
}

export function viewsUsing(table: ObjectId, column: number, catalog: CatalogSnapshot) {
  const uses = ({ sources }: QueryPins) =>
    sources.some(({ relation, used }) => relation === table && used.includes(column));
  return queriesWhere(uses, catalog);
}

/** The parts of tables, and the functions with a default, that have an expression which passes. */
export function expressionsWhere(
  test: (stored: StoredExpression) => boolean,
  catalog: CatalogSnapshot,
): Part[] {
  const passes = (stored?: StoredExpression) => stored !== undefined && test(stored);
  const inTables = catalog.all('table').flatMap((table) => {
    const { partitionBy = [], expireWhen, compactWhen } = table.options ?? {};
    const options = [...partitionBy.map(({ key }) => key), expireWhen, compactWhen];
    const indexes = table.indexes.filter(({ keys, predicate }) =>
      [predicate, ...keys.map((key) => ('expression' in key ? key.expression : undefined))].some(
        passes,
      ),
    );
    return [
      ...table.columns
        .filter((each) => passes(each.default))
        .map((each) => defaultPart(table, each)),
      ...table.checks
        .filter((each) => passes(each.condition))
        .map((each) => constraintPart(table, each)),
      ...table.columns
        .filter((each) => passes(each.generated))
        .map((each) => columnPart(table, each)),
      ...indexes.map((index) => indexPart(table, index)),
      ...(options.some(passes) ? [objectPart(table)] : []),
    ];
  });
  const routines = catalog.all('function').filter(({ defaults }) => defaults.some(test));
  return [...inTables, ...routines.map(objectPart)];
}

function ofRoutine(id: ObjectId, catalog: CatalogSnapshot): Dependents {
  const calls = ({ routines }: { routines?: readonly Pin[] }) => pins(routines, id);
  const isMadeOf = ({ aggregate }: RoutineDefinition) =>
    [aggregate?.transition, aggregate?.combine, aggregate?.final].some((each) => each?.id === id);
  const objects = [...queriesWhere(calls, catalog), ...catalog.all('function').filter(isMadeOf)];
  return {
    automatic: [],
    separate: [...objects.map(objectPart), ...expressionsWhere(calls, catalog)],
  };
}

export function hiddenViewsOn(table: ObjectId, catalog: CatalogSnapshot, column?: number) {
  const rests = ({ relation, used }: ViewDefinition['sources'][number]) =>
    relation === table && (column === undefined || used.includes(column));
  return catalog.hiddenViews.filter(({ sources }) => sources.some(rests));
}

function ofRelation(id: ObjectId, catalog: CatalogSnapshot): Dependents {
  const views = queriesWhere(
    (query) => pins(query.relations, id) || query.sources.some((each) => each.relation === id),
    catalog,
  );
  const expressions = expressionsWhere(({ relations }) => pins(relations, id), catalog);
  const takesRows = ({ parameters, result, aggregate }: RoutineDefinition) =>
    [...parameters, result, aggregate?.state].some((each) => each?.rowOf === id);
  const routines = catalog.all('function').filter(takesRows);
  const foreignKeys = catalog
    .referencesTo(id)
    .map(({ table, foreignKey }) =>
      table.interleaving?.foreignKey === foreignKey.id
        ? objectPart(table)
        : constraintPart(table, foreignKey),
    );
  return {
    automatic: [...catalog.sequencesOf(id), ...hiddenViewsOn(id, catalog)].map(objectPart),
    separate: [...[...views, ...routines].map(objectPart), ...expressions, ...foreignKeys],
  };
}

function ofColumn(table: TableDefinition, id: number, catalog: CatalogSnapshot): Dependents {
  const constraints = [
    ...table.checks.filter(({ condition }) => pins(condition.columns, id)),
    ...table.foreignKeys.filter(({ columns }) => columns.includes(id)),
  ];
  const generated = table.columns.filter((column) => pins(column.generated?.columns, id));
  return {
    automatic: [
      defaultPart(table, columnOf(table, id)),
      ...constraints.map((constraint) => constraintPart(table, constraint)),
      ...table.indexes
        .filter((index) => indexUses(index, id))
        .map((each) => indexPart(table, each)),
      ...catalog.sequencesOf(table.id, id).map(objectPart),
      ...hiddenViewsOn(table.id, catalog, id).map(objectPart),
    ],
    separate: [
      ...generated.map((column) => columnPart(table, column)),
      ...viewsUsing(table.id, id, catalog).map(objectPart),
    ],
  };
}

function ofIndex(parent: TableDefinition, id: ObjectId, catalog: CatalogSnapshot): Dependents {
  const foreignKeys = catalog
    .referencesTo(parent.id)
    .filter(({ foreignKey }) => referencedIndex(parent, foreignKey.parentColumns)?.id === id)
    .map(({ table, foreignKey }) => constraintPart(table, foreignKey));
  const isPrimary = primaryKeyOf(parent)?.id === id;
  const views = queriesWhere(
    ({ sources }) =>
      isPrimary && sources.some((each) => each.relation === parent.id && each.needsKey),
    catalog,
  );
  return { automatic: [], separate: [...foreignKeys, ...views.map(objectPart)] };
}

function ofServer(id: ObjectId, catalog: CatalogSnapshot): Dependents {
  const tables = catalog.foreignTables.filter(({ server }) => server === id);
  const views = queriesWhere(({ servers }) => pins(servers, id), catalog);
  const routines = catalog.all('function').filter(({ server }) => server === id);
  return { automatic: [], separate: [...tables, ...views, ...routines].map(objectPart) };
}

/** What has a value of the type, or makes one. */
export function usersOfType(id: ObjectId, catalog: CatalogSnapshot): Part[] {
  const holders = [...catalog.objects.values()].flatMap((object): Part[] => {
    if (object.id === id || !('schema' in object) || object.schema === NO_SCHEMA) return [];
    if (object.object === 'type' || object.object === 'foreign table') {
      return object.columns.flatMap((column, place) =>
        mentionsType(column.type, id) ? columnPart(object, { id: place + 1, ...column }) : [],
      );
    }
    if (object.object !== 'table') return mentionsType(object, id) ? [objectPart(object)] : [];
    return object.columns
      .filter(({ type }) => mentionsType(type, id))
      .map((column) => columnPart(object, column));
  });
  return [...holders, ...ofRelation(id, catalog).separate];
}

function dependentsOf({ kind, holder, id }: Part, catalog: CatalogSnapshot): Dependents {
  const whole = catalog.objects.get(holder)?.object;
  if (whole === 'function') return ofRoutine(id, catalog);
  if (whole === 'server') return ofServer(id, catalog);
  if (whole === 'type')
    return { automatic: [], separate: kind === 'object' ? usersOfType(id, catalog) : [] };
  if (whole === 'foreign table' && kind === 'column')
    return { automatic: [], separate: viewsUsing(holder, id, catalog).map(objectPart) };
  if (kind === 'column') return ofColumn(catalog.get('table', holder), id, catalog);
  if (kind === 'index') return ofIndex(catalog.get('table', holder), id, catalog);
  if (kind !== 'object') return { automatic: [], separate: [] };
  if (whole !== 'schema') return ofRelation(id, catalog);
  return { automatic: [], separate: catalog.objectsIn(id).map(objectPart) };
}

export interface Downfall {
  /** The targets and all that rests on them, less the parts of tables that go whole. */
  readonly parts: readonly Part[];
  /** Those of them that need `CASCADE`, and why. */
  readonly cascades: readonly { readonly part: Part; readonly cause: Part }[];
}

export function downfallOf(targets: readonly Part[], catalog: CatalogSnapshot): Downfall {
  const keyOf = ({ kind, holder, id }: Part) => `${kind} ${holder} ${id}`;
  const found = new Map(targets.map((part) => [keyOf(part), part]));
  const silent = new Set(found.keys());
  const causes = new Map<string, Part>();
  for (const part of found.values()) {
    const { automatic, separate } = dependentsOf(part, catalog);
    for (const each of automatic) silent.add(keyOf(each));
    for (const each of [...automatic, ...separate]) {
      if (found.has(keyOf(each))) continue;
      found.set(keyOf(each), each);
      causes.set(keyOf(each), part);
    }
  }
  const parts = [...found.values()].filter(
    (part) =>
      part.kind === 'object' || !found.has(keyOf({ ...part, kind: 'object', id: part.holder })),
  );
  const cascades = parts.flatMap((part) => {
    const cause = causes.get(keyOf(part));
    return cause && !silent.has(keyOf(part)) ? { part, cause } : [];
  });
  return { parts, cascades };
}
