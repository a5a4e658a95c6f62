/** Text as PostgreSQL counts it, in code points, and Unicode's one-to-one case mapping. */

const SURROGATE = /[\ud800-\udfff]/;

export function characterCount(text: string): number {
  return SURROGATE.test(text) ? Array.from(text).length : text.length;
}

/** Like `slice`, negative positions included. */
export function sliceCharacters(text: string, start: number, end?: number): string {
  if (!SURROGATE.test(text)) return text.slice(start, end);
  return Array.from(text).slice(start, end).join('');
}

/** JavaScript has only the full mapping, which may yield several characters. */
export function upperCharacter(character: string): string {
  const mapped = character.toUpperCase();
  if (mapped.length === character.length) return mapped;
  // Greek with an iota subscript has a capital of its own, eight or nine places on.
  const code = character.charCodeAt(0);
  if (code >= 0x1f80 && code < 0x1fb0) return String.fromCharCode(code | 8);
  return [0x1fb3, 0x1fc3, 0x1ff3].includes(code) ? String.fromCharCode(code + 9) : character;
}

export function lowerCharacter(character: string): string {
  return character === 'İ' ? 'i' : character.toLowerCase();
}

export function isAscii(text: string): boolean {
  return !/[\u0080-\uffff]/.test(text);
}

export function upper(text: string): string {
  return isAscii(text) ? text.toUpperCase() : Array.from(text, upperCharacter).join('');
}

export function lower(text: string): string {
  return isAscii(text) ? text.toLowerCase() : Array.from(text, lowerCharacter).join('');
}
