/** Functions that fill a record's fields by name: from JSON, or from a file's own records. */
import { sqlError } from '../../../catalog/errors.ts';
import { baseOf, type Field, type SqlType, TEXT, typeName } from '../../../catalog/types.ts';
import { jsonFormatter } from '../../../catalog/values/format.ts';
import { type JsonNode, parseJsonTree, unquoteJson } from '../../../catalog/values/json-tree.ts';
import type { TextSettings, Value } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { castValue } from '../casts.ts';
import {
  type CallSite,
  type FunctionDefinition,
  sameAsFirst,
  scalar,
  setReturning,
} from './definition.ts';

export const BY_NAME = ':by_name(any)';

/** For each of `to`, the place in `from` of its name, in any letter case if need be, or -1. */
export function placesByName(from: readonly Field[], to: readonly Field[]): number[] {
  const spare = from.map(({ name }) =>
    to.some((field) => field.name === name) ? undefined : name.toLowerCase(),
  );
  return to.map(({ name }) => {
    const exact = from.findIndex((field) => field.name === name);
    return exact >= 0 ? exact : spare.indexOf(name.toLowerCase());
  });
}

export function becomesJson(from: SqlType, to: SqlType): boolean {
  return baseOf(from).kind === 'record' && (to.kind === 'json' || to.kind === 'jsonb');
}

/** As a cast, but fields are matched by name. One that has no match is NULL, or is left out. */
export function converterByName(
  from: SqlType,
  to: SqlType,
  settings: TextSettings,
): (value: Value) => Value {
  const unlessNull = (convert: (value: Value[]) => Value) => (value: Value) =>
    value === null ? null : convert(value as Value[]);
  if (from.kind === 'array' && to.kind === 'array') {
    const element = converterByName(from.element, to.element, settings);
    return unlessNull((elements) => elements.map(element));
  }
  if (becomesJson(from, to)) {
    const [format, read] = [jsonFormatter(from, settings), converterByName(TEXT, to, settings)];
    return unlessNull((value) => read(format(value)));
  }
  if (from.kind !== 'record' || to.kind !== 'record') {
    const cast = { from, to, explicit: false };
    return (value) => castValue(value, cast, settings);
  }
  const fields = placesByName(from.fields, to.fields).map((source, place) => {
    if (source < 0) return () => null;
    const convert = converterByName(
      nth(from.fields, source).type,
      nth(to.fields, place).type,
      settings,
    );
    return (record: Value[]) => convert(record[source] ?? null);
  });
  return unlessNull((record) => fields.map((field) => field(record)));
}

const converters = new WeakMap<CallSite, (value: Value) => Value>();

function byName([value]: [Value], site: CallSite): Value {
  const convert =
    converters.get(site) ?? converterByName(nth(site.argumentTypes, 0), site.type, site.settings);
  converters.set(site, convert);
  return convert(value);
}

/** A string is read as the type's text form. A field that has no key keeps its value in `base`. */
function fromJson(node: JsonNode, type: SqlType, base: Value, settings: TextSettings): Value {
  const read = (text: string) =>
    castValue(text, { from: TEXT, to: type, explicit: false }, settings);
  if (node.kind === 'null') return null;
  if (type.kind === 'json' || type.kind === 'jsonb') return read(node.text);
  if (node.kind === 'string') return read(unquoteJson(node.text));
  if (type.kind === 'array') {
    if (node.kind !== 'array') throw sqlError('invalidText', 'expected JSON array');
    return node.elements.map((element) => fromJson(element, type.element, null, settings));
  }
  return type.kind === 'record' ? populated(node, type, base, settings) : read(node.text);
}

function populated(node: JsonNode, type: SqlType, base: Value, settings: TextSettings): Value {
  if (type.kind !== 'record' || type.fields.length === 0)
    throw sqlError('featureNotSupported', 'could not determine the row type to fill from JSON');
  if (node.kind !== 'object') {
    const message = `cannot fill a value of type ${typeName(type)} from a JSON ${node.kind}`;
    throw sqlError('invalidParameterValue', message);
  }
  const members = new Map(node.members);
  return type.fields.map((field, place) => {
    const [member, old = null] = [members.get(field.name), (base as Value[] | null)?.[place]];
    return member ? fromJson(member, field.type, old, settings) : old;
  });
}

export const recordFunctions: readonly FunctionDefinition[] = [
  scalar(BY_NAME, sameAsFirst, { evaluate: byName }),
  ...['json', 'jsonb'].flatMap((kind) => [
    scalar(`${kind}_populate_record(record, ${kind})`, sameAsFirst, {
      acceptsNull: true,
      evaluate: ([base, json]: [Value, string | null], { type, settings }) =>
        json === null ? base : populated(parseJsonTree(json), type, base, settings),
    }),
    setReturning(`${kind}_populate_recordset(record, ${kind})`, sameAsFirst, {
      acceptsNull: true,
      evaluate([base, json]: [Value, string | null], { argumentTypes, settings }) {
        const node = parseJsonTree(json ?? '[]');
        if (node.kind !== 'array')
          throw sqlError(
            'invalidParameterValue',
            `cannot call ${kind}_populate_recordset on a JSON ${node.kind}`,
          );
        return node.elements.map((each) => populated(each, nth(argumentTypes, 0), base, settings));
      },
    }),
  ]),
];
