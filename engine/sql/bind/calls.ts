/** Binds calls of functions, operators and aggregates. */
import { isDeepStrictEqual } from 'node:util';
import type { FuncCall } from 'libpg-query';
import { type ErrorNotes, SqlError, sqlError, unsupported } from '../../../catalog/errors.ts';
import { typeName } from '../../../catalog/types.ts';
import { reference } from '../../plan/build.ts';
import type { AggregateCall, ColumnId, Expr } from '../../plan/nodes.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { isVolatile } from '../evaluate.ts';
import {
  type AggregateFunction,
  type Expansion,
  type FunctionDefinition,
  returnType,
} from '../functions/definition.ts';
import { functionNames, overloadsOf } from '../functions/registry.ts';
import { nearMiss } from '../near-miss.ts';
import { at, match, namesOf, refuse } from '../parse.ts';
import { bestOverloads, fitArguments } from './overloads.ts';
import { enclosing, forClause, ownsColumn, type Scope } from './scope.ts';

/** Where a call stands, and what an aggregate was given besides its arguments. */
interface Site {
  readonly scope: Scope;
  readonly where: ErrorNotes;
  readonly modifiers?: Pick<AggregateCall, 'distinct' | 'filter'>;
}

const CAST_HINT = 'You might need to add explicit type casts.';

export function undefinedOperator(name: string, args: readonly Expr[], where: ErrorNotes) {
  const types = args.map(({ type }) => typeName(type));
  const shown = [...types.slice(0, -1), name, ...types.slice(-1)].join(' ');
  return sqlError('undefinedFunction', `operator does not exist: ${shown}`, {
    ...where,
    hint: CAST_HINT,
  });
}

/** The overload that the arguments select, and the arguments cast to fit it. */
export function resolveCall(name: string, args: readonly Expr[], { scope, where }: Site) {
  const { coercer } = scope.binder;
  const overloads = overloadsOf(name);
  const [definition, rival] = bestOverloads(overloads, args, coercer);
  if (definition && !rival) return { definition, args: fitArguments(definition, args, coercer) };
  const shown = `${name}(${args.map(({ type }) => typeName(type)).join(', ')})`;
  if (rival) {
    throw sqlError('ambiguousFunction', `function ${shown} is not unique`, {
      ...where,
      hint: CAST_HINT,
    });
  }
  if (!/^[\p{L}_:]/u.test(name)) throw undefinedOperator(name, args, where);
  const hint = overloads.length > 0 ? { hint: CAST_HINT } : nearMiss(name, functionNames());
  throw sqlError('undefinedFunction', `function ${shown} does not exist`, { ...where, ...hint });
}

function isAggregate(definition: FunctionDefinition): boolean {
  return definition.kind === 'aggregate' || (definition.kind === 'macro' && definition.isAggregate);
}

/** An aggregate belongs to the innermost query whose columns it uses. */
function addAggregate(definition: AggregateFunction, args: readonly Expr[], site: Site): Expr {
  const { scope, where, modifiers = { distinct: false } } = site;
  const used = new Set<ColumnId>();
  const inputs = modifiers.filter ? [...args, modifiers.filter] : args;
  for (const expr of inputs) referencesOf(expr, used);
  const owner =
    enclosing(scope).find((level) => [...used].some((id) => ownsColumn(level, id))) ?? scope;
  const { aggregates, clause } = owner;
  if (!aggregates) {
    throw sqlError('groupingError', `aggregate functions are not allowed in ${clause}`, where);
  }
  if (aggregates.some(({ column }) => used.has(column.id))) {
    throw sqlError('groupingError', 'aggregate function calls cannot be nested', where);
  }
  const call = { signature: definition.signature, args, ...modifiers };
  const same = aggregates.find((other) =>
    isDeepStrictEqual(other, { ...call, column: other.column }),
  );
  if (same && !inputs.some(isVolatile)) return reference(same.column);
  const column = scope.binder.ids.column(definition.name, returnType(definition.returns, args));
  aggregates.push({ ...call, column });
  return reference(column);
}

function apply(name: string, written: readonly Expr[], site: Site): Expr {
  const { definition, args } = resolveCall(name, written, site);
  const { coercer } = site.scope.binder;
  switch (definition.kind) {
    case 'scalar': {
      if (definition.returnsSet) throw unsupported(`calling ${name} outside FROM`, site.where);
      const type = returnType(definition.returns, args);
      return { kind: 'call', signature: definition.signature, type, args };
    }
    case 'aggregate':
      return addAggregate(definition, args, site);
    case 'macro': {
      const expansion: Expansion = {
        call: (inner, ...operands) => apply(inner, operands, site),
        cast: (expr, type) => coercer.cast(expr, type, true),
        order: [],
        distinct: site.modifiers?.distinct ?? false,
      };
      return definition.expand(expansion, ...args);
    }
  }
}

/** Gives a position to an error that a function's own definition raised. */
function applyAt(name: string, args: readonly Expr[], site: Site): Expr {
  try {
    return apply(name, args, site);
  } catch (error) {
    throw error instanceof SqlError ? error.located(site.where) : error;
  }
}

/** Calls a function or operator on bound arguments. */
export function call(name: string, args: readonly Expr[], scope: Scope, where: ErrorNotes): Expr {
  return applyAt(name, args, { scope, where });
}

export function functionName(written: FuncCall): string {
  const names = namesOf(written.funcname);
  const name = (names[0] === 'pg_catalog' ? names.slice(1) : names).join('.');
  if (!name.startsWith(':')) return name;
  throw sqlError('undefinedFunction', `function "${name}" does not exist`, at(written));
}

export function bindFunctionCall(written: FuncCall, scope: Scope): Expr {
  const { binder } = scope;
  const name = functionName(written);
  const where = at(written);
  refuse(
    {
      'a window function': written.over,
      'ORDER BY in an aggregate': written.agg_order,
      VARIADIC: written.func_variadic,
      'a named argument': written.args?.some((arg) => match(arg, 'NamedArgExpr')),
    },
    written,
  );
  const args = (written.args ?? []).map((arg) => binder.expr(arg, scope));
  const overloads = overloadsOf(name);
  if (!overloads.some(isAggregate)) {
    if (overloads.length > 0 && (written.agg_distinct || written.agg_star || written.agg_filter)) {
      throw sqlError('wrongObjectType', `${name} is not an aggregate function`, where);
    }
    return call(name, args, scope, where);
  }
  if (args.length === 0 && !written.agg_star && name === 'count') {
    throw sqlError('wrongObjectType', 'count(*) must be used to count rows', where);
  }
  const filter =
    written.agg_filter &&
    binder.coercer.toBoolean(binder.expr(written.agg_filter, forClause(scope, 'FILTER')), 'FILTER');
  const modifiers = { distinct: written.agg_distinct ?? false, filter };
  return applyAt(name, args, { scope, where, modifiers });
}
