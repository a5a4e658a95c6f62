/** Functions and operators that read JSON, and by import those that build and change it. */
import { sqlError } from '../../../catalog/errors.ts';
import {
  BOOL,
  BYTEA,
  INT4,
  JSON_TYPE,
  JSONB,
  recordOf,
  type SqlType,
  TEXT,
} from '../../../catalog/types.ts';
import {
  type JsonMember,
  type JsonNode,
  jsonKind,
  parseJsonTree,
  pathIndex,
  unquoteJson,
} from '../../../catalog/values/json-tree.ts';
import { orderKey } from '../../../catalog/values/jsonb-order.ts';
import { nth } from '../../plan/build.ts';
import {
  type FunctionDefinition,
  macro,
  missing,
  type Operand,
  scalar,
  setReturning,
  type Template,
} from './definition.ts';
import { jsonBuilders } from './json-builders.ts';
import { jsonEdits } from './json-edits.ts';
import { recordFunctions } from './records.ts';

type Found = JsonNode | undefined;
type Path = readonly (string | null)[];

function member(node: Found, key: string): Found {
  return node?.kind === 'object' ? node.members.findLast(([name]) => name === key)?.[1] : undefined;
}

function element(node: Found, index: number | undefined): Found {
  return node?.kind === 'array' && index !== undefined ? node.elements.at(index) : undefined;
}

function follow(json: string, path: Path): Found {
  return path.reduce<Found>((node, step) => {
    if (step === null) return undefined;
    return node?.kind === 'array' ? element(node, pathIndex(step)) : member(node, step);
  }, parseJsonTree(json));
}

function asJson(node: Found): string | null {
  return node?.text ?? null;
}

function asText(node: Found): string | null {
  if (!node || node.kind === 'null') return null;
  return node.kind === 'string' ? unquoteJson(node.text) : node.text;
}

function isScalar({ kind }: JsonNode): boolean {
  return kind !== 'array' && kind !== 'object';
}

function elementsOf(json: string, caller: string): readonly JsonNode[] {
  const node = parseJsonTree(json);
  if (node.kind === 'array') return node.elements;
  throw sqlError('invalidParameterValue', `cannot call ${caller} on a non-array`);
}

function membersOf(json: string, caller: string): readonly JsonMember[] {
  const node = parseJsonTree(json);
  if (node.kind === 'object') return node.members;
  throw sqlError('invalidParameterValue', `cannot call ${caller} on a non-object`);
}

/** The kernel respells fractions and containers, and finds the first of two members, not the last. */
function kernelMemberText(args: readonly Operand[]): Template | undefined {
  const { value: key } = nth(args, 1);
  if (nth(args, 0).type.kind !== 'jsonb' || typeof key !== 'string' || !/^[\w -]+$/.test(key)) {
    return undefined;
  }
  const path = `'$."${key}"'`;
  const isExact = `json_type($1, ${path}) IN ('VARCHAR', 'BIGINT', 'UBIGINT', 'BOOLEAN', 'NULL')`;
  return `CASE WHEN NOT ${isExact} THEN $? ELSE json_extract_string($1, ${path}) END`;
}

/** Each of these has a form that gives JSON and one that gives text. */
function extractors(type: SqlType, givesText: boolean): FunctionDefinition[] {
  const { kind } = type;
  const [result, give, arrow, suffix] = givesText
    ? [TEXT, asText, '>>', '_text']
    : [type, asJson, '>', ''];
  const [each, elements] = [`${kind}_each${suffix}`, `${kind}_array_elements${suffix}`];
  const pair = recordOf([
    { name: 'key', type: TEXT },
    { name: 'value', type: result },
  ]);
  return [
    scalar(`-${arrow}(${kind}, text)`, result, {
      sql: givesText ? kernelMemberText : undefined,
      evaluate: ([json, key]: [string, string]) => give(member(parseJsonTree(json), key)),
    }),
    scalar(`-${arrow}(${kind}, int4)`, result, {
      evaluate([json, index]: [string, number]) {
        const node = parseJsonTree(json);
        // PostgreSQL holds a jsonb scalar as an array of one, and it shows here.
        return give(kind === 'jsonb' && isScalar(node) ? [node].at(index) : element(node, index));
      },
    }),
    scalar(`#${arrow}(${kind}, text[])`, result, {
      evaluate: ([json, path]: [string, Path]) => give(follow(json, path)),
    }),
    scalar(`${kind}_extract_path${suffix}(${kind}, ...text)`, result, {
      evaluate: ([json, ...path]: [string, ...Path]) => give(follow(json, path)),
    }),
    setReturning(`${each}(${kind})`, pair, {
      evaluate: ([json]: [string]) => membersOf(json, each).map(([key, node]) => [key, give(node)]),
    }),
    setReturning(`${elements}(${kind})`, result, {
      evaluate: ([json]: [string]) => elementsOf(json, elements).map(give),
      column: 'value',
    }),
  ];
}

