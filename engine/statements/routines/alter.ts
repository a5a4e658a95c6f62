/** `ALTER FUNCTION`, `ALTER AGGREGATE` and `ALTER ROUTINE`. */
import type { AlterFunctionStmt, AlterObjectSchemaStmt, RenameStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { objectWord } from '../ddl/lookup.ts';
import { requireSchema } from '../ddl/placement.ts';
import { withAttributes } from './attributes.ts';
import { checkInLanguage } from './create-function.ts';
import { isRoutineKind, ownedRoutine, refuseAggregate, type RoutineKind } from './lookup.ts';
import { saveRoutine } from './saving.ts';

const done = (kind: RoutineKind): Completion => ({ command: `ALTER ${kind.toUpperCase()}` });

export async function runAlterFunction(
  { objtype, func, actions }: AlterFunctionStmt,
  context: StatementContext,
): Promise<Completion> {
  const kind = objectWord(objtype);
  if (!isRoutineKind(kind)) throw unsupported(`ALTER ${kind.toUpperCase()}`);
  const old = ownedRoutine({ ObjectWithArgs: required(func) }, kind, context);
  refuseAggregate(old);
  const routine = withAttributes(old, actions, context);
  await checkInLanguage(routine, context);
  saveRoutine(routine, true, context);
  return done(kind);
}

export function renameRoutine(
  { object, newname }: RenameStmt,
  kind: RoutineKind,
  context: StatementContext,
): Completion {
  const routine = ownedRoutine(object, kind, context);
  const { catalog } = context;
  requirePrivilege(actorOf(context), 'CREATE', catalog.current.get('schema', routine.schema));
  catalog.put({ ...routine, name: required(newname) });
  return done(kind);
}

export function moveRoutine(
  { object, newschema: target = '' }: AlterObjectSchemaStmt,
  kind: RoutineKind,
  context: StatementContext,
): Completion {
  const routine = ownedRoutine(object, kind, context);
  const { catalog } = context;
  const schema = target === 'pg_temp' ? undefined : requireSchema(target, context);
  if (!schema || schema.temporary || catalog.current.get('schema', routine.schema).temporary)
    throw sqlError('featureNotSupported', 'cannot move objects into or out of temporary schemas');
  requirePrivilege(actorOf(context), 'CREATE', schema);
  catalog.put({ ...routine, schema: schema.id });
  return done(kind);
}
