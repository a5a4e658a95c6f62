/** Cuts GoogleSQL into tokens, and reads its quoted text. */
import { sqlError } from '../../../catalog/errors.ts';
import { Lexer } from '../lexer.ts';

export interface Token {
  /** A `name` was in backticks. A `word` may be a keyword. */
  readonly kind: 'word' | 'name' | 'string' | 'bytes' | 'number' | 'parameter' | 'symbol' | 'end';
  readonly text: string;
  /** A word in capitals, or a symbol. Empty for the rest, so that no string passes for a keyword. */
  readonly key: string;
  /** What quoted text stands for, bytes in hexadecimal, or a parameter's number. */
  readonly value: string;
  /** In characters, as positions in errors are. */
  readonly offset: number;
}

/** What the lexer gives in pieces: numbers, parameters, and operators of two characters. */
const COMPOUND =
  /(0x[\da-f]+|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)|(@[a-z_]\w*|\?|\$\d+)|<=|>=|<>|!=|<<|\|\||=>/iy;
const ESCAPE = /\\(?:([0-3][0-7]{2})|[xX]([\da-fA-F]{2})|u([\da-fA-F]{4})|U([\da-fA-F]{8})|(.))/gs;
const ESCAPED: Readonly<Partial<Record<string, string>>> = {
  ...Object.fromEntries([...'\\?"\'`'].map((character) => [character, character])),
  ...{ a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' },
};

export function faultAt(offset: number, message: string, hint?: string) {
  return sqlError('syntaxError', message, { position: offset + 1, hint });
}

export function countCharacters(text: string): number {
  return text.length - (text.match(/[\udc00-\udfff]/g)?.length ?? 0);
}

function unescape(body: string, isBytes: boolean, offset: number): string {
  return body.replace(
    ESCAPE,
    (whole, ...[octal, hex, short, long, other]: (string | undefined)[]) => {
      const wide = isBytes ? undefined : (short ?? long);
      const code = octal ? parseInt(octal, 8) : parseInt(hex ?? wide ?? '', 16);
      const isCharacter = code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
      const meant = isCharacter ? String.fromCodePoint(code) : ESCAPED[other ?? ''];
      if (meant === undefined) throw faultAt(offset, `invalid escape sequence ${whole}`);
      return meant;
    },
  );
}

function readQuoted(text: string, offset: number): Pick<Token, 'kind' | 'value'> {
  const [opening = '', prefix = '', quote = ''] = /^(\w*)('''|"""|.)/.exec(text) ?? [];
  const isBytes = /b/i.test(prefix);
  let value = text.slice(opening.length, -quote.length);
  if (isBytes) value = Buffer.from(value).toString('latin1');
  if (!/r/i.test(prefix)) value = unescape(value, isBytes, offset);
  if (isBytes) return { kind: 'bytes', value: Buffer.from(value, 'latin1').toString('hex') };
  if (value.includes('\0')) {
    throw sqlError('invalidEncoding', 'text cannot hold a NUL character', { position: offset + 1 });
  }
  if (quote === '`' && value === '') throw faultAt(offset, 'a name cannot be empty');
  return { kind: quote === '`' ? 'name' : 'string', value };
}

/** Numbers the parameters of a request, which must all be of one style. */
function parameterNumbering(): (text: string, offset: number) => string {
  const numbers = new Map<string, number>();
  let style: string | undefined;
  return (text, offset) => {
    if ((style ??= text[0]) !== text[0])
      throw faultAt(offset, 'parameters of two styles are mixed');
    if (style === '$') return text.slice(1);
    const name = style === '?' ? String(offset) : text.toLowerCase();
    if (!numbers.has(name)) numbers.set(name, numbers.size + 1);
    return String(numbers.get(name));
  };
}

/** The last token is of the kind `end`. */
export function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  const lexer = new Lexer('googlesql');
  const numberOf = parameterNumbering();
  const hasPairs = countCharacters(source) < source.length;
  let [offset, end] = [0, 0];
  const add = (kind: Token['kind'], text: string, value = text) => {
    const key = kind === 'word' || kind === 'symbol' ? text.toUpperCase() : '';
    tokens.push({ kind, text, key, value, offset });
  };
  for (const piece of lexer.tokens(source)) {
    if (piece.start < end) continue;
    if (lexer.open) {
      throw faultAt(offset, `unterminated ${lexer.open === '*' ? 'comment' : 'quoted text'}`);
    }
    COMPOUND.lastIndex = piece.start;
    const compound = piece.kind === 'symbol' ? COMPOUND.exec(source) : null;
    const [text = piece.text, number, parameter] = compound ?? [];
    end = piece.start + text.length;
    if ((number ?? parameter) && /[\w$\P{ASCII}]/u.test(source[end] ?? '')) {
      throw faultAt(offset, `trailing junk after ${text}`);
    }
    if (number) add('number', text);
    else if (parameter) add('parameter', text, numberOf(text, offset));
    else if (piece.kind === 'quoted') {
      const { kind, value } = readQuoted(text, offset);
      add(kind, text, value);
    } else if (piece.kind !== 'blank') add(piece.kind, text);
    offset += hasPairs ? countCharacters(text) : text.length;
  }
  add('end', '');
  return tokens;
}
