/** Functions and operators that give a changed copy of a JSON value. */
import { sqlError } from '../../../catalog/errors.ts';
import { JSON_TYPE, JSONB, TEXT } from '../../../catalog/types.ts';
import { jsonbArray, jsonbObject, quoteJson, toJsonb } from '../../../catalog/values/json.ts';
import {
  type JsonMember,
  type JsonNode,
  parseJsonTree,
  pathIndex,
  unquoteJson,
} from '../../../catalog/values/json-tree.ts';
import { type FunctionDefinition, scalar } from './definition.ts';

type Container = Extract<JsonNode, { kind: 'array' | 'object' }>;
type Path = readonly (string | null)[];

function containerOf(jsonb: string, action: string): Container {
  const node = parseJsonTree(jsonb);
  if (node.kind === 'array' || node.kind === 'object') return node;
  throw sqlError('invalidParameterValue', `cannot ${action} scalar`);
}

function textsOf(nodes: readonly JsonNode[]): string[] {
  return nodes.map(({ text }) => text);
}

function entriesOf(members: readonly JsonMember[]): [string, string][] {
  return members.map(([key, { text }]) => [key, text]);
}

/** Two objects merge. Anything else that is no array counts as an array of one. */
function concatenate([left, right]: [string, string]): string {
  const [a, b] = [parseJsonTree(left), parseJsonTree(right)];
  if (a.kind === 'object' && b.kind === 'object') {
    return jsonbObject(entriesOf([...a.members, ...b.members]));
  }
  return jsonbArray(
    textsOf([a, b].flatMap((node) => (node.kind === 'array' ? node.elements : node))),
  );
}

function withoutKeys(jsonb: string, keys: Path): string {
  const node = containerOf(jsonb, 'delete from');
  if (node.kind === 'object') {
    return jsonbObject(entriesOf(node.members.filter(([key]) => !keys.includes(key))));
  }
  const stays = ({ kind, text }: JsonNode) =>
    kind !== 'string' || !keys.includes(unquoteJson(text));
  return jsonbArray(textsOf(node.elements.filter(stays)));
}

function withoutElement([jsonb, index]: [string, number]): string {
  const node = containerOf(jsonb, 'delete from');
  if (node.kind === 'object') {
    throw sqlError('invalidParameterValue', 'cannot delete from object using integer index');
  }
  const unwanted = node.elements.at(index);
  return jsonbArray(textsOf(node.elements.filter((element) => element !== unwanted)));
}

interface Edit {
  /** What takes the place of the value that the path leads to. */
  replace(found: string, within: Container['kind']): string[];
  /** What to add where only the last step leads nowhere. */
  readonly added?: string;
}

function edited(node: JsonNode, path: Path, depth: number, edit: Edit): string {
  const step = path[depth];
  const place = `path element at position ${depth + 1}`;
  if (step === undefined) return node.text;
  if (step === null) throw sqlError('nullValueNotAllowed', `${place} is null`);
  if (node.kind !== 'array' && node.kind !== 'object') return node.text;
  const isLast = depth === path.length - 1;
  const changed = (found: JsonNode | undefined): string[] => {
    if (!found) return isLast && edit.added !== undefined ? [edit.added] : [];
    return isLast ? edit.replace(found.text, node.kind) : [edited(found, path, depth + 1, edit)];
  };
  if (node.kind === 'object') {
    const others = node.members.filter(([key]) => key !== step);
    const values = changed(node.members.find(([key]) => key === step)?.[1]);
    return jsonbObject([...entriesOf(others), ...values.map((value) => [step, value] as const)]);
  }
  const index = pathIndex(step);
  if (index === undefined) throw sqlError('invalidText', `${place} is not an integer: "${step}"`);
  const found = node.elements.at(index);
  // An index beyond either end adds at that end.
  return jsonbArray(textsOf(node.elements).toSpliced(index, found ? 1 : 0, ...changed(found)));
}

function editPath(jsonb: string, path: Path, action: string, edit: Edit): string {
  const node = containerOf(jsonb, `${action} path in`);
  const isEmpty = jsonb === '[]' || jsonb === '{}';
  return isEmpty && edit.added === undefined ? jsonb : edited(node, path, 0, edit);
}

function insert([jsonb, path, value, after]: [string, Path, string, boolean]): string {
  return editPath(jsonb, path, 'set', {
    added: value,
    replace(found, within) {
      if (within === 'array') return after ? [found, value] : [value, found];
      throw sqlError('invalidParameterValue', 'cannot replace existing key', {
        hint: 'Use jsonb_set to replace the value of a key.',
      });
    },
  });
}

function set([jsonb, path, value, creates]: [string, Path, string, boolean]): string {
  return editPath(jsonb, path, 'set', {
    added: creates ? value : undefined,
    replace: () => [value],
  });
}

/** A null in an array stays. */
function stripNulls(node: JsonNode): string {
  if (node.kind === 'array') return `[${node.elements.map(stripNulls).join(',')}]`;
  if (node.kind === 'string') return quoteJson(unquoteJson(node.text));
  if (node.kind !== 'object') return node.text;
  const kept = node.members.filter(([, { kind }]) => kind !== 'null');
  return `{${kept.map(([key, value]) => `${quoteJson(key)}:${stripNulls(value)}`).join(',')}}`;
}

function pretty(node: JsonNode, newLine: string): string {
  if (node.kind !== 'array' && node.kind !== 'object') return node.text;
  const inner = `${newLine}    `;
  const lines =
    node.kind === 'array'
      ? node.elements.map((element) => inner + pretty(element, inner))
      : node.members.map(([key, value]) => `${inner}${quoteJson(key)}: ${pretty(value, inner)}`);
  return node.text.charAt(0) + lines.join(',') + newLine + node.text.slice(-1);
}

export const jsonEdits: readonly FunctionDefinition[] = [
  scalar('||(jsonb, jsonb)', JSONB, { evaluate: concatenate }),
  scalar('-(jsonb, text)', JSONB, {
    evaluate: ([jsonb, key]: [string, string]) => withoutKeys(jsonb, [key]),
  }),
  scalar('-(jsonb, text[])', JSONB, {
    evaluate: ([jsonb, keys]: [string, Path]) => withoutKeys(jsonb, keys),
  }),
  scalar('-(jsonb, int4)', JSONB, { evaluate: withoutElement }),
  scalar('#-(jsonb, text[])', JSONB, {
    evaluate: ([jsonb, path]: [string, Path]) =>
      editPath(jsonb, path, 'delete', { replace: () => [] }),
  }),
  scalar('jsonb_set(jsonb, text[], jsonb, bool)', JSONB, {
    evaluate: set,
    names: ['jsonb_in', 'path', 'replacement', 'create_if_missing'],
    defaults: [undefined, undefined, undefined, 'true'],
  }),
  scalar('jsonb_insert(jsonb, text[], jsonb, bool)', JSONB, {
    evaluate: insert,
    names: ['jsonb_in', 'path', 'replacement', 'insert_after'],
    defaults: [undefined, undefined, undefined, 'false'],
  }),
  scalar('json_strip_nulls(json)', JSON_TYPE, {
    evaluate: ([json]: [string]) => stripNulls(parseJsonTree(json)),
  }),
  scalar('jsonb_strip_nulls(jsonb)', JSONB, {
    evaluate: ([jsonb]: [string]) => toJsonb(stripNulls(parseJsonTree(jsonb))),
  }),
  scalar('jsonb_pretty(jsonb)', TEXT, {
    evaluate: ([jsonb]: [string]) => pretty(parseJsonTree(jsonb), '\n'),
  }),
];
