/**
 * From parsed `.proto` files to their messages. Names are resolved here, by the language's rules:
 * protobufjs also looks into scopes that a field cannot see, and may find another type there.
 */
import protobuf, {
  type Enum,
  type Field,
  type NamespaceBase,
  type ReflectionObject,
  type Type,
} from 'protobufjs';
import {
  type FieldEncoding,
  type Form,
  isScalarKind,
  type ScalarKind,
  zeroOf,
} from '../../../catalog/schema/messages.ts';
import type { DeclaredMessage, Protos } from '../../../engine/file-access.ts';
import type { Bounds } from '../confinement.ts';
import { defaultOf } from './defaults.ts';
import { invalidProto, parseProtos, type Proto } from './sources.ts';

type DeclaredField = DeclaredMessage['fields'][number];

interface Found<Item> {
  readonly item: Item;
  readonly proto: Proto;
}

const MAX_FIELD_NUMBER = 2 ** 29 - 1;

const wrapped = (kind: ScalarKind) => ({ kind, isWrapped: true });
const form = (kind: Form) => ({ kind });

const WELL_KNOWN = new Map<string, Pick<FieldEncoding, 'kind' | 'isWrapped'>>(
  Object.entries({
    Timestamp: form('timestamp'),
    Duration: form('duration'),
    Struct: form('struct'),
    ListValue: form('list'),
    Value: form('value'),
    DoubleValue: wrapped('double'),
    FloatValue: wrapped('float'),
    Int64Value: wrapped('int64'),
    UInt64Value: wrapped('uint64'),
    Int32Value: wrapped('int32'),
    UInt32Value: wrapped('uint32'),
    BoolValue: wrapped('bool'),
    StringValue: wrapped('string'),
    BytesValue: wrapped('bytes'),
  }).map(([name, encoding]) => [`google.protobuf.${name}`, encoding]),
);

function nameOf(object: ReflectionObject): string {
  return object.fullName.slice(1);
}

/** What an edition's option says for a field, there or further out. A file's is on its messages. */
function featureOf(object: ReflectionObject | null, name: string): unknown {
  const features = object?.options?.features as Record<string, unknown> | undefined;
  return object ? (features?.[name] ?? featureOf(object.parent, name)) : undefined;
}

/** protobufjs gives the edition of a file's outermost declarations, unless that is proto3. */
function isProto3(type: Type): boolean {
  return type.parent instanceof protobuf.Type ? isProto3(type.parent) : !type.toJSON().edition;
}

class Schema {
  readonly messages = new Map<string, DeclaredMessage>();
  readonly #types = new Map<string, Found<Type | Enum>>();
  /** By the message that they extend. */
  readonly #extensions = new Map<string, Found<Field>[]>();

  constructor(protos: readonly Proto[]) {
    const extensions: Found<Field>[] = [];
    const gather = (scope: NamespaceBase, proto: Proto): void => {
      for (const item of scope.nestedArray) {
        if (item instanceof protobuf.Field) extensions.push({ item, proto });
        if (item instanceof protobuf.Type || item instanceof protobuf.Enum)
          this.#add({ item, proto });
        if (item instanceof protobuf.Namespace) gather(item, proto);
      }
    };
    for (const proto of protos) gather(proto.root, proto);
    for (const found of extensions) {
      const name = nameOf(this.#resolve(found.item.extend ?? '', found));
      this.#extensions.set(name, [...(this.#extensions.get(name) ?? []), found]);
    }
  }

  /** Those of the named files, and then whichever those use. */
  declareAll(): void {
    const needed = new Set(
      [...this.#types].flatMap(([name, { proto }]) => (proto.isNamed ? name : [])),
    );
    for (const name of needed) {
      const found = this.#types.get(name);
      if (found?.item instanceof protobuf.Type) this.#declare(found.item, found.proto);
      for (const { of } of this.messages.get(name)?.fields ?? []) if (of) needed.add(of);
    }
  }

  #add(found: Found<Type | Enum>): void {
    const name = nameOf(found.item);
    const other = this.#types.get(name);
    if (!other) this.#types.set(name, found);
    // A project may keep its own copies of the built-in files.
    else if (!name.startsWith('google.protobuf.'))
      throw invalidProto(found.proto, `${name} is also declared in "${other.proto.name}"`);
  }

  #resolve(name: string, { item, proto }: Found<Field>): Type | Enum {
    const scopes = nameOf(item).split('.');
    for (let depth = name.startsWith('.') ? 0 : scopes.length - 1; depth >= 0; depth--) {
      const found = this.#types.get([...scopes.slice(0, depth), name.replace(/^\./, '')].join('.'));
      if (found) return found.item;
    }
    throw invalidProto(proto, `field ${nameOf(item)} names ${name}, which is not declared`);
  }

