/** Tells Western European text in Windows-1252 from text in some other code page. */

const ACCENTED = '\\u00c0-\\u00d6\\u00d8-\\u00f6\\u00f8-\\u00ffŠšŒœŽžŸ';
const LETTER = `[a-zA-Z${ACCENTED}]`;

/** What other encodings look like when read as Windows-1252, and Western languages do not. */
const SIGNS = [
  // Bytes that it leaves unassigned, and signs that nobody types.
  '[\\u0080-\\u009fƒˆ˜¤¨¯¸]',
  // Cyrillic, Greek, Hebrew, Arabic and the East Asian scripts have words with no ASCII letter.
  `[${ACCENTED}]{4}|(?<!${LETTER})(?![Þþ][úá]|ää)[${ACCENTED}]{3}(?!${LETTER})`,
  '(?:[\\u00a1-\\u00ff](?<![«»°])){5}',
  // Central European and Baltic letters fall on signs.
  `${LETTER}[£¥¹¼½¾¿¡±¶‰†‡‹‚¬¦]${LETTER}|[a-z][¹¿Ÿ]|[^\\Wm\\dM_]³|³[a-z]|[£¥][a-z${ACCENTED}]{2}`,
  // Czech and Turkish letters fall on letters, in places where those never stand.
  'ì[a-z]|ø[íá]|[íá]ø|(?<![a-zA-Z])[Èè][aeioí][a-z]|[a-z]ý[lmkz]|Ý[a-z]{2}|[a-z]{2}þ[aeiý]|oð[a-z]u',
  // UTF-8.
  '[ÂÃÄÅÐÑ][\\u00a1-\\u00bf]|â€',
];

/** Runs of the commonest Western letters, which spell next to nothing in other scripts. */
const FAMILIAR = new RegExp(`(?<![${ACCENTED}])[äöüßåæøéèêàçñÄÖÜÅÆØÉ]{3,}(?![${ACCENTED}])`, 'g');

const FOREIGN = new RegExp(SIGNS.join('|'));

/** Where the first sign of another encoding is, or -1. */
export function findForeignText(text: string): number {
  return text.replace(FAMILIAR, (run) => 'x'.repeat(run.length)).search(FOREIGN);
}
