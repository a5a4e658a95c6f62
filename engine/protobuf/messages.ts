/** Finds loaded messages in the catalog, and writes out what a worker needs to decode them. */
import { sqlError } from '../../catalog/errors.ts';
import type { Layout, MessageEncoding } from '../../catalog/schema/messages.ts';
import type { TypeDefinition } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { baseOf, compositeOf, type SqlType } from '../../catalog/types.ts';
import type { Environment } from '../environment.ts';
import { searchPath } from '../names.ts';
import { nth } from '../plan/build.ts';
import { meantBy } from '../sql/identifiers.ts';
import { nearMiss } from '../sql/near-miss.ts';

export type MessageType = TypeDefinition & { readonly message: MessageEncoding };

export function allMessages(catalog: CatalogSnapshot): MessageType[] {
  return catalog.all('type').filter((type): type is MessageType => type.message !== undefined);
}

function soleMeant(name: string, types: readonly MessageType[], { catalog }: Environment) {
  const exact = types.filter((type) => type.name === name);
  const [type, another] = exact.length > 0 ? exact : meantBy(name.toLowerCase(), types);
  if (another) throw sqlError('ambiguousAlias', `message name "${name}" is ambiguous`);
  if (type) catalog.use(type.id);
  return type;
}

/** Along the search path, by its full name, in any letter case where that is unambiguous. */
export function findMessage(name: string, environment: Environment): MessageType | undefined {
  const catalog = environment.catalog.current;
  const all = allMessages(catalog);
  for (const schemaName of all.length > 0 ? searchPath(environment) : []) {
    const id = catalog.schema(schemaName)?.id;
    const type = soleMeant(
      name,
      all.filter(({ schema }) => schema === id),
      environment,
    );
    if (type) return type;
  }
  return undefined;
}

/** For a file's option. A foreign table serves sessions with any search path, so all schemas count. */
export function requireMessage(name: string, environment: Environment): MessageType {
  const catalog = environment.catalog.current;
  const all = allMessages(catalog).filter(({ schema }) => !catalog.get('schema', schema).temporary);
  const type = findMessage(name, environment) ?? soleMeant(name, all, environment);
  if (type) return type;
  const names = all.map((each) => each.name);
  const full = names.find((each) => each.endsWith(`.${name}`));
  throw sqlError('undefinedObject', `message "${name}" is not loaded`, {
    hint: full
      ? `Give its full name, such as "${full}".`
      : (nearMiss(name, names).hint ?? "Load its definition with CALL load_proto('file.proto')."),
  });
}

/** Nothing, unless the type is a message's, or an array of one. */
export function layoutOf(type: SqlType, environment: Environment): Layout | undefined {
  const { catalog } = environment;
  const id = compositeOf(baseOf(type))?.id;
  const found = id === undefined ? undefined : catalog.current.objects.get(id);
  if (found?.object !== 'type' || !found.message) return undefined;
  catalog.use(found.id);
  const fields = found.message.fields.map((field, place) => {
    const column = nth(found.columns, place);
    return { ...field, name: column.name, message: layoutOf(column.type, environment) };
  });
  return { name: found.name, fields };
}