  #fieldsOf(type: Type): Found<Field>[] {
    const name = nameOf(type);
    const proto = this.#types.get(name)?.proto as Proto;
    const own = type.fieldsArray.filter((field) => !field.declaringField && !field.extend);
    return [...own.map((item) => ({ item, proto })), ...(this.#extensions.get(name) ?? [])];
  }

  #declare(type: Type, proto: Proto): void {
    const isImplicit = isProto3(type);
    const numbers = new Set<number>();
    const fields = this.#fieldsOf(type).map((found) => {
      const { id } = found.item;
      if (id < 1 || id > MAX_FIELD_NUMBER || numbers.has(id))
        throw invalidProto(found.proto, `field ${nameOf(found.item)} cannot have the number ${id}`);
      numbers.add(id);
      return this.#field(found, isImplicit);
    });
    const name = nameOf(type);
    if (fields.length > 0) this.messages.set(name, { name, file: proto.path, fields });
  }

  /** One value of the field's type, and what such a scalar is when nothing has set it. */
  #element(found: Found<Field>): Omit<DeclaredField, 'name' | 'number'> {
    const { type } = found.item;
    if (isScalarKind(type) && type !== 'enum') return { kind: type, absent: zeroOf(type) };
    const target = this.#resolve(type, found);
    if (target instanceof protobuf.Enum) {
      const values = Object.entries(target.values);
      // Of aliases, the first is the name.
      const names = Object.fromEntries(values.toReversed().map(([name, value]) => [value, name]));
      return { kind: 'enum', names, absent: values[0]?.[0] };
    }
    const of = nameOf(target);
    return (
      WELL_KNOWN.get(of) ??
      (this.#fieldsOf(target).length > 0 ? { kind: 'message', of } : { kind: 'empty' })
    );
  }

  #field(found: Found<Field>, isImplicit: boolean): DeclaredField {
    const { item: field } = found;
    const { absent: zero, ...element } = this.#element(found);
    if (field instanceof protobuf.MapField) {
      const value = {
        ...element,
        ...(zero === undefined ? { isImplied: true } : { absent: zero }),
      };
      const of = this.#declareEntry(field, found.proto, value);
      return { name: field.name, number: field.id, kind: 'message', collection: 'map', of };
    }
    const isLegacyGroup =
      zero === undefined && Reflect.get(this.#resolve(field.type, found), 'group') === true;
    const isGroup =
      isLegacyGroup || (zero === undefined && featureOf(field, 'message_encoding') === 'DELIMITED');
    const name = field.extend
      ? nameOf(field)
      : isLegacyGroup
        ? field.name.toLowerCase()
        : field.name;
    const head = { name, number: field.id, ...element, ...(isGroup && { isGroup }) };
    if (field.repeated) return { ...head, collection: 'list' };
    if (field.partOf)
      return {
        ...head,
        rivals: field.partOf.fieldsArray.flatMap(({ id }) => (id === field.id ? [] : id)),
      };
    const hasNoPresence =
      !field.extend && (isImplicit || featureOf(field, 'field_presence') === 'IMPLICIT');
    return { ...head, absent: hasNoPresence ? zero : this.#default(found, element) };
  }

  #default(found: Found<Field>, { kind, names }: Pick<FieldEncoding, 'kind' | 'names'>) {
    const { item: field, proto } = found;
    const literal = proto.literals[field.options?.default as number];
    if (literal === undefined) return undefined;
    const value = isScalarKind(kind) ? defaultOf(kind, literal) : undefined;
    const named = names?.[(this.#resolve(field.type, found) as Enum).values[literal] ?? NaN];
    if (names ? named : value !== undefined) return named ?? value;
    throw invalidProto(proto, `field ${nameOf(field)} cannot have the default ${literal}`);
  }

  /** On the wire a map is a list of these, under the name that `protoc` gives them. */
  #declareEntry(
    field: protobuf.MapField,
    proto: Proto,
    value: Omit<DeclaredField, 'name' | 'number'>,
  ): string {
    const capitalized = field.name.replace(/(?:^|_)+(.)/g, (_, letter: string) =>
      letter.toUpperCase(),
    );
    const name = `${nameOf(field.parent as Type)}.${capitalized}Entry`;
    if (this.#types.has(name) || this.messages.has(name))
      throw invalidProto(proto, `map ${nameOf(field)} needs the name ${name}, which is taken`);
    const kind = field.keyType as ScalarKind;
    const key = { name: 'key', number: 1, kind, absent: zeroOf(kind) };
    this.messages.set(name, {
      name,
      file: proto.path,
      fields: [key, { name: 'value', number: 2, ...value }],
    });
    return name;
  }
}

export async function readProtos(
  bounds: Bounds,
  patterns: readonly string[],
  importPath: readonly string[],
  signal: AbortSignal,
): Promise<Protos> {
  const protos = await parseProtos(bounds, patterns, importPath, signal);
  const schema = new Schema(protos);
  schema.declareAll();
  return {
    files: protos.flatMap(({ isNamed, path }) => (isNamed ? path : [])),
    messages: schema.messages,
  };
}
