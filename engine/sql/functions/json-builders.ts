/** Functions and aggregates that make JSON out of SQL values, spaced as PostgreSQL spaces it. */
import { type Condition, sqlError } from '../../../catalog/errors.ts';
import { JSON_TYPE, JSONB, type SqlType } from '../../../catalog/types.ts';
import { jsonFormatter } from '../../../catalog/values/format.ts';
import { quoteJson, toJsonb } from '../../../catalog/values/json.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { elementType } from './arrays.ts';
import { collect, pairTypes } from './collecting.ts';
import { aggregateMacro, type CallSite, type FunctionDefinition, scalar } from './definition.ts';

type Formatter = (value: Value) => string;

const formatters = new WeakMap<CallSite, Formatter[]>();

/** One for each argument, picked once for all the rows of a call. */
function formattersOf(site: CallSite): Formatter[] {
  let found = formatters.get(site);
  if (!found) {
    found = site.argumentTypes.map((type) => jsonFormatter(type, site.settings));
    formatters.set(site, found);
  }
  return found;
}

function spell(args: readonly Value[], site: CallSite): string[] {
  return formattersOf(site).map((format, place) => format(args[place] ?? null));
}

function firstElementType({ argumentTypes }: CallSite): SqlType {
  return elementType({ type: nth(argumentTypes, 0) });
}

function isComposite({ kind }: SqlType): boolean {
  return kind === 'array' || kind === 'record';
}

/** Both are given as JSON. A key that is a number or a boolean gets quotes. */
function memberOf(key: string | null, keyType: SqlType, value: string, ifNull: Condition): string {
  if (key === null) throw sqlError(ifNull, 'null value not allowed for object key');
  if (isComposite(keyType) || keyType.kind === 'json' || keyType.kind === 'jsonb') {
    throw sqlError(
      'invalidParameterValue',
      'key value must be scalar, not array, composite, or json',
    );
  }
  return `${key.startsWith('"') ? key : `"${key}"`} : ${value}`;
}

function nullKeyCondition({ type }: CallSite): Condition {
  return type.kind === 'json' ? 'nullValueNotAllowed' : 'invalidParameterValue';
}

function buildObject(args: Value[], site: CallSite): string {
  if (args.length % 2 !== 0) {
    throw sqlError('invalidParameterValue', 'argument list must have even number of elements');
  }
  const texts = spell(args, site);
  const members = site.argumentTypes.flatMap((type, place) =>
    place % 2
      ? []
      : memberOf(
          args[place] === null ? null : nth(texts, place),
          type,
          nth(texts, place + 1),
          nullKeyCondition(site),
        ),
  );
  return `{${members.join(', ')}}`;
}

type Texts = (string | null)[];

/** From keys and values, or from one array in which they alternate. */
function objectOfTexts([first, second]: [Texts, Texts?]): string {
  const keys = second ? first : first.filter((_, place) => place % 2 === 0);
  const values = second ?? first.filter((_, place) => place % 2 === 1);
  if (keys.length !== values.length) {
    throw sqlError('arraySubscriptError', 'there must be as many keys as values');
  }
  const members = keys.map((key, place) => {
    if (key === null)
      throw sqlError('nullValueNotAllowed', 'null value not allowed for object key');
    const value = values[place] ?? null;
    return `${quoteJson(key)} : ${value === null ? 'null' : quoteJson(value)}`;
  });
  return `{${members.join(', ')}}`;
}

function arrayOfRows([values]: [Value[]], site: CallSite): string {
  const type = firstElementType(site);
  const format = jsonFormatter(type, site.settings);
  const startsLine = (value: Value, row: number) => row > 0 && value !== null && isComposite(type);
  return `[${values.map((value, row) => (startsLine(value, row) ? '\n ' : '') + format(value)).join(', ')}]`;
}

function objectOfRows([pairs]: [[Value, Value][]], site: CallSite): string {
  const [keyType, valueType] = pairTypes(site);
  const formatKey = jsonFormatter(keyType, site.settings);
  const formatValue = jsonFormatter(valueType, site.settings);
  const members = pairs.map(([key, value]) =>
    memberOf(
      key === null ? null : formatKey(key),
      keyType,
      formatValue(value),
      nullKeyCondition(site),
    ),
  );
  return `{ ${members.join(', ')} }`;
}

function builders(type: SqlType): FunctionDefinition[] {
  const { kind } = type;
  const builder = (signature: string, build: (args: never, site: CallSite) => string) =>
    scalar(signature, type, {
      evaluate: (args, site) => (kind === 'jsonb' ? toJsonb(build(args, site)) : build(args, site)),
      acceptsNull: signature.includes('_build_'),
    });
  return [
    builder(`to_${kind}(any)`, (args, site) => nth(spell(args, site), 0)),
    ...['', '...any'].flatMap((parameters) => [
      builder(`${kind}_build_object(${parameters})`, buildObject),
      builder(
        `${kind}_build_array(${parameters})`,
        (args, site) => `[${spell(args, site).join(', ')}]`,
      ),
    ]),
    builder(`${kind}_object(text[])`, objectOfTexts),
    builder(`${kind}_object(text[], text[])`, objectOfTexts),
    builder(`:${kind}_agg(any)`, arrayOfRows),
    builder(`:${kind}_object_agg(any)`, objectOfRows),
    ...[`${kind}_agg(any)`, `${kind}_object_agg(any, any)`].map((signature) =>
      aggregateMacro(signature, (expansion, ...args) =>
        expansion.call(
          `:${signature.slice(0, signature.indexOf('('))}`,
          collect(expansion, ...args),
        ),
      ),
    ),
  ];
}

/** With `onLines`, each element or field after the first starts a line. */
function compositeToJson([value, onLines]: [Value[], boolean?], site: CallSite): string {
  const type = nth(site.argumentTypes, 0);
  if (!onLines) return nth(formattersOf(site), 0)(value);
  if (type.kind !== 'record') {
    return `[${value.map(jsonFormatter(firstElementType(site), site.settings)).join(',\n ')}]`;
  }
  const members = type.fields.map(
    (field, place) =>
      `${quoteJson(field.name)}:${jsonFormatter(field.type, site.settings)(value[place] ?? null)}`,
  );
  return `{${members.join(',\n ')}}`;
}

export const jsonBuilders: readonly FunctionDefinition[] = [
  ...[JSON_TYPE, JSONB].flatMap(builders),
  ...[
    'row_to_json(record)',
    'row_to_json(record, bool)',
    'array_to_json(T[])',
    'array_to_json(T[], bool)',
  ].map((signature) => scalar(signature, JSON_TYPE, { evaluate: compositeToJson })),
];
