/** Users' functions as the system tables show them: their types' OIDs, and their definitions as SQL. */
import { sqlError } from '../../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../../catalog/schema/objects.ts';
import {
  type DeclaredType,
  inputsOf,
  outputsOf,
  type RoutineParameter,
} from '../../../../catalog/schema/routines.ts';
import { oidOfType } from '../../../../catalog/type-oids.ts';
import { fullTypeName, recordOf } from '../../../../catalog/types.ts';
import type { Environment } from '../../../environment.ts';
import { quoteIdentifier, splitIdentifiers } from '../../identifiers.ts';
import { quoteString } from '../../print/kernel-values.ts';
import { PSEUDO_TYPES } from './procedures.ts';
import { listedRelations, relationName, schemaName } from './relations.ts';
import { showQuery } from './stored-sql.ts';
import { typeNameIn } from './type-names.ts';

export function routineWithOid(oid: number, { catalog }: Environment) {
  const found = catalog.current.objects.get(oid);
  return found?.object === 'function' ? found : undefined;
}

/** A table, or a table's row, counts as a record. */
export function oidOfDeclared({ type, generic }: DeclaredType): number {
  if (generic === 'anytable') return oidOfType(recordOf([]));
  return generic ? PSEUDO_TYPES[generic] : oidOfType(type);
}

function showType(declared: DeclaredType, environment: Environment): string {
  const { type, generic, rowOf } = declared;
  if (generic === 'anytable') return generic;
  if (type.kind === 'numeric') return fullTypeName(type);
  const relation = rowOf === undefined ? undefined : listedRelations(environment).get(rowOf);
  if (relation) return relationName(relation, environment) + (type.kind === 'array' ? '[]' : '');
  return typeNameIn(environment, oidOfDeclared(declared)) ?? '???';
}

function showParameter(parameter: RoutineParameter, environment: Environment): string {
  const { mode, name } = parameter;
  const word = mode === 'in' || mode === 'table' ? '' : mode.toUpperCase();
  const parts = [word, name && quoteIdentifier(name), showType(parameter, environment)];
  return parts.filter(Boolean).join(' ');
}

export function showParameters(
  routine: RoutineDefinition,
  environment: Environment,
  withDefaults = true,
): string {
  const optional = inputsOf(routine).slice(inputsOf(routine).length - routine.defaults.length);
  const shown = routine.parameters.flatMap((parameter) => {
    if (parameter.mode === 'table') return [];
    const stored = withDefaults ? routine.defaults[optional.indexOf(parameter)] : undefined;
    const text = showParameter(parameter, environment);
    if (!stored) return text;
    const isQuoted = /^'([^']|'')*'$/.test(stored.sql) && !parameter.generic;
    return `${text} DEFAULT ${stored.sql}${isQuoted ? `::${showType(parameter, environment)}` : ''}`;
  });
  return shown.join(', ');
}

export function showReturns(routine: RoutineDefinition, environment: Environment): string {
  const columns = outputsOf(routine).filter(({ mode }) => mode === 'table');
  if (columns.length > 0)
    return `TABLE(${columns.map((each) => showParameter(each, environment)).join(', ')})`;
  return (routine.returnsSet ? 'SETOF ' : '') + showType(routine.result, environment);
}

/** Nothing, for a body that is a string. */
export function showParsedBody({ form, body, pins }: RoutineDefinition, environment: Environment) {
  if (!form) return undefined;
  const query = pins ? showQuery(body, pins, environment) : body;
  return form === 'return' ? query.replace(/^SELECT/, 'RETURN') : `BEGIN ATOMIC\n ${query};\nEND`;
}

/** Its `SET` clauses. */
export function settingsOf({ options, server }: RoutineDefinition, { catalog }: Environment) {
  if (server === undefined) return options;
  return { ...options, server: catalog.current.get('server', server).name };
}

function dollarQuoted(text: string): string {
  let tag = '$function';
  while (text.includes(tag)) tag += 'x';
  return `${tag}$${text}${tag}$`;
}

export function showRoutine(routine: RoutineDefinition, environment: Environment): string {
  const { name, language, volatility, strict, cost, body, symbol } = routine;
  if (routine.aggregate) throw sqlError('wrongObjectType', `"${name}" is an aggregate function`);
  const path = [schemaName(routine.schema, environment) ?? '', name].map(quoteIdentifier).join('.');
  const traits = [
    volatility !== 'volatile' && volatility.toUpperCase(),
    strict && 'STRICT',
    cost && `COST ${cost}`,
  ];
  const settings = Object.entries(settingsOf(routine, environment)).map(([setting, value]) => {
    const items = setting === 'search_path' ? splitIdentifiers(value, ',') : [value];
    return `SET ${setting} TO ${items.map(quoteString).join(', ')}`;
  });
  const clauses = [
    `RETURNS ${showReturns(routine, environment)}`,
    `LANGUAGE ${language}`,
    traits.filter(Boolean).join(' '),
    ...settings,
  ];
  const strings = [dollarQuoted(body), ...(symbol === undefined ? [] : [quoteString(symbol)])];
  return [
    `CREATE OR REPLACE FUNCTION ${path}(${showParameters(routine, environment)})`,
    ...clauses.filter(Boolean).map((clause) => ` ${clause}`),
    `${showParsedBody(routine, environment) ?? `AS ${strings.join(', ')}`}\n`,
  ].join('\n');
}
