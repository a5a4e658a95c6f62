/** Reads the parameters and result that a statement declares for a function. */
import type { Node, TypeName } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { StoredExpression } from '../../../catalog/schema/objects.ts';
import {
  type DeclaredType,
  type Generic,
  inputsOf,
  type RoutineParameter,
} from '../../../catalog/schema/routines.ts';
import { arrayOf, NUMERIC, type SqlType, typeName, UNKNOWN } from '../../../catalog/types.ts';
import type { Environment } from '../../environment.ts';
import { qualifiedName, requireRelation } from '../../names.ts';
import { nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { canCoerce, type Coercer, withoutLength } from '../../sql/bind/coerce.ts';
import { rowTypeOf } from '../../sql/bind/routines/lookup.ts';
import { bindType, findType } from '../../sql/bind/type-names.ts';
import { at, expect, namesOf, required } from '../../sql/parse.ts';
import { storeExpression } from '../ddl/expressions.ts';

const GENERICS = new Map<string, Generic>([
  ['anyelement', 'anyelement'],
  ['anycompatible', 'anyelement'],
  ['anyarray', 'anyarray'],
  ['anycompatiblearray', 'anyarray'],
  ['any', 'any'],
  ['anytable', 'anytable'],
]);

const MISSING =
  /^(void|(event_)?trigger|internal|cstring|refcursor|any(compatible)?(nonarray|enum|(multi)?range))$/;

export function invalidDefinition(message: string) {
  return sqlError('invalidFunctionDefinition', message);
}

/** `table.column%TYPE`. */
function columnType(written: TypeName, environment: Environment): SqlType {
  const names = namesOf(written.names);
  const relation = requireRelation(qualifiedName(names.slice(0, -1)), environment);
  const fields = 'schema' in relation ? rowTypeOf(relation).fields : [];
  const column = fields.find(({ name }) => name === names.at(-1));
  if (column) return column.type;
  const message = `column "${names.at(-1)}" of relation "${names.at(-2)}" does not exist`;
  throw sqlError('undefinedColumn', message, at(written));
}

function withoutDigits(type: SqlType): SqlType {
  if (type.kind === 'array' && type.element.kind === 'numeric') return arrayOf(NUMERIC);
  return type.kind === 'numeric' ? NUMERIC : type;
}

/** As in PostgreSQL, modifiers are dropped. Only other languages than SQL keep a number's digits. */
export function declaredType(
  written: TypeName,
  language: string,
  environment: Environment,
): DeclaredType {
  const names = namesOf(written.names);
  const name = names.at(-1) ?? '';
  const generic = written.arrayBounds ? undefined : GENERICS.get(name);
  if (generic) return { type: UNKNOWN, generic };
  if (MISSING.test(name)) throw unsupported(`type ${name} in a function`, at(written));
  const found = written.pct_type ? undefined : findType(written, environment);
  const type = withoutLength((written.pct_type ? columnType : bindType)(written, environment));
  const rowOf = found?.object === 'type' ? undefined : found?.id;
  return { type: language === 'sql' ? withoutDigits(type) : type, rowOf };
}

function modeOf(written = 'FUNC_PARAM_DEFAULT'): RoutineParameter['mode'] {
  const mode = written.replace('FUNC_PARAM_', '').toLowerCase();
  return mode === 'default' ? 'in' : (mode as RoutineParameter['mode']);
}

export function readParameters(
  nodes: readonly Node[] = [],
  language: string,
  environment: Environment,
): RoutineParameter[] {
  return nodes.map((node) => {
    const { name = '', argType, mode } = expect(node, 'FunctionParameter');
    if (argType?.setof) throw invalidDefinition('functions cannot accept set arguments');
    return { name, mode: modeOf(mode), ...declaredType(required(argType), language, environment) };
  });
}

/** An input may share its name with an output. */
export function checkParameters(parameters: readonly RoutineParameter[]): void {
  const inputs = inputsOf({ parameters });
  const outputs = parameters.filter((each) => each.mode === 'inout' || !inputs.includes(each));
  for (const group of [inputs, outputs]) {
    const names = group.map(({ name }) => name).filter(Boolean);
    const twice = names.find((name, place) => names.indexOf(name) < place);
    if (twice) throw invalidDefinition(`parameter name "${twice}" used more than once`);
  }
  inputs.forEach(({ name, mode, type, generic }, place) => {
    if (generic === 'anytable' && !name) throw invalidDefinition('a table parameter needs a name');
    if (mode !== 'variadic') return;
    if (place < inputs.length - 1)
      throw invalidDefinition('VARIADIC parameter must be the last input parameter');
    if (type.kind !== 'array' && generic !== 'anyarray')
      throw invalidDefinition('VARIADIC parameter must be an array');
  });
}

/** Those of the last inputs. */
export function readDefaults(
  nodes: readonly Node[] = [],
  parameters: readonly RoutineParameter[],
  environment: Environment,
): StoredExpression[] {
  const inputs = inputsOf({ parameters });
  const defaults: StoredExpression[] = [];
  nodes.forEach((node, place) => {
    const { defexpr } = expect(node, 'FunctionParameter');
    const parameter = nth(parameters, place);
    const { type, generic } = parameter;
    const isInput = inputs.includes(parameter);
    if (!defexpr && isInput && defaults.length > 0) {
      const message = 'input parameters after one with a default value must also have defaults';
      throw invalidDefinition(message);
    }
    if (!defexpr) return;
    if (!isInput) throw invalidDefinition('only input parameters can have default values');
    if (generic === 'anytable') throw invalidDefinition('a table cannot have a default value');
    const coerce = (expr: Expr, coercer: Coercer) => {
      if (generic) return expr;
      if (canCoerce(expr, type, 'assignment')) return coercer.cast(expr, type);
      const message = `argument of DEFAULT must be type ${typeName(type)}, not type ${typeName(expr.type)}`;
      throw sqlError('datatypeMismatch', message, coercer.positionOf(expr));
    };
    const use = { clause: 'DEFAULT expression', coerce };
    defaults.push(storeExpression(defexpr, use, environment).stored);
  });
  return defaults;
}
