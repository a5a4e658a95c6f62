/** `CREATE AGGREGATE`. */
import type { DefineStmt, Node } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import type {
  AggregateParts,
  DeclaredType,
  RoutineParameter,
  SupportFunction,
} from '../../../catalog/schema/routines.ts';
import { arrayOf, INT4, type SqlType, typeName } from '../../../catalog/types.ts';
import { actorOf } from '../../environment.ts';
import { nth } from '../../plan/build.ts';
import { describeAggregate, finish, stepArguments } from '../../sql/bind/routines/aggregates.ts';
import { chooseRoutine } from '../../sql/bind/routines/choice.ts';
import { routinesOnPath } from '../../sql/bind/routines/lookup.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import { overloadsOf } from '../../sql/functions/registry.ts';
import { at, expect, match, namesOf, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { objectWord } from '../ddl/lookup.ts';
import { readOptions } from '../options.ts';
import { scopeFor } from '../scope.ts';
import { newRoutine, saveRoutine } from './saving.ts';
import { checkParameters, declaredType, invalidDefinition, readParameters } from './signatures.ts';

const CLAUSES = ['sfunc', 'stype', 'initcond', 'combinefunc', 'finalfunc', 'basetype'];

/** They advise PostgreSQL's planner, and change no answer. */
const ADVICE = ['parallel', 'sspace', 'sortop', 'finalfunc_modify'];

type Clauses = ReadonlyMap<string, Node | undefined>;

function readClauses({ definition = [] }: DefineStmt): Clauses {
  return new Map(
    definition.map((node) => {
      const clause = expect(node, 'DefElem');
      const name = required(clause.defname);
      if (CLAUSES.includes(name) || ADVICE.includes(name)) return [name, clause.arg];
      throw unsupported(`the aggregate attribute ${name}`, at(clause));
    }),
  );
}

function namesIn(node: Node | undefined): Node[] | undefined {
  return match(node, 'String') && node ? [node] : match(node, 'TypeName')?.names;
}

function typeIn(clauses: Clauses, name: string, context: StatementContext): DeclaredType {
  const node = clauses.get(name);
  const names = namesIn(node);
  if (!names) throw invalidDefinition(`aggregate ${name} must be specified`);
  return declaredType(match(node, 'TypeName') ?? { names }, 'internal', context);
}

function parametersOf(statement: DefineStmt, clauses: Clauses, context: StatementContext) {
  if (statement.oldstyle) {
    const type = typeIn(clauses, 'basetype', context);
    const parameter: RoutineParameter = { name: '', mode: 'in', ...type };
    return type.generic === 'any' ? [] : [parameter];
  }
  const [list, direct] = statement.args ?? [];
  if (match(direct, 'Integer')?.ival !== -1) throw unsupported('an ordered-set aggregate');
  const parameters = readParameters(match(list, 'List')?.items, 'internal', context);
  checkParameters(parameters);
  if (parameters.some(({ generic }) => generic === 'anytable'))
    throw invalidDefinition('an aggregate cannot take a table');
  return parameters;
}

/** A generic aggregate is checked as if it were called on integers. */
function sampleOf({ type, generic }: DeclaredType): SqlType {
  if (!generic) return type;
  return generic === 'anyarray' ? arrayOf(INT4) : INT4;
}

function supportFunction(names: string[], types: readonly SqlType[], { binder }: Scope) {
  const { environment } = binder;
  const name = names.join('.').replace(/^pg_catalog\./, '');
  const offered = { routines: routinesOnPath(names, environment), builtIn: overloadsOf(name) };
  const args = stepArguments(types).map((expr) => ({ expr }));
  const routine = chooseRoutine(name, offered, args, binder, {})?.routine;
  if (!routine) return { name };
  if (routine.aggregate)
    throw sqlError('wrongObjectType', `function ${name} is an aggregate function`);
  if (routine.returnsSet) throw sqlError('datatypeMismatch', `function ${name} returns a set`);
  requirePrivilege(actorOf(environment), 'EXECUTE', routine);
  return { name: routine.name, id: routine.id };
}

export async function runDefine(
  statement: DefineStmt,
  context: StatementContext,
): Promise<Completion> {
  if (statement.kind !== 'OBJECT_AGGREGATE')
    throw unsupported(`CREATE ${objectWord(statement.kind).toUpperCase()}`);
  const clauses = readClauses(statement);
  const scope = await scopeFor(undefined, context);
  const parameters = parametersOf(statement, clauses, context);
  const state = typeIn(clauses, 'stype', context);
  const [stateType, inputs] = [sampleOf(state), parameters.map(sampleOf)];
  const support = (clause: string, others: readonly SqlType[]): SupportFunction | undefined => {
    const names = namesIn(clauses.get(clause));
    return names && supportFunction(namesOf(names), [stateType, ...others], scope);
  };
  const transition = support('sfunc', inputs);
  if (!transition) throw invalidDefinition('aggregate sfunc must be specified');
  const aggregate: AggregateParts = {
    state,
    initial: readOptions(statement.definition).get('initcond')?.toString(),
    transition,
    combine: support('combinefunc', [stateType]),
    final: support('finalfunc', []),
  };
  const routine: RoutineDefinition = {
    ...(await newRoutine(statement.defnames, context)),
    ...{ parameters, aggregate, result: state, language: 'internal', volatility: 'immutable' },
  };
  const args = stepArguments(inputs).map((expr) => ({ expr }));
  const described = describeAggregate({ routine, args, typeOf: sampleOf }, aggregate, scope);
  const startsFromInput = described.transitions.step.isStrict && aggregate.initial === undefined;
  if (startsFromInput && (!inputs[0] || typeName(inputs[0]) !== typeName(stateType))) {
    throw invalidDefinition(
      'must not omit initial value when transition function is strict and transition type is not compatible with input type',
    );
  }
  const { type } = finish(aggregate, nth(stepArguments([stateType]), 0), scope);
  const { id } = aggregate.final ?? {};
  const declared =
    id === undefined ? undefined : context.catalog.current.get('function', id).result;
  const result = aggregate.final ? (declared ?? { type }) : state;
  saveRoutine({ ...routine, result }, statement.replace, context);
  return { command: 'CREATE AGGREGATE' };
}
