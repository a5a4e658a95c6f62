/** Gives declared messages their composite types. */
import {
  type FieldEncoding,
  FORM_TYPES,
  isScalarKind,
  SCALAR_TYPES,
} from '../../../catalog/schema/messages.ts';
import { recordTypeOf, type TypeDefinition } from '../../../catalog/schema/objects.ts';
import { arrayOf, BYTEA, type Field, recordOf, type SqlType } from '../../../catalog/types.ts';
import type { DeclaredMessage, Protos } from '../../file-access.ts';
import type { MessageType } from '../../protobuf/messages.ts';
import { required } from '../../sql/parse.ts';
import { isBounded } from './types.ts';

export type Identity = Omit<TypeDefinition, 'columns' | 'message'>;

export interface MessageTypes {
  /** Each comes after those inside it. */
  readonly types: readonly MessageType[];
  /** The fields that stay `bytea`, by their full names. */
  readonly encoded: readonly string[];
}

/**
 * A field through which a message can come to contain itself stays encoded, and so does one that
 * would take a type past its bounds. So a message has one type wherever it appears. A map keeps its
 * entries, whose values are then what stays encoded.
 */
export function typesOfMessages(
  { messages }: Protos,
  identities: ReadonlyMap<string, Identity>,
): MessageTypes {
  const types = new Map<string, MessageType>();
  const encoded: string[] = [];

  function contains(outer: string, inner: string): boolean {
    const reached = new Set([outer]);
    for (const name of reached) {
      for (const { of } of required(messages.get(name)).fields) if (of) reached.add(of);
    }
    return reached.has(inner);
  }

  /** Nothing, for a message that cannot be written out here. */
  function elementOf(
    { kind, of = '', collection }: DeclaredMessage['fields'][number],
    owner: string,
  ): SqlType | undefined {
    if (kind !== 'message') return isScalarKind(kind) ? SCALAR_TYPES[kind] : FORM_TYPES[kind];
    return collection !== 'map' && contains(of, owner) ? undefined : recordTypeOf(typeOf(of));
  }

  function typeOf(name: string): MessageType {
    const known = types.get(name);
    if (known) return known;
    const { file, fields: declared } = required(messages.get(name));
    const columns: Field[] = declared.map((field) => ({ name: field.name, type: BYTEA }));
    const fields = declared.map((field, place): FieldEncoding => {
      const { name: fieldName, of, ...encoding } = field;
      const put = (type: SqlType) => {
        columns[place] = { name: fieldName, type: field.collection ? arrayOf(type) : type };
      };
      const element = elementOf(field, name);
      if (element) put(element);
      if (element && (!of || isBounded(recordOf(columns)))) return encoding;
      put(BYTEA);
      encoded.push(`${name}.${fieldName}`);
      return { ...encoding, kind: 'encoded', collection: field.collection && 'list' };
    });
    const type = { ...required(identities.get(name)), columns, message: { file, fields } };
    types.set(name, type);
    return type;
  }

  for (const name of messages.keys()) typeOf(name);
  return { types: [...types.values()], encoded };
}
