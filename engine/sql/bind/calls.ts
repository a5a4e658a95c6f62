/** Applies functions, operators and aggregates to bound arguments. */
import { isDeepStrictEqual } from 'node:util';
import type { FuncCall } from 'libpg-query';
import { type ErrorNotes, SqlError, sqlError, unsupported } from '../../../catalog/errors.ts';
import { type SqlType, typeName } from '../../../catalog/types.ts';
import { reference } from '../../plan/build.ts';
import { meaningOf } from '../../plan/equality.ts';
import type { AggregateCall, Column, ColumnId, Expr, Window } from '../../plan/nodes.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { isVolatile } from '../evaluate.ts';
import {
  type AggregateFunction,
  type Expansion,
  type FunctionDefinition,
  returnType,
} from '../functions/definition.ts';
import { elementType } from '../functions/arrays.ts';
import { GOOGLESQL_SCHEMA, googleName } from '../functions/googlesql/naming.ts';
import { functionNames, overloadsOf } from '../functions/registry.ts';
import { nearMiss } from '../near-miss.ts';
import { at, namesOf } from '../parse.ts';
import { bestOverloads, fitArguments } from './overloads.ts';
import { enclosing, ownsColumn, type Scope } from './scope.ts';

/** Where a call stands, and what an aggregate was given besides its arguments. */
export interface Site {
  readonly scope: Scope;
  readonly where: ErrorNotes;
  readonly modifiers?: Pick<AggregateCall, 'distinct' | 'filter' | 'order'>;
  /** Bound once the function is known, since PostgreSQL reports an unknown function first. */
  readonly over?: () => Window;
}

const CAST_HINT = 'You might need to add explicit type casts.';
const FIELD_HINT = 'Write (x).name for a field of a record, or make it JSON with to_jsonb(x).';