function readers(type: SqlType): FunctionDefinition[] {
  const { kind } = type;
  return [
    ...extractors(type, false),
    ...extractors(type, true),
    scalar(`${kind}_typeof(${kind})`, TEXT, {
      evaluate: ([json]: [string]) => jsonKind(json.trimStart().charAt(0)),
    }),
    scalar(`${kind}_array_length(${kind})`, INT4, {
      evaluate: ([json]: [string]) => elementsOf(json, `${kind}_array_length`).length,
    }),
    setReturning(`${kind}_object_keys(${kind})`, TEXT, {
      evaluate: ([json]: [string]) => membersOf(json, `${kind}_object_keys`).map(([key]) => key),
    }),
  ];
}

function contains(whole: Found, part: JsonNode): boolean {
  if (whole?.kind !== part.kind) return false;
  if (part.kind === 'object') {
    return part.members.every(([key, value]) => contains(member(whole, key), value));
  }
  if (part.kind === 'array' && whole.kind === 'array') {
    return part.elements.every((wanted) => whole.elements.some((each) => contains(each, wanted)));
  }
  if (whole.text === part.text) return true;
  return part.kind === 'number' && Buffer.compare(orderKey(whole), orderKey(part)) === 0;
}

/** What `?` looks among: an object's keys, an array's strings, or a string itself. */
function keysOf(jsonb: string): Set<string | null> {
  const node = parseJsonTree(jsonb);
  if (node.kind === 'object') return new Set(node.members.map(([key]) => key));
  const candidates = node.kind === 'array' ? node.elements : [node];
  return new Set(candidates.filter(({ kind }) => kind === 'string').map(asText));
}

const PATH_FUNCTIONS = ['exists', 'match', 'query', 'query_array', 'query_first'];
const RECORD_FUNCTIONS = ['to_record', 'to_recordset'];

export const json: readonly FunctionDefinition[] = [
  ...[JSON_TYPE, JSONB].flatMap(readers),
  ...jsonBuilders,
  ...recordFunctions,
  ...jsonEdits,
  scalar('@>(jsonb, jsonb)', BOOL, {
    evaluate([a, b]: [string, string]) {
      const [whole, part] = [parseJsonTree(a), parseJsonTree(b)];
      // Only at the top does an array contain a bare scalar.
      const candidates = whole.kind === 'array' && isScalar(part) ? whole.elements : [whole];
      return candidates.some((candidate) => contains(candidate, part));
    },
  }),
  macro('<@(jsonb, jsonb)', (expansion, a, b) => expansion.call('@>', b, a)),
  scalar('?(jsonb, text)', BOOL, {
    evaluate: ([jsonb, key]: [string, string]) => keysOf(jsonb).has(key),
  }),
  ...(['some', 'every'] as const).map((quantifier) =>
    scalar(`?${quantifier === 'some' ? '|' : '&'}(jsonb, text[])`, BOOL, {
      evaluate([jsonb, wanted]: [string, Path]) {
        const keys = keysOf(jsonb);
        return wanted.filter((key) => key !== null)[quantifier]((key) => keys.has(key));
      },
    }),
  ),
  scalar(':order_key(jsonb)', BYTEA, {
    evaluate: ([jsonb]: [string]) => orderKey(parseJsonTree(jsonb)),
  }),
  ...['@?', '@@'].map((name) => missing(`${name}(jsonb, any)`, 'the SQL/JSON path language')),
  ...PATH_FUNCTIONS.flatMap((name) => [`jsonb_path_${name}`, `jsonb_path_${name}_tz`]).map((name) =>
    missing(`${name}(jsonb, ...any)`, 'the SQL/JSON path language'),
  ),
  ...RECORD_FUNCTIONS.flatMap((name) => [`json_${name}`, `jsonb_${name}`]).map((name) =>
    missing(`${name}(...any)`, name),
  ),
];
