/** GoogleSQL's JSON functions. They take `JSON`, which is our `jsonb`, or a string that holds some. */
import { SqlError, sqlError } from '../../../../catalog/errors.ts';
import { arrayOf, JSONB, type SqlType, TEXT } from '../../../../catalog/types.ts';
import { type JsonNode, parseJsonTree, unquoteJson } from '../../../../catalog/values/json-tree.ts';
import { parseJsonb, quoteJson } from '../../../../catalog/values/json.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import { nth } from '../../../plan/build.ts';
import type { CallSite, FunctionDefinition } from '../definition.ts';
import { convert } from './casts.ts';
import { macro, scalar } from './declare.ts';
import { unnamedField } from './naming.ts';

const STEP = /\.([^."[\]*]+)|\."([^"]*)"|\['([^']*)'\]|\[(\d+)\]/gy;

function stepsOf(path: string): (string | number)[] {
  const steps = [...path.slice(1).matchAll(STEP)];
  if (`$${steps.map(([whole]) => whole).join('')}` !== path) {
    throw sqlError('invalidParameterValue', `invalid JSONPath "${path}"`);
  }
  return steps.map(
    ([, plain, double, single, index]) => plain ?? double ?? single ?? Number(index),
  );
}

function child(node: JsonNode | undefined, step: string | number): JsonNode | undefined {
  if (node?.kind === 'array' && typeof step === 'number') return node.elements[step];
  return node?.kind === 'object' ? node.members.find(([key]) => key === step)?.[1] : undefined;
}

/** A string that is not JSON has nothing at any path. */
function find(json: string, path = '$'): JsonNode | undefined {
  const steps = stepsOf(path);
  try {
    return steps.reduce(child, parseJsonTree(json));
  } catch (error) {
    if (error instanceof SqlError && error.is('invalidText')) return undefined;
    throw error;
  }
}

/** With no white space. A `JSON` value has its keys in order. */
function compact(node: JsonNode, isSorted = false): string {
  if (node.kind === 'array')
    return `[${node.elements.map((each) => compact(each, isSorted)).join()}]`;
  if (node.kind !== 'object') return node.text;
  const members = isSorted ? node.members.toSorted(([a], [b]) => (a < b ? -1 : 1)) : node.members;
  return `{${members.map(([key, value]) => `${quoteJson(key)}:${compact(value, isSorted)}`).join()}}`;
}

function scalarOf(node: JsonNode | undefined): string | null {
  if (node?.kind === 'string') return unquoteJson(node.text);
  return node?.kind === 'number' || node?.kind === 'boolean' ? node.text : null;
}

function extractors(type: SqlType): FunctionDefinition[] {
  const spell = (node: JsonNode) => (type === JSONB ? node.text : compact(node));
  const elements = (node?: JsonNode) => (node?.kind === 'array' ? node.elements : undefined);
  const kinds: [string, SqlType, (node: JsonNode) => Value | undefined][] = [
    ['json_value json_extract_scalar', TEXT, scalarOf],
    [
      'json_query json_extract',
      type,
      (node) => (type === TEXT && node.kind === 'null' ? null : spell(node)),
    ],
    ['json_query_array json_extract_array', arrayOf(type), (node) => elements(node)?.map(spell)],
    [
      'json_value_array json_extract_string_array',
      arrayOf(TEXT),
      (node) =>
        elements(node)?.every(({ kind }) => kind !== 'array' && kind !== 'object')
          ? elements(node)?.map(scalarOf)
          : null,
    ],
  ];
  return kinds.flatMap(([names, returns, take]) =>
    names.split(' ').flatMap((name) =>
      ['', ', text'].map((more) =>
        scalar(`${name}(${type.kind}${more})`, returns, {
          evaluate([json, path]: [string, string?]) {
            const node = find(json, path);
            return (node && take(node)) ?? null;
          },
        }),
      ),
    ),
  );
}

/** With `quotesWide`, a number that a double would round is a string. */
function toJson(value: Value, type: SqlType, quotesWide: boolean): string {
  if (value === null) return 'null';
  const items = value as readonly Value[];
  if (type.kind === 'array')
    return `[${items.map((item) => toJson(item, type.element, quotesWide)).join()}]`;
  if (type.kind === 'record') {
    const members = type.fields.map(
      (field, place) =>
        `${quoteJson(field.name === unnamedField(place) ? '' : field.name)}:${toJson(items[place] ?? null, field.type, quotesWide)}`,
    );
    return `{${members.join()}}`;
  }
  if (type.kind.startsWith('json')) return compact(parseJsonTree(value as string), true);
  if (type.kind === 'bytea') return `"${Buffer.from(value as Uint8Array).toString('base64')}"`;
  if (typeof value === 'number' && !Number.isFinite(value)) return `"${value}"`;
  const text = convert(value, type, TEXT, { timezone: 'UTC' }) as string;
  if (type.kind.startsWith('timestamp')) return `"${text.replace(' ', 'T').replace('+00', 'Z')}"`;
  if (!/^(bool|int\d|float|numeric|quotient)/.test(type.kind)) return quoteJson(text);
  const isWide =
    typeof value === 'bigint' && (text.includes('.') || BigInt(text.replace('-', '')) > 2n ** 53n);
  return quotesWide && isWide ? `"${text}"` : text;
}

function encoding(quotesWide: boolean, finish: (json: string) => string) {
  return {
    evaluate: ([value]: [Value], { argumentTypes }: CallSite) =>
      finish(toJson(value, nth(argumentTypes, 0), quotesWide)),
    acceptsNull: true,
  };
}

export const json: readonly FunctionDefinition[] = [
  ...extractors(TEXT),
  ...extractors(JSONB),
  ...['text', 'int8'].map((kind) =>
    scalar(`subscript(jsonb, ${kind})`, JSONB, {
      evaluate: ([whole, step]: [string, string | bigint]) =>
        child(parseJsonTree(whole), typeof step === 'string' ? step : Number(step))?.text ?? null,
    }),
  ),
  macro('parse_json(text)', (x, text) => x.cast(text, JSONB)),
  scalar('to_json_string(any)', TEXT, encoding(true, String)),
  scalar('to_json(any)', JSONB, encoding(false, parseJsonb)),
];
