/** `CALL load_proto` and `CALL drop_proto`, which keep the messages of `.proto` files as types. */
import type { FuncCall } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { requireSuperuser } from '../../../catalog/schema/privileges.ts';
import { mentionsType } from '../../../catalog/schema/type-copies.ts';
import { serialize } from '../../../catalog/serial.ts';
import { recordTypeOf } from '../../../catalog/schema/objects.ts';
import { sameType } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { actorOf } from '../../environment.ts';
import { allMessages, type MessageType } from '../../protobuf/messages.ts';
import { at } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { scopeFor, tableArguments } from '../scope.ts';
import { downfallOf, objectPart, type Part, usersOfType } from './dependencies.ts';
import { type Identity, typesOfMessages } from './message-types.ts';
import { notice } from './notices.ts';
import { claimName, ensureSchema, newRelation, schemaFor } from './placement.ts';
import { dropParts } from './removal.ts';
import { requireTypeName, saveType } from './types.ts';

const USAGES = {
  load_proto: {
    options: ['replace', 'import_path'],
    usage: 'a path, a glob or an array of them, then replace => true or import_path => directories',
  },
  drop_proto: { options: ['cascade'], usage: 'a path or an array of them, then cascade => true' },
};

async function argumentsOf(name: keyof typeof USAGES, call: FuncCall, context: StatementContext) {
  requireSuperuser(actorOf(context), `call ${name}`);
  const { options, usage } = USAGES[name];
  const { positional, named } = tableArguments(call, await scopeFor(call, context));
  const misuse = () => sqlError('undefinedFunction', `procedure ${name} takes ${usage}`, at(call));
  const texts = (value: Value = []) => {
    const list: readonly Value[] = Array.isArray(value) ? value : [value];
    if (list.every((item) => typeof item === 'string')) return list;
    throw misuse();
  };
  if (positional.length !== 1 || [...named.keys()].some((key) => !options.includes(key)))
    throw misuse();
  const flag = (option: string) => {
    const value = named.get(option) ?? false;
    if (typeof value === 'boolean') return value;
    throw misuse();
  };
  return { paths: texts(positional[0]), flag, list: (option: string) => texts(named.get(option)) };
}

function hasSameFields(a: MessageType, b: MessageType): boolean {
  return sameType(recordTypeOf(a), recordTypeOf(b));
}

function isSame(a: MessageType, b: MessageType): boolean {
  const [first, second] = [serialize(a.message.fields), serialize(b.message.fields)];
  return hasSameFields(a, b) && Buffer.compare(first, second) === 0;
}

/** Whether it holds or has checked values that a cast gave, which might now be others. */
function restsOnDecoding({ kind, holder, id }: Part, { catalog }: StatementContext): boolean {
  const object = catalog.current.objects.get(holder);
  if (object?.object === 'view') return object.materialized !== undefined;
  if (object?.object !== 'table' || kind === 'default') return false;
  return kind !== 'column' || object.columns.some((column) => column.id === id && column.generated);
}

/** Stored values and SQL rest on a type's fields. Fewer things rest on its numbers and enums. */
function requireReplaceable(
  old: MessageType,
  changed: MessageType,
  reloaded: ReadonlySet<number>,
  context: StatementContext,
): void {
  const catalog = context.catalog.current;
  const isExpanded = ({ holder }: Part) =>
    /^(view|function)$/.test(catalog.objects.get(holder)?.object ?? '');
  const user = hasSameFields(old, changed)
    ? allMessages(catalog)
        .filter((type) => type.id === old.id || mentionsType(type.columns, old.id))
        .flatMap(({ id }) => usersOfType(id, catalog))
        .flatMap((part) => (isExpanded(part) ? downfallOf([part], catalog).parts : part))
        .find((part) => restsOnDecoding(part, context))
    : usersOfType(old.id, catalog).find(({ holder }) => !reloaded.has(holder));
  if (!user) return;
  const message = `cannot replace message "${old.name}" because ${user.description} uses it`;
  throw sqlError('dependentObjectsExist', message, {
    hint: 'Drop that first, and create it again afterwards. If it is a message, load its file in the same call.',
  });
}

export async function runLoadProto(call: FuncCall, context: StatementContext): Promise<Completion> {
  const { paths, flag, list } = await argumentsOf('load_proto', call, context);
  const replaces = flag('replace');
  const schema = await schemaFor({}, context);
  const protos = await context.connectors.files.readProtos(paths, list('import_path'), context);
  const present = allMessages(context.catalog.current).filter((type) => type.schema === schema.id);
  const olds = new Map(present.map((type) => [type.name, type]));
  const identities = new Map<string, Identity>(olds);
  for (const name of protos.messages.keys()) {
    if (olds.has(name)) continue;
    requireTypeName(schema.id, name, context);
    claimName(schema.id, name, false, context);
    const relation = await newRelation(schema.id, name, context);
    identities.set(name, { ...relation, object: 'type', arrayId: await context.catalog.newId() });
  }
  const { types, encoded } = typesOfMessages(protos, identities);
  const gone = present.filter(
    ({ name, message }) =>
      replaces && protos.files.includes(message.file) && !protos.messages.has(name),
  );
  const reloaded = new Set([...types, ...gone].map(({ id }) => id));
  const changed = types.filter((type) => {
    const old = olds.get(type.name);
    if (!old) return true;
    context.catalog.use(old.id);
    if (isSame(old, type)) return old.message.file !== type.message.file;
    if (!replaces) {
      throw sqlError(
        'duplicateObject',
        `message "${type.name}" is already loaded, with another definition`,
        {
          hint: 'To replace it, add replace => true.',
        },
      );
    }
    requireReplaceable(old, type, reloaded, context);
    return true;
  });
  ensureSchema(schema, context);
  for (const type of changed) saveType(type, context);
  if (gone.length > 0) await dropParts(gone.map(objectPart), 'DROP_RESTRICT', context);
  if (protos.messages.size === 0) notice(context, 'no message with fields is declared there');
  if (encoded.length > 0) {
    notice(context, `recursive or very large messages stay bytea in ${encoded.join(', ')}`, {
      detail: "Cast such a field to its message's type to decode one more level.",
    });
  }
  return { command: 'CALL' };
}

export async function runDropProto(call: FuncCall, context: StatementContext): Promise<Completion> {
  const { paths, flag } = await argumentsOf('drop_proto', call, context);
  const all = allMessages(context.catalog.current);
  const targets = new Set<MessageType>();
  for (const path of paths) {
    const file = await context.connectors.files.realPath(path);
    const own = all.filter(({ message }) => message.file === file);
    if (own.length === 0) throw sqlError('undefinedObject', `no message is loaded from "${path}"`);
    for (const type of own) targets.add(type);
  }
  await dropParts(
    [...targets].map(objectPart),
    flag('cascade') ? 'DROP_CASCADE' : 'DROP_RESTRICT',
    context,
  );
  return { command: 'CALL' };
}
