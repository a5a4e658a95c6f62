/** A function server's tables as it describes them, and the filters that can be put to it. */
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Field } from '../../catalog/types.ts';
import { formatValue } from '../../catalog/values/format.ts';
import type { FilterSupport } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Expr, Table } from '../../engine/plan/nodes.ts';
import { MIRRORED } from '../../engine/plan/ranges.ts';
import type { RemoteName } from '../../engine/wrapper.ts';
import { GUESSED_ROWS } from '../foreign/descriptions.ts';
import type { Endpoint } from './options.ts';
import { isObject, type Operator, typeOfWire, UTC, violation } from './protocol.ts';
import type { WireFilter } from './protocol.ts';

/** It holds no secret, and may be shown or kept. */
export interface TableHandle extends RemoteName {
  readonly server: { readonly id: ObjectId; readonly name: string };
  readonly rows: number;
  /** For each column, what the server does with each operator. */
  readonly filters: readonly Readonly<Record<string, unknown>>[];
}

/** Some of the server's own splits. */
export interface RemoteSplit {
  readonly server: Endpoint;
  readonly splits: readonly string[];
}

function isName(name: unknown): name is string {
  return typeof name === 'string' && name !== '' && !name.includes('\0');
}

export function readNames({ tables }: Record<string, unknown>): RemoteName[] {
  if (!Array.isArray(tables)) throw violation('its reply has no list of tables');
  return tables.map((each: unknown) => {
    if (isObject(each) && isName(each.schema) && isName(each.table))
      return { schema: each.schema, name: each.table };
    throw violation('a table in its list lacks a schema or a name');
  });
}

export function readDescription({ columns, rows }: Record<string, unknown>) {
  if (!Array.isArray(columns) || columns.length === 0)
    throw violation('its reply has no list of columns');
  const described = columns.map((column: unknown) => {
    if (!isObject(column) || !isName(column.name)) throw violation('a column has no name');
    const field: Field = { name: column.name, type: typeOfWire(column.type) };
    return { field, filters: isObject(column.filters) ? column.filters : {} };
  });
  const fields = described.map(({ field }) => field);
  if (new Set(fields.map(({ name }) => name)).size < fields.length)
    throw violation('two columns have one name');
  const isEstimate = typeof rows === 'number' && rows >= 0 && rows <= Number.MAX_SAFE_INTEGER;
  return {
    fields,
    filters: described.map(({ filters }) => filters),
    rows: isEstimate ? rows : GUESSED_ROWS,
  };
}

/** The operator, and its operands with the column first. */
function shapeOf(filter: Expr): [Operator | undefined, readonly Expr[]] {
  if (filter.kind === 'in') return ['in', filter.args];
  if (filter.kind === 'isNull') return ['is null', filter.args];
  if (filter.kind === 'not') {
    const negated = nth(filter.args, 0);
    return negated.kind === 'isNull' ? ['is not null', negated.args] : [undefined, []];
  }
  if (filter.kind !== 'compare') return [undefined, []];
  const { args } = filter;
  const isMirrored = nth(args, 0).kind === 'literal';
  const operator = (isMirrored && MIRRORED[filter.operator]) || filter.operator;
  if (operator === 'distinct' || operator === 'notDistinct') return [undefined, []];
  return [operator, isMirrored ? args.toReversed() : args];
}

/** Nothing, for a filter that the protocol cannot say or that the server has no use for. */
export function translate(
  { fields, handle }: Table<TableHandle>,
  filter: Expr,
): { wire: WireFilter; support: FilterSupport } | undefined {
  const [operator, [column, ...operands]] = shapeOf(filter);
  if (!operator || column?.kind !== 'column') return undefined;
  const support = nth(handle.filters, column.id)[operator];
  if (support !== 'exact' && support !== 'inexact') return undefined;
  const { name, type } = nth(fields, column.id);
  const values = [];
  for (const operand of operands) {
    if (operand.kind !== 'literal' || type.kind === 'array' || type.kind === 'record')
      return undefined;
    if (operand.value !== null) values.push(formatValue(operand.type, operand.value, UTC));
    // A NULL in a list matches no row, so it can be left out.
    else if (operator !== 'in') return undefined;
  }
  return { wire: { column: name, operator, values }, support };
}

/** The table and filters, as both the request for splits and those for rows give them. */
export function scanTerms(table: Table<TableHandle>, filters: readonly Expr[]) {
  const wire = filters.map((filter) => {
    const translated = translate(table, filter);
    if (translated) return translated.wire;
    throw new Error('a filter was pushed that the server had not accepted');
  });
  return { schema: table.handle.schema, table: table.handle.name, filters: wire };
}
