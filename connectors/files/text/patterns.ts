/** Puts literal text into regular expressions. */

/** Matches exactly `text`. Valid inside a character class too. */
export function literalPattern(text: string): string {
  return text.replace(/\W/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
