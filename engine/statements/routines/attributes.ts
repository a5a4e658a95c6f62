/** Reads the clauses that `CREATE FUNCTION` and `ALTER FUNCTION` share. */
import type { Node, VariableSetStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import type { Volatility } from '../../../catalog/schema/routines.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { requireServer } from '../../names.ts';
import { LANGUAGES } from '../../sql/functions/user/languages.ts';
import { quoteIdentifier } from '../../sql/identifiers.ts';
import { at, expect, match, required } from '../../sql/parse.ts';

/** They advise PostgreSQL's planner, and change no answer. */
const ADVICE = ['rows', 'parallel', 'leakproof'];

function textOf(node: Node): string {
  const { sval, ival, fval } = expect(node, 'A_Const');
  return ival ? String(ival.ival ?? 0) : (fval?.fval ?? sval?.sval ?? '');
}

function costOf(node: Node): number {
  const cost = Number(match(node, 'Float')?.fval ?? match(node, 'Integer')?.ival);
  if (cost > 0 && cost < 2 ** 128) return cost;
  throw sqlError('invalidParameterValue', 'COST must be positive');
}

function withSetting(
  routine: RoutineDefinition,
  { kind, name = '', args = [] }: VariableSetStmt,
  environment: Environment,
): RoutineDefinition {
  if (kind === 'VAR_RESET_ALL') return { ...routine, options: {}, server: undefined };
  const known = LANGUAGES[routine.language]?.options ?? ['search_path'];
  if (!known.includes(name)) {
    const hint = known.length > 0 ? `It can set ${known.join(', ')}.` : undefined;
    throw unsupported(`SET ${name} on a function in ${routine.language}`, { hint });
  }
  const others = Object.entries(routine.options).filter(([each]) => each !== name);
  const unset = { ...routine, options: Object.fromEntries(others) };
  if (kind === 'VAR_RESET' || kind === 'VAR_SET_DEFAULT')
    return name === 'server' ? { ...unset, server: undefined } : unset;
  const isPath = name === 'search_path';
  if (kind === 'VAR_SET_CURRENT' && !isPath) throw unsupported(`SET ${name} FROM CURRENT`);
  const values = kind === 'VAR_SET_CURRENT' ? environment.settings.search_path : args.map(textOf);
  const value = (isPath ? values.map(quoteIdentifier) : values).join(', ');
  if (name !== 'server') return { ...unset, options: { ...unset.options, [name]: value } };
  const server = requireServer(value, environment);
  requirePrivilege(actorOf(environment), 'USAGE', server);
  return { ...unset, server: server.id };
}

/** Passes over `AS` and `LANGUAGE`. */
export function withAttributes(
  given: RoutineDefinition,
  nodes: readonly Node[] = [],
  environment: Environment,
): RoutineDefinition {
  const seen = new Set<string>();
  return nodes.reduce((routine, node): RoutineDefinition => {
    const clause = expect(node, 'DefElem');
    const { defname: name = '', arg } = clause;
    if (name === 'set') return withSetting(routine, expect(arg, 'VariableSetStmt'), environment);
    if (seen.has(name))
      throw sqlError('syntaxError', 'conflicting or redundant options', at(clause));
    seen.add(name);
    const isOn = () => expect(arg, 'Boolean').boolval === true;
    if (name === 'strict') return { ...routine, strict: isOn() };
    if (name === 'security' && isOn()) throw unsupported('SECURITY DEFINER', at(clause));
    if (name === 'volatility')
      return { ...routine, volatility: required(expect(arg, 'String').sval) as Volatility };
    if (name === 'cost') return { ...routine, cost: costOf(required(arg)) };
    if (['as', 'language', 'security', ...ADVICE].includes(name)) return routine;
    throw unsupported(`${name.toUpperCase()} on a function`, at(clause));
  }, given);
}
