/** `CREATE FUNCTION`. */
import type { CreateFunctionStmt, Node } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../catalog/schema/objects.ts';
import {
  type DeclaredType,
  inputsOf,
  outputsOf,
  type RoutineParameter,
} from '../../../catalog/schema/routines.ts';
import { recordOf, typeName } from '../../../catalog/types.ts';
import type { Environment } from '../../environment.ts';
import { describeFunction } from '../../sql/bind/routines/descriptions.ts';
import { resultOf } from '../../sql/bind/routines/instances.ts';
import { LANGUAGES } from '../../sql/functions/user/languages.ts';
import { expect, itemsOf, namesOf } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { withAttributes } from './attributes.ts';
import { newRoutine, saveRoutine } from './saving.ts';
import {
  checkParameters,
  declaredType,
  invalidDefinition,
  readDefaults,
  readParameters,
} from './signatures.ts';
import { defineInSql } from './sql-bodies.ts';

/** PostgreSQL has these, or is often given them. */
const MISSING_LANGUAGES = /^(c|internal|pl\w+)$/;

function clauseOf({ options = [] }: CreateFunctionStmt, name: string): Node | undefined {
  return options.map((node) => expect(node, 'DefElem')).find((each) => each.defname === name)?.arg;
}

function languageOf(statement: CreateFunctionStmt): string {
  const clause = clauseOf(statement, 'language');
  if (!clause && !statement.sql_body) throw invalidDefinition('no language specified');
  const name = clause ? (expect(clause, 'String').sval ?? '') : 'sql';
  if (name === 'sql' || Object.hasOwn(LANGUAGES, name)) return name;
  const hint = `The languages are ${['sql', ...Object.keys(LANGUAGES)].join(', ')}.`;
  if (MISSING_LANGUAGES.test(name)) throw unsupported(`language ${name}`, { hint });
  throw sqlError('undefinedObject', `language "${name}" does not exist`, { hint });
}

function readResult(
  { returnType }: CreateFunctionStmt,
  parameters: readonly RoutineParameter[],
  language: string,
  environment: Environment,
): DeclaredType {
  const [first, second] = outputsOf({ parameters });
  const implied: DeclaredType | undefined = second
    ? { type: recordOf([]) }
    : first && { type: first.type, generic: first.generic, rowOf: first.rowOf };
  const result = returnType ? declaredType(returnType, language, environment) : implied;
  if (!result) throw invalidDefinition('function result type must be specified');
  const shown = ({ type, generic }: DeclaredType) => generic ?? typeName(type);
  if (implied && shown(implied) !== shown(result)) {
    const message = `function result type must be ${shown(implied)} because of OUT parameters`;
    throw invalidDefinition(message);
  }
  const isDecided = ({ generic }: DeclaredType) =>
    generic === 'anyelement' || generic === 'anyarray';
  const results = [result, ...outputsOf({ parameters })];
  if (results.some(isDecided) && !inputsOf({ parameters }).some(isDecided))
    throw invalidDefinition('cannot determine result data type');
  if (language !== 'sql' && results.some(({ generic }) => generic === 'any'))
    throw invalidDefinition('cannot determine result data type');
  if (results.some(({ generic }) => generic === 'anytable'))
    throw invalidDefinition('a function that gives a table returns SETOF record, not anytable');
  return result;
}

/** Has the language check a function that is not in SQL. */
export async function checkInLanguage(routine: RoutineDefinition, environment: Environment) {
  const types = inputsOf(routine).map(({ type }) => type);
  const result = resultOf({ routine, typeOf: ({ type }) => type });
  const described = describeFunction(routine, types, result, environment);
  await LANGUAGES[routine.language]?.check(described, environment);
}

export async function runCreateFunction(
  statement: CreateFunctionStmt,
  context: StatementContext,
): Promise<Completion> {
  if (statement.is_procedure) throw unsupported('CREATE PROCEDURE');
  const language = languageOf(statement);
  const parameters = readParameters(statement.parameters, language, context);
  checkParameters(parameters);
  const strings = clauseOf(statement, 'as');
  if (!strings === !statement.sql_body)
    throw invalidDefinition(`${strings ? 'duplicate' : 'no'} function body specified`);
  if (statement.sql_body && language !== 'sql')
    throw invalidDefinition('inline SQL function body only valid for language SQL');
  const [body = '', symbol] = strings ? namesOf(itemsOf(strings)) : [];
  const plain: RoutineDefinition = {
    ...(await newRoutine(statement.funcname, context)),
    ...{ language, parameters, body, symbol },
    defaults: readDefaults(statement.parameters, parameters, context),
    result: readResult(statement, parameters, language, context),
    returnsSet: statement.returnType?.setof ?? false,
    volatility: 'volatile',
  };
  const routine = withAttributes(plain, statement.options, context);
  if (language === 'sql') await defineInSql(routine, statement, context);
  else {
    await checkInLanguage(routine, context);
    saveRoutine(routine, statement.replace, context);
  }
  return { command: 'CREATE FUNCTION' };
}
