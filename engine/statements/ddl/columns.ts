/** Defines a column: its type, and where its values come from. */
import type { ColumnDef, Constraint, Node, TypeName } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  columnOf,
  type StoredExpression,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import {
  baseOf,
  INT2,
  INT4,
  INT8,
  isInteger,
  type SqlType,
  typeName,
} from '../../../catalog/types.ts';
import type { Environment } from '../../environment.ts';
import { bindType } from '../../sql/bind/type-names.ts';
import { at, expect, match, namesOf, refuse, required } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { storeExpression } from './expressions.ts';
import { createColumnSequence, type SequenceOptions, sequenceOptions } from './sequences.ts';
import { replaced } from './table-changes.ts';

const MAX_COLUMNS = 1600;

const SERIALS = new Map([
  ['smallserial', INT2],
  ['serial2', INT2],
  ['serial', INT4],
  ['serial4', INT4],
  ['bigserial', INT8],
  ['serial8', INT8],
]);

/** These sort by code point, as all text does here. */
const COLLATIONS = ['C', 'POSIX', 'default', 'ucs_basic'];

export function requireKnownCollation(names: Node[] | undefined): void {
  const name = namesOf(names).at(-1);
  if (name !== undefined && !COLLATIONS.includes(name))
    throw unsupported(`the collation "${name}"`);
}

/** A record needs no type's name to be stored, but its fields need names of their own. */
function isPseudoType(type: SqlType): boolean {
  const base = baseOf(type);
  if (base.kind !== 'record' || base.composite) return base.kind === 'unknown';
  return base.fields.every(({ name }, place) => name === `f${place + 1}`);
}

/** Refuses columns that no table or view can have. */
export function requireStorable(columns: readonly { name: string; type: SqlType }[]): void {
  if (columns.length > MAX_COLUMNS) {
    throw sqlError('tooManyColumns', `tables can have at most ${MAX_COLUMNS} columns`);
  }
  const names = new Set<string>();
  for (const { name, type } of columns) {
    if (names.has(name))
      throw sqlError('duplicateColumn', `column "${name}" specified more than once`);
    names.add(name);
    if (!isPseudoType(type)) continue;
    throw sqlError('invalidTableDefinition', `column "${name}" has pseudo-type ${typeName(type)}`);
  }
}

function serialType(written: TypeName | undefined): SqlType | undefined {
  const type = SERIALS.get(namesOf(written?.names).join('.'));
  if (type && written?.arrayBounds) throw unsupported('an array of serial', at(written));
  return type;
}

export function columnType(written: ColumnDef, context: Environment): SqlType {
  requireKnownCollation(written.collClause?.collname);
  return bindType(required(written.typeName), context);
}

function clausesOf(written: ColumnDef, ...types: string[]): Constraint[] {
  return (written.constraints ?? [])
    .map((node) => expect(node, 'Constraint'))
    .filter(({ contype }) => types.some((type) => contype === `CONSTR_${type}`));
}

/** All but where its values come from, which may depend on the table's other columns. */
export function declareColumn(
  written: ColumnDef,
  id: number,
  context: Environment,
): ColumnDefinition {
  const name = required(written.colname);
  const serial = serialType(written.typeName);
  const notNull = serial !== undefined || clausesOf(written, 'NOTNULL', 'IDENTITY').length > 0;
  if (notNull && clausesOf(written, 'NULL').length > 0) {
    const message = `conflicting NULL/NOT NULL declarations for column "${name}"`;
    throw sqlError('syntaxError', message, at(written));
  }
  const sources = clausesOf(written, 'DEFAULT', 'IDENTITY', 'GENERATED');
  if (sources.length + (serial ? 1 : 0) > 1) {
    const message = `more than one default, identity or generation expression specified for column "${name}"`;
    throw sqlError('syntaxError', message, at(sources.at(-1)));
  }
  return { id, name, type: serial ?? columnType(written, context), notNull };
}

export function withColumn(table: TableDefinition, column: ColumnDefinition): TableDefinition {
  return { ...table, columns: replaced(table.columns, column) };
}

export function storeDefault(
  written: Node,
  column: ColumnDefinition,
  context: StatementContext,
): StoredExpression | undefined {
  if (match(written, 'A_Const')?.isnull) return undefined;
  return storeExpression(
    written,
    { clause: 'DEFAULT expression', coerce: (expr, coercer) => coercer.assign(expr, column) },
    context,
  ).stored;
}

export function requireIdentityType(type: SqlType): void {
  if (isInteger(type)) return;
  const message = 'identity column type must be smallint, integer, or bigint';
  throw sqlError('invalidParameterValue', message);
}

export async function withIdentity(
  table: TableDefinition,
  column: ColumnDefinition,
  options: SequenceOptions,
  context: StatementContext,
): Promise<ColumnDefinition> {
  requireIdentityType(column.type);
  return { ...column, default: await createColumnSequence(table, column, options, context) };
}

export function identityOf({ generated_when }: Constraint): ColumnDefinition['identity'] {
  return generated_when === 'a' ? 'always' : 'by default';
}

/** The declared column with its default, identity or generation expression. */
export async function completeColumn(
  table: TableDefinition,
  column: ColumnDefinition,
  written: ColumnDef,
  context: StatementContext,
): Promise<ColumnDefinition> {
  if (serialType(written.typeName)) {
    return { ...column, default: await createColumnSequence(table, column, new Map(), context) };
  }
  const [source] = clausesOf(written, 'DEFAULT', 'IDENTITY', 'GENERATED');
  if (!source) return column;
  if (source.contype === 'CONSTR_IDENTITY') {
    const identity = identityOf(source);
    return withIdentity(table, { ...column, identity }, sequenceOptions(source.options), context);
  }
  const tree = required(source.raw_expr);
  if (source.contype === 'CONSTR_DEFAULT') {
    return { ...column, default: storeDefault(tree, column, context) };
  }
  refuse({ 'a generated column that is not STORED': source.generated_kind === 'v' }, source);
  const { stored } = storeExpression(
    tree,
    {
      clause: 'column generation expression',
      table,
      immutable: true,
      coerce: (expr, coercer) => coercer.assign(expr, column),
    },
    context,
  );
  return { ...column, generated: stored };
}

export function refuseNestedGeneration(table: TableDefinition): void {
  for (const { id, name } of table.columns.flatMap(({ generated }) => generated?.columns ?? [])) {
    if (!columnOf(table, id).generated) continue;
    const message = `cannot use generated column "${name}" in column generation expression`;
    throw sqlError('invalidObjectDefinition', message);
  }
}
