/** Rewrites the patterns of `LIKE` and `SIMILAR TO`. */
import { sqlError } from '../../../catalog/errors.ts';
import { characterCount } from './characters.ts';

function checkEscape(escape: string): void {
  if (characterCount(escape) <= 1) return;
  throw sqlError('invalidEscapeSequence', 'invalid escape string', {
    hint: 'Escape string must be empty or one character.',
  });
}

/** The same `LIKE` pattern, with backslash as its escape. */
export function likeEscape(pattern: string, escape: string): string {
  checkEscape(escape);
  let escaped = false;
  return Array.from(pattern, (character) => {
    const wasEscaped = escaped;
    escaped = !wasEscaped && character === escape;
    if (escaped) return '\\';
    return character === '\\' && !wasEscaped ? '\\\\' : character;
  }).join('');
}

const SIMILAR_SYMBOLS: Readonly<Record<string, string>> = {
  '%': '.*',
  _: '.',
  '(': '(?:',
  '\\': '\\\\',
  '.': '\\.',
  '^': '\\^',
  $: '\\$',
};

/** Around the part that `substring` returns. What comes before it takes as little as it can. */
const SEPARATORS = ['){1,1}?(', '){1,1}(?:'];

/** A `SIMILAR TO` pattern as a regular expression. */
export function similarToRegex(pattern: string, escape: string): string {
  checkEscape(escape);
  let regex = '';
  let escaped = false;
  let separators = 0;
  let depth = 0;
  let bracketStart = 0;
  for (const character of pattern) {
    if (escaped) {
      const written =
        character === '"' && depth === 0 ? SEPARATORS[separators++] : `\\${character}`;
      if (!written) {
        throw sqlError(
          'invalidUseOfEscape',
          'SQL regular expression may not contain more than two escape-double-quote separators',
        );
      }
      regex += written;
      escaped = false;
    } else if (character === escape) {
      escaped = true;
    } else if (depth > 0) {
      // A bracket that comes first in its list is a member of it.
      if (character === ']' && !/^\[\^?$/.test(regex.slice(bracketStart))) depth--;
      if (character === '[') depth++;
      regex += character === '\\' ? '\\\\' : character;
    } else {
      if (character === '[') [depth, bracketStart] = [1, regex.length];
      regex += SIMILAR_SYMBOLS[character] ?? character;
    }
  }
  return `^(?:${regex})$`;
}
