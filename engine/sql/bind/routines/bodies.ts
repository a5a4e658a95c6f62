/** Binds the body of a function in SQL for one call, and fits its rows to the declared result. */
import type { SelectStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import { inputsOf } from '../../../../catalog/schema/routines.ts';
import { compositeOf, type SqlType, typeName } from '../../../../catalog/types.ts';
import { nth, reference } from '../../../plan/build.ts';
import type { Assignment, Column, ColumnId, Expr, Plan } from '../../../plan/nodes.ts';
import { columnsOf, hasSubquery, referencesOf, substituteIn } from '../../../plan/traverse.ts';
import { isVolatile } from '../../evaluate.ts';
import { splitIdentifiers } from '../../identifiers.ts';
import { canCast, Coercer } from '../coerce.ts';
import { outputsOf } from '../outputs.ts';
import { fieldsOf, recordFrom, rowOf } from '../records.ts';
import { type Binder, type CommonTable, type Relation, rootScope } from '../scope.ts';
import { bodyOf, inBodyOf } from './body-text.ts';
import { bringTo, type Instance, isOpenRecord, resultOf } from './instances.ts';
import { claimsFor } from './provenance.ts';
import { sightWithin } from './sight.ts';

export interface Body {
  readonly plan: Plan;
  /** The function's result for each of the plan's rows. */
  readonly value: Expr;
  /** The arguments that are not constants. The plan knows each as a column from around it. */
  readonly bindings: readonly Assignment[];
  /** Every argument but the tables, as the plan knows it. */
  readonly inputs: readonly Expr[];
}

function isConstant(expr: Expr): boolean {
  return referencesOf(expr).size === 0 && !isVolatile(expr) && !hasSubquery(expr);
}

function fitResult(plan: Plan, instance: Instance, binder: Binder): Expr {
  const type = resultOf(instance);
  const outputs = outputsOf(plan);
  const mismatch = (detail: string) => {
    const message = `return type mismatch in function declared to return ${typeName(type)}`;
    return sqlError('invalidFunctionDefinition', message, { detail });
  };
  const fits = (expr: Expr, wanted: SqlType) =>
    wanted.kind === 'unknown' ||
    (isOpenRecord(wanted) ? expr.type.kind === 'record' : canCast(expr.type, wanted, 'assignment'));
  const fitted = (expr: Expr, wanted: SqlType) => {
    if (fits(expr, wanted)) return bringTo(expr, wanted, instance.routine, binder);
    throw mismatch(`Its query returns ${typeName(expr.type)} instead of ${typeName(wanted)}.`);
  };
  const [first, second] = outputs;
  if (!first) throw mismatch('Its query returns no columns.');
  if (!second && (type.kind !== 'record' || (first.type.kind === 'record' && fits(first, type))))
    return fitted(first, type);
  if (type.kind !== 'record') throw mismatch('Its query must return exactly one column.');
  if (isOpenRecord(type)) {
    const settled = (place: number) => binder.coercer.settle(nth(outputs, place));
    return rowOf(columnsOf(plan).map(({ name }, place) => ({ name, expr: settled(place) })));
  }
  if (outputs.length !== type.fields.length) {
    const extent = outputs.length < type.fields.length ? 'few' : 'many';
    throw mismatch(`Its query returns too ${extent} columns.`);
  }
  const fields = type.fields.map(({ name, type: wanted }, place) => {
    const expr = fitted(nth(outputs, place), wanted);
    return { name, expr: compositeOf(type) ? binder.coercer.cast(expr, wanted) : expr };
  });
  if (!compositeOf(type)) return rowOf(fields);
  return recordFrom(
    type,
    fields.map(({ expr }) => expr),
  );
}

/**
 * The parameters are like the columns of a query around the body, which its own columns hide. A
 * table is like a `WITH` query, and a record like a relation too.
 */
export function bindQueryOf(query: SelectStmt, instance: Instance, given: Binder): Body {
  const { ids } = given;
  const { routine, args } = instance;
  const values = new Map<ColumnId, Expr>();
  const columnFor = (name: string, expr: Expr): Column => {
    const column = ids.column(name, expr.type);
    values.set(column.id, expr);
    return column;
  };
  const bindings: Assignment[] = [];
  const columns: Column[] = [];
  const records: Relation[] = [];
  const tables = new Map<string, CommonTable & { readonly definition: Plan }>();
  const parameters = inputsOf(routine).map(({ name }, place) => {
    const { expr, table } = nth(args, place);
    if (table) {
      tables.set(name, { id: ids.next(), columns: columnsOf(table), definition: table });
      return expr;
    }
    const binding = isConstant(expr) ? undefined : ids.assign(name || 'argument', expr);
    const value = binding ? reference(binding.column) : expr;
    if (binding) bindings.push(binding);
    if (name) columns.push(columnFor(name, value));
    const { type } = value;
    if (name && type.kind === 'record') {
      const fields = fieldsOf(value).map((field, at) =>
        columnFor(nth(type.fields, at).name, field),
      );
      records.push({ name, columns: fields });
    }
    return value;
  });
  const binder: Binder = { ...given, parameters, values };
  const relations = [{ name: routine.name, columns }, ...records];
  const rows = binder.query(query, {
    ...rootScope(binder),
    ...{ columns, relations, commonTables: tables },
  });
  const claim = claimsFor(routine, [...parameters, ...values.values()], binder.coercer);
  const plan = [...tables].reduce<Plan>(
    (input, [name, { id, definition }]) => ({ kind: 'with', id, name, definition, input }),
    substituteIn(claim.inPlan(rows), values),
  );
  const inputs = parameters.filter((_, place) => !nth(args, place).table);
  return { plan, value: claim.inExpr(fitResult(plan, instance, binder)), bindings, inputs };
}

export function pathOf({ options }: Instance['routine'], { settings }: Binder['environment']) {
  const { search_path: own } = options;
  return own === undefined ? settings : { ...settings, search_path: splitIdentifiers(own, ',') };
}

/** The names in a string are looked up at each call, with the caller's privileges. */
export function bindBody(instance: Instance, outer: Binder): Body {
  const { routine } = instance;
  const { environment, sources } = outer;
  const query = bodyOf(routine);
  const relation: typeof sources.relation = (name, inner) => {
    // The positions in a view are not the body's.
    const coercer = new Coercer(environment.settings);
    if (sources.inRoutine) return sources.inRoutine(name, routine, { ...inner, coercer });
    throw unsupported('reading a table from a stored expression');
  };
  const binder: Binder = {
    ...outer,
    // The positions in a body are not the statement's.
    coercer: new Coercer(environment.settings),
    environment: { ...environment, settings: pathOf(routine, environment) },
    sources: { ...sources, relation },
    sight: sightWithin(routine, routine.pins && (routine.pins.routines ?? []), outer),
  };
  return inBodyOf(routine, () => bindQueryOf(query, instance, binder));
}
