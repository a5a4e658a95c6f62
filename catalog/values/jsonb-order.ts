/** The order of `jsonb` values, as bytes that compare as the values do. */
import { type JsonNode, unquoteJson } from './json-tree.ts';

/** PostgreSQL's order of kinds. It puts an empty array before all, unless that is nested. */
const RANKS = { null: 1, string: 2, number: 3, boolean: 4, array: 5, object: 6 };

function writeCount(count: number, bytes: number[]): void {
  bytes.push(count >>> 24, (count >>> 16) & 255, (count >>> 8) & 255, count & 255);
}

function writeText(text: string, bytes: number[]): void {
  for (const byte of Buffer.from(text)) bytes.push(byte);
  bytes.push(0);
}

/** The sign, the count of whole digits, then the digits. `jsonb` writes no exponent. */
function writeNumber(text: string, bytes: number[]): void {
  const isNegative = text.startsWith('-');
  const [whole = '', fraction = ''] = text.slice(Number(isNegative)).split('.');
  const magnitude: number[] = [];
  writeCount(whole.length, magnitude);
  writeText(whole + fraction.replace(/(?<!0)0+$/, ''), magnitude);
  bytes.push(Number(!isNegative));
  for (const byte of magnitude) bytes.push(isNegative ? 255 - byte : byte);
}

function write(node: JsonNode, bytes: number[]): void {
  bytes.push(RANKS[node.kind]);
  if (node.kind === 'string') writeText(unquoteJson(node.text), bytes);
  else if (node.kind === 'number') writeNumber(node.text, bytes);
  else if (node.kind === 'boolean') bytes.push(Number(node.text === 'true'));
  else if (node.kind === 'array') {
    writeCount(node.elements.length, bytes);
    for (const element of node.elements) write(element, bytes);
  } else if (node.kind === 'object') {
    writeCount(node.members.length, bytes);
    for (const [key, value] of node.members) {
      writeText(key, bytes);
      write(value, bytes);
    }
  }
}

/** Equal values have equal keys, `1.0` and `1.00` among them. */
export function orderKey(jsonb: JsonNode): Uint8Array {
  if (jsonb.text === '[]') return Uint8Array.of(0);
  const bytes: number[] = [];
  write(jsonb, bytes);
  return Uint8Array.from(bytes);
}
