/** The input functions of `json`, which keeps its text, and `jsonb`, which has one spelling. */
import { invalidJson, type JsonNode, parseJsonTree, unquoteJson } from './json-tree.ts';
import { formatDecimal, parseDecimal } from './number.ts';

// eslint-disable-next-line no-control-regex -- these are the characters that JSON escapes
const NEEDS_ESCAPE = /["\\\x00-\x1f]/;

export function quoteJson(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

export function parseJson(text: string): string {
  try {
    JSON.parse(text);
  } catch (error) {
    throw error instanceof SyntaxError ? invalidJson(`${error.message}.`) : error;
  }
  return text;
}

/** Shorter keys come first, and both length and order are those of the UTF-8 bytes. */
function compareKeys(a: string, b: string): number {
  const length = Buffer.byteLength(a);
  const difference = length - Buffer.byteLength(b);
  if (difference !== 0) return difference;
  if (length === a.length) return a < b ? -1 : 1;
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

export function jsonbArray(elements: readonly string[]): string {
  return `[${elements.join(', ')}]`;
}

/** Of members with the same key, the last stays. */
export function jsonbObject(members: Iterable<readonly [string, string]>): string {
  const sorted = [...new Map(members)].sort(([a], [b]) => compareKeys(a, b));
  return `{${sorted.map(([key, value]) => `${quoteJson(key)}: ${value}`).join(', ')}}`;
}

function respell(node: JsonNode): string {
  if (node.kind === 'array') return jsonbArray(node.elements.map(respell));
  if (node.kind === 'object') {
    return jsonbObject(node.members.map(([key, value]) => [key, respell(value)] as const));
  }
  if (node.kind === 'string') return quoteJson(unquoteJson(node.text));
  const number = node.kind === 'number' && parseDecimal(node.text);
  return number ? formatDecimal(number.unscaled, number.scale) : node.text;
}

/** For JSON that is known to be valid. */
export function toJsonb(json: string): string {
  return respell(parseJsonTree(json));
}

export function parseJsonb(text: string): string {
  return toJsonb(parseJson(text));
}
