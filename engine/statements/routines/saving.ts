/** Puts a new function or aggregate in the catalog, or in the place of an old one. */
import { isDeepStrictEqual } from 'node:util';
import type { Node } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  EVERYONE,
  type RoutineDefinition,
  type StoredExpression,
} from '../../../catalog/schema/objects.ts';
import { requireOwner } from '../../../catalog/schema/privileges.ts';
import { inputKey, inputsOf, outputsOf, shownSignature } from '../../../catalog/schema/routines.ts';
import type { CatalogSnapshot } from '../../../catalog/schema/snapshot.ts';
import { deserialize, serialize } from '../../../catalog/serial.ts';
import { typeName } from '../../../catalog/types.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { qualifiedName } from '../../names.ts';
import { namesOf, required } from '../../sql/parse.ts';
import { expressionsWhere } from '../ddl/dependencies.ts';
import { ensureSchema, newRelation, schemaFor } from '../ddl/placement.ts';

/** What every new routine starts with. As in PostgreSQL, everyone may call it. */
export async function newRoutine(names: readonly Node[] | undefined, environment: Environment) {
  const name = qualifiedName(namesOf(names));
  const schema = await schemaFor(name, environment);
  ensureSchema(schema, environment);
  return {
    ...(await newRelation(schema.id, required(name.relname), environment)),
    object: 'function',
    grants: [{ grantee: EVERYONE, privileges: ['EXECUTE'] }],
    defaults: [],
    returnsSet: false,
    body: '',
    strict: false,
    options: {},
  } as const;
}

function resultKey(routine: RoutineDefinition): string {
  const outputs = outputsOf(routine);
  const parts = outputs.length > 1 ? outputs : [{ ...routine.result, name: '' }];
  const keys = parts.map(({ name, type, generic, rowOf }) => [
    name,
    generic ?? rowOf ?? typeName(type),
  ]);
  return JSON.stringify([routine.returnsSet, keys]);
}

/** What calls the old one must go on working. */
function requireCompatible(old: RoutineDefinition, routine: RoutineDefinition): void {
  if (!old.aggregate !== !routine.aggregate) {
    throw sqlError('wrongObjectType', 'cannot change routine kind', {
      detail: `"${old.name}" is ${old.aggregate ? 'an aggregate function' : 'a function'}.`,
    });
  }
  const refusal = (message: string) =>
    sqlError('invalidFunctionDefinition', message, { hint: 'Drop it first.' });
  if (resultKey(old) !== resultKey(routine))
    throw refusal('cannot change return type of existing function');
  const inputs = inputsOf(routine);
  const renamed = inputsOf(old).find(({ name }, place) => name && name !== inputs[place]?.name);
  if (renamed) throw refusal(`cannot change name of input parameter "${renamed.name}"`);
  if (routine.defaults.length < old.defaults.length)
    throw refusal('cannot remove parameter defaults from existing function');
}

/** An index, a generated column or a table's option would no longer agree with its rows. */
function requireUnfrozen(
  old: RoutineDefinition,
  routine: RoutineDefinition,
  catalog: CatalogSnapshot,
) {
  const isOn = ({ isFrozen, routines = [] }: StoredExpression) =>
    isFrozen === true && routines.some(({ id }) => id === old.id);
  const [user] = expressionsWhere(isOn, catalog);
  const stored = (each: RoutineDefinition) => deserialize(serialize(each));
  if (!user || isDeepStrictEqual(stored(old), stored(routine))) return;
  const message = `cannot change function ${shownSignature(old)} because ${user.description} depends on it`;
  throw sqlError('dependentObjectsExist', message, {
    detail: 'Stored rows rest on what it returns.',
    hint: `Drop ${user.description}, change the function, and make that again.`,
  });
}

/** Returns it as it is saved: one that replaces another keeps that one's id, owner and grants. */
export function saveRoutine(
  routine: RoutineDefinition,
  replaces: boolean | undefined,
  environment: Environment,
): RoutineDefinition {
  const { catalog } = environment;
  const old = catalog.current
    .routinesNamed(routine.name)
    .find((each) => each.schema === routine.schema && inputKey(each) === inputKey(routine));
  let saved = routine;
  if (old && replaces) {
    requireOwner(actorOf(environment), old);
    requireCompatible(old, routine);
    const { id, owner, grants, comment } = old;
    saved = { ...routine, id, owner, grants, comment };
    requireUnfrozen(old, saved, catalog.current);
  }
  if (saved.server !== undefined) catalog.use(saved.server);
  catalog.put(saved);
  return saved;
}