export function undefinedOperator(name: string, args: readonly Expr[], where: ErrorNotes) {
  const types = args.map(({ type }) => typeName(type));
  const shown = [...types.slice(0, -1), name, ...types.slice(-1)].join(' ');
  return sqlError('undefinedFunction', `operator does not exist: ${shown}`, {
    ...where,
    hint: /^[-#]>>?$/.test(name) && args[0]?.type.kind === 'record' ? FIELD_HINT : CAST_HINT,
  });
}

/** The overload that the arguments select, and the arguments cast to fit it. */
function resolveCall(name: string, args: readonly Expr[], { scope, where }: Site) {
  const { coercer } = scope.binder;
  const overloads = overloadsOf(name);
  const [definition, rival] = bestOverloads(overloads, args, coercer);
  if (definition && !rival) return { definition, args: fitArguments(definition, args, coercer) };
  const shown = `${name.replace(googleName(''), '')}(${args.map(({ type }) => typeName(type)).join(', ')})`;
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

export function isAggregate(definition: FunctionDefinition): boolean {
  return definition.kind === 'aggregate' || (definition.kind === 'macro' && definition.isAggregate);
}

export function refuseInside(
  kind: 'aggregate' | 'window',
  used: ReadonlySet<ColumnId>,
  { scope, where }: Site,
) {
  const isUsed = ({ column }: { column: Column }) => used.has(column.id);
  if (scope.windows?.some(isUsed)) {
    const condition = kind === 'window' ? 'windowingError' : 'groupingError';
    throw sqlError(condition, `${kind} function calls cannot contain window function calls`, where);
  }
  if (scope.sets?.some(isUsed))
    throw unsupported(`a set-returning function inside ${kind} function calls`, where);
}

function addWindowCall(
  definition: AggregateFunction,
  args: readonly Expr[],
  over: Window,
  site: Site,
): Expr {
  const { scope, where, modifiers = { distinct: false } } = site;
  if (!scope.windows)
    throw sqlError('windowingError', `window functions are not allowed in ${scope.clause}`, where);
  const call = { signature: definition.signature, args, ...modifiers, over };
  return collect(
    scope.windows,
    call,
    definition.name,
    returnType(definition.returns, args),
    args,
    scope,
  );
}

/** The column of a call that its query computes in a step of its own, once if it is written twice. */
function collect<Call extends object>(
  calls: (Call & { readonly column: Column })[],
  call: Call,
  name: string,
  type: SqlType,
  inputs: readonly Expr[],
  scope: Scope,
): Expr {
  const same = calls.find((other) =>
    isDeepStrictEqual(meaningOf(other), meaningOf({ ...call, column: other.column })),
  );
  if (same && !inputs.some(isVolatile)) return reference(same.column);
  const column = scope.binder.ids.column(name, type);
  calls.push({ ...call, column });
  return reference(column);
}

/** An aggregate belongs to the innermost query whose columns it uses. */
function addAggregate(definition: AggregateFunction, args: readonly Expr[], site: Site): Expr {
  const { scope, where, modifiers = { distinct: false } } = site;
  const used = new Set<ColumnId>();
  const inputs = [
    ...args,
    modifiers.filter ?? [],
    modifiers.order?.map(({ expr }) => expr) ?? [],
  ].flat();
  for (const expr of inputs) referencesOf(expr, used);
  const owner =
    enclosing(scope).find((level) => [...used].some((id) => ownsColumn(level, id))) ?? scope;
  // GoogleSQL would keep it in the inner query, which the kernel would not.
  if (owner !== scope && scope.binder.isGoogleSql)
    throw unsupported("an aggregate of only an outer query's columns", where);
  const { aggregates, clause } = owner;
  if (!aggregates) {
    throw sqlError('groupingError', `aggregate functions are not allowed in ${clause}`, where);
  }
  if (aggregates.some(({ column }) => used.has(column.id))) {
    throw sqlError('groupingError', 'aggregate function calls cannot be nested', where);
  }
  refuseInside('aggregate', used, site);
  const call = { signature: definition.signature, args, ...modifiers };
  return collect(
    aggregates,
    call,
    definition.name,
    returnType(definition.returns, args),
    inputs,
    scope,
  );
}

/** A name, or a function that has been chosen and whose arguments fit it. */
export type Callee = string | FunctionDefinition;

function apply(callee: Callee, written: readonly Expr[], site: Site): Expr {
  const { definition, args } =
    typeof callee === 'string'
      ? resolveCall(callee, written, site)
      : { definition: callee, args: written };
  const { coercer } = site.scope.binder;
  switch (definition.kind) {
    case 'scalar': {
      const type = returnType(definition.returns, args);
      const expr: Expr = { kind: 'call', signature: definition.signature, type, args };
      if (!definition.returnsSet) return expr;
      const { sets, clause } = site.scope;
      if (!sets) throw unsupported(`a set-returning function in ${clause}`, site.where);
      return collect<{ expr: Expr }>(
        sets,
        { expr },
        definition.column ?? '',
        elementType(expr),
        args,
        site.scope,
      );
    }
    case 'aggregate':
      if (site.over) return addWindowCall(definition, args, site.over(), site);
      if (!definition.needsWindow) return addAggregate(definition, args, site);
      throw sqlError(
        'wrongObjectType',
        `window function ${definition.name} requires an OVER clause`,
      );
    case 'macro': {
      const expansion: Expansion = {
        call: (inner, ...operands) => apply(inner, operands, site),
        callUnordered: (inner, ...operands) =>
          apply(inner, operands, {
            ...site,
            modifiers: site.modifiers && { ...site.modifiers, order: undefined },
          }),
        cast: (expr, type) => coercer.cast(expr, type, true),
        order: site.modifiers?.order ?? [],
        distinct: site.modifiers?.distinct ?? false,
      };
      return definition.expand(expansion, ...args);
    }
  }
}

/** Gives a position to an error that a function's own definition raised. */
export function applyAt(callee: Callee, args: readonly Expr[], site: Site): Expr {
  try {
    return apply(callee, args, site);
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
  if (names[0] === GOOGLESQL_SCHEMA && names[1]) return googleName(names[1]);
  const name = (names[0] === 'pg_catalog' ? names.slice(1) : names).join('.');
  if (!name.startsWith(':')) return name;
  throw sqlError('undefinedFunction', `function "${name}" does not exist`, at(written));
}
