/** Finds the function that a DDL statement names. */
import type { Node } from 'libpg-query';
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../catalog/schema/objects.ts';
import { owns, requireOwner } from '../../../catalog/schema/privileges.ts';
import { inputKey, shownSignature } from '../../../catalog/schema/routines.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { routinesOnPath } from '../../sql/bind/routines/lookup.ts';
import { overloadsOf } from '../../sql/functions/registry.ts';
import { expect, namesOf } from '../../sql/parse.ts';
import { failOrSkip } from '../ddl/notices.ts';
import { declaredType } from './signatures.ts';

export type RoutineKind = 'function' | 'aggregate' | 'routine';

export function isRoutineKind(word: string): word is RoutineKind {
  return word === 'function' || word === 'aggregate' || word === 'routine';
}

/** With no list of types, the name must be unique. As in PostgreSQL, `FUNCTION` finds aggregates too. */
export function requireRoutine(
  node: Node | undefined,
  kind: RoutineKind,
  environment: Environment,
) {
  const { objname, objargs = [], args_unspecified: isBare } = expect(node, 'ObjectWithArgs');
  const names = namesOf(objname);
  const name = names.join('.');
  const parameters = objargs.map((type) => ({
    ...({ name: '', mode: 'in' } as const),
    ...declaredType(expect(type, 'TypeName'), 'sql', environment),
  }));
  const [found, ...others] = routinesOnPath(names, environment)
    .map(({ routine }) => routine)
    .filter((routine) => isBare === true || inputKey(routine) === inputKey({ parameters }));
  const noun = kind === 'aggregate' ? kind : 'function';
  if (!found) {
    const shown = isBare ? `"${name}"` : shownSignature({ name, parameters });
    const isBuiltIn = overloadsOf(name.replace(/^pg_catalog\./, '')).length > 0;
    const hint = isBuiltIn ? 'The built-in functions of this name cannot be changed.' : undefined;
    throw sqlError('undefinedFunction', `${noun} ${shown} does not exist`, { hint });
  }
  if (others.some((other) => inputKey(other) !== inputKey(found))) {
    throw sqlError('ambiguousFunction', `${noun} name "${name}" is not unique`, {
      hint: 'Specify the argument list to select the function unambiguously.',
    });
  }
  if (kind === 'aggregate' && !found.aggregate)
    throw sqlError('wrongObjectType', `function ${shownSignature(found)} is not an aggregate`);
  return found;
}

export function ownedRoutine(node: Node | undefined, kind: RoutineKind, environment: Environment) {
  const routine = requireRoutine(node, kind, environment);
  requireOwner(actorOf(environment), routine);
  return routine;
}

export function refuseAggregate({ name, aggregate }: RoutineDefinition, hint?: string): void {
  if (aggregate) throw sqlError('wrongObjectType', `"${name}" is an aggregate function`, { hint });
}

export function routineToDrop(
  node: Node,
  kind: RoutineKind,
  ifExists: boolean | undefined,
  environment: Environment,
): RoutineDefinition[] {
  let routine: RoutineDefinition;
  try {
    routine = requireRoutine(node, kind, environment);
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    failOrSkip(
      error,
      ifExists && (error.is('undefinedFunction') || error.is('undefinedObject')),
      environment,
    );
    return [];
  }
  if (kind === 'function')
    refuseAggregate(routine, 'Use DROP AGGREGATE to drop aggregate functions.');
  const actor = actorOf(environment);
  // A schema's owner may drop whatever is in it.
  if (!owns(actor, actor.catalog.get('schema', routine.schema))) requireOwner(actor, routine);
  return [routine];
}
