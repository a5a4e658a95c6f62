/** Shapes what a statement supplies into whole rows of the table it writes. */
import { type ErrorNotes, sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { baseOf, type Field } from '../../../catalog/types.ts';
import { isNull, nth, passThrough, project, reference } from '../../plan/build.ts';
import type { Expr, Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { matchedByName } from '../../sql/bind/by-name.ts';
import { call } from '../../sql/bind/calls.ts';
import { canCast, type Coercer } from '../../sql/bind/coerce.ts';
import { outputsOf } from '../../sql/bind/outputs.ts';
import type { Binder, Scope } from '../../sql/bind/scope.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { inAnyCase } from '../../sql/identifiers.ts';
import { nearMiss } from '../../sql/near-miss.ts';
import { bindDefault, bindFault, bindGenerated, mayShowRows, valuesById } from './row-rules.ts';

export interface ColumnName {
  readonly name: string;
  readonly where?: ErrorNotes;
}

/** The columns a statement lists, or all that are not generated if it lists none. */
export function targetColumns(
  table: TableDefinition,
  names: readonly ColumnName[],
  binder?: Binder,
): ColumnDefinition[] {
  const columns = visibleColumns(table);
  if (names.length === 0) return columns.filter(({ generated }) => !generated);
  return names.map(({ name, where }, index) => {
    if (names.findIndex((other) => other.name === name) < index) {
      throw sqlError('duplicateColumn', `column "${name}" specified more than once`, where);
    }
    const [column, another] = binder?.isGoogleSql
      ? inAnyCase(name, columns)
      : columns.filter((each) => each.name === name);
    if (column && !another) return column;
    const known = columns.map((each) => each.name);
    const message = `column "${name}" of relation "${table.name}" does not exist`;
    throw sqlError('undefinedColumn', message, { ...where, ...nearMiss(name, known) });
  });
}

/** The detail of an error about a value for a column that makes its own. */
export function whyGenerated({ name, generated }: ColumnDefinition): string {
  const kind = generated ? 'a generated column' : 'an identity column defined as GENERATED ALWAYS';
  return `Column "${name}" is ${kind}.`;
}

export function valueNotAllowed(column: ColumnDefinition) {
  const message = `cannot insert a non-DEFAULT value into column "${column.name}"`;
  const hint = column.generated ? undefined : 'Use OVERRIDING SYSTEM VALUE to override.';
  return sqlError('generatedAlways', message, { detail: whyGenerated(column), hint });
}

/** A file's value for a column. Text may hold any type's text form; other types must suit it. */
export function loadedValue(value: Expr, target: Field, coercer: Coercer): Expr {
  const records = matchedByName(value, target.type, target.name);
  if (records) return records;
  const { kind } = baseOf(value.type);
  const isText = kind === 'text' && canCast(value.type, target.type, 'explicit');
  return isText ? coercer.cast(value, target.type) : coercer.assign(value, target);
}

/** Makes rows of the visible columns from values for `targets`. A missing one takes its default. */
export function rowShaper(
  targets: readonly (ColumnDefinition | undefined)[],
  table: TableDefinition,
  scope: Scope,
): (values: readonly (Expr | undefined)[]) => Expr[] {
  const shapers = visibleColumns(table).map((column) => {
    const place = targets.findIndex((target) => target?.id === column.id);
    let byDefault: Expr | undefined;
    return (values: readonly (Expr | undefined)[]) => {
      const given = values[place];
      if (!given) return (byDefault ??= bindDefault(column, scope));
      if (column.generated) throw valueNotAllowed(column);
      return scope.binder.coercer.assign(given, column);
    };
  });
  return (values) => shapers.map((shape) => shape(values));
}

export function isSorted(plan: Plan): boolean {
  if (plan.kind === 'project' || plan.kind === 'with') return isSorted(plan.input);
  return plan.kind === 'sort';
}

/**
 * The plan's rows as `insertRows` takes them, its columns going to `targets` in order. A column
 * with no target is ignored.
 */
export function storedRows(
  source: Plan,
  targets: readonly (ColumnDefinition | undefined)[],
  table: TableDefinition,
  scope: Scope,
): Plan {
  const row = rowShaper(targets, table, scope)(outputsOf(source));
  const columns = visibleColumns(table);
  // Nothing is computed under a limit, so a sequence numbers the rows after they are sorted.
  const isNumbered = isSorted(source) && row.some(isVolatile);
  const input: Plan = isNumbered
    ? { kind: 'limit', input: source, count: null, offset: 0 }
    : source;
  const shaped = project(
    input,
    row.map((expr, index) => scope.binder.ids.assign(nth(columns, index).name, expr)),
  );
  return finishedInBulk(shaped, table, scope);
}

/**
 * Rows that are appended in bulk never reach the coordinator. So their plan does what a
 * `TableWriter` would. Each step reads the columns of the one before, so that nothing volatile runs
 * twice. Any columns after the table's pass through.
 */
export function finishedInBulk(shaped: Plan, table: TableDefinition, scope: Scope): Plan {
  const { ids, environment, sources } = scope.binder;
  if (!sources.takesBulk?.(table)) return shaped;
  const columns = visibleColumns(table);
  const rowOf = (plan: Plan) => columnsOf(plan).slice(0, columns.length).map(reference);
  const others = columnsOf(shaped).slice(columns.length).map(passThrough);
  const withRow = (input: Plan, row: readonly Expr[]) =>
    project(input, [
      ...row.map((expr, place) => ids.assign(nth(columns, place).name, expr)),
      ...others,
    ]);
  const given = valuesById(columns, rowOf(shaped));
  const generate = (column: ColumnDefinition) => bindGenerated(column, given, scope);
  const generated = columns.some((column) => column.generated)
    ? withRow(shaped, columns.map(generate))
    : shaped;
  const row = rowOf(generated);
  const faulty = bindFault(table, valuesById(columns, row), scope);
  if (!faulty) return generated;
  const fault = ids.assign('fault', faulty);
  const shown = mayShowRows(table, environment) ? row : [];
  const reject = call(':reject_row', [reference(fault.column), ...shown], scope, {});
  const first = nth(row, 0);
  const args = [isNull(reference(fault.column)), first, reject, first, first];
  return withRow(
    project(generated, [...columnsOf(generated).map(passThrough), fault]),
    row.with(0, { kind: 'case', type: first.type, args }),
  );
}
