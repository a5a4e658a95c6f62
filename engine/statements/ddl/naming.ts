/** The names that PostgreSQL gives to what was not given one, such as `t_a_key`. */
import { sqlError } from '../../../catalog/errors.ts';
import {
  columnOf,
  type IndexDefinition,
  type IndexKey,
  type ObjectId,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../../catalog/schema/snapshot.ts';
import { outputName } from '../../sql/bind/outputs.ts';
import { parseExpression } from '../../sql/bind/stored-expressions.ts';

const MAX_NAME_BYTES = 63;

function clip(name: string, bytes: number): string {
  const characters = [...name].slice(0, bytes);
  while (Buffer.byteLength(characters.join('')) > bytes) characters.pop();
  return characters.join('');
}

/** Where the whole would be too long, the longer of the table's and the columns' part gives way. */
function compose(table: string, columns: string, label: string): string {
  const room = MAX_NAME_BYTES - label.length - (columns ? 2 : 1);
  let [first, second] = [Buffer.byteLength(table), Buffer.byteLength(columns)];
  while (first + second > room) {
    if (first > second) first--;
    else second--;
  }
  return [clip(table, first), clip(columns, second), label].filter(Boolean).join('_');
}

export function constraintNamesOf({ checks, foreignKeys, indexes }: TableDefinition): string[] {
  const keys = indexes.filter(({ constraint }) => constraint);
  return [...checks, ...foreignKeys, ...keys].map(({ name }) => name);
}

export function requireFreeConstraintName(table: TableDefinition, name: string): string {
  if (!constraintNamesOf(table).includes(name)) return name;
  const message = `constraint "${name}" for relation "${table.name}" already exists`;
  throw sqlError('duplicateObject', message);
}

export function isRelationName(schema: ObjectId, name: string, catalog: CatalogSnapshot): boolean {
  return (catalog.relation(schema, name) ?? catalog.index(schema, name)) !== undefined;
}

/** The first name that is free in the table's schema. The table may not be in the catalog yet. */
export function chooseName(
  table: TableDefinition,
  columns: readonly string[],
  label: 'pkey' | 'key' | 'fkey' | 'check' | 'idx' | 'seq',
  catalog: CatalogSnapshot,
): string {
  const namesRelation = label !== 'fkey' && label !== 'check';
  const namesConstraint = label !== 'idx' && label !== 'seq';
  const neighbours = catalog.relationsIn(table.schema).filter((each) => each.object === 'table');
  const taken = new Set([
    ...(namesConstraint ? [table, ...neighbours].flatMap(constraintNamesOf) : []),
    ...(namesRelation ? table.indexes.map(({ name }) => name) : []),
  ]);
  for (let attempt = 0; ; attempt++) {
    const name = compose(table.name, columns.join('_'), `${label}${attempt || ''}`);
    if (taken.has(name) || (namesRelation && isRelationName(table.schema, name, catalog))) continue;
    return name;
  }
}

function keyName(table: TableDefinition, key: IndexKey): string {
  if ('column' in key) return columnOf(table, key.column).name;
  return outputName(parseExpression(key.expression.sql)).replace('?column?', 'expr');
}

export function chooseIndexName(
  table: TableDefinition,
  { keys, include, constraint }: Omit<IndexDefinition, 'name'>,
  catalog: CatalogSnapshot,
): string {
  if (constraint?.type === 'primary key') return chooseName(table, [], 'pkey', catalog);
  const written = [
    ...keys.map((key) => keyName(table, key)),
    ...include.map((id) => columnOf(table, id).name),
  ];
  const names: string[] = [];
  for (const name of written) {
    let repeats = 0;
    while (names.includes(`${name}${repeats || ''}`)) repeats++;
    names.push(`${name}${repeats || ''}`);
  }
  return chooseName(table, names, constraint ? 'key' : 'idx', catalog);
}
