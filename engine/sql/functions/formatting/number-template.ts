/** What a template for numbers asks for, taken as a whole. */
import { sqlError } from '../../../../catalog/errors.ts';
import { type Piece, templateReader } from './template.ts';

const PATTERNS = ', . 0 9 B C D EEEE FM G L MI PL PR RN SG SP S TH V'.split(' ');

export interface NumberTemplate {
  readonly pieces: readonly Piece[];
  readonly patterns: ReadonlySet<string>;
  /** The digits before and after the point. */
  readonly whole: number;
  readonly decimals: number;
  /** The power of ten that `V` multiplies by. */
  readonly shift: number;
  readonly hasPoint: boolean;
  /** Where `S` puts the sign. */
  readonly signSide?: 'before' | 'after';
}

export const isDigit = ({ pattern }: Piece) => pattern === '9' || pattern === '0';
export const isPoint = ({ pattern }: Piece) => pattern === '.' || pattern === 'D';

/** Each fault, as a test of the patterns in order, with a space on both sides of each. */
const FAULTS: readonly (readonly [RegExp, string])[] = [
  [/ PR .* [09] /, 'digits must be ahead of "PR"'],
  [/ [.D] .* [.D] /, 'multiple decimal points'],
  [/^(?=.* V ).* [.D] /, 'cannot use "V" and decimal point together'],
  [/ S .* S /, 'cannot use "S" twice'],
  [/^(?=.* S ).* (PL|MI|SG|PR) /, 'cannot use "S" and "PL"/"MI"/"SG"/"PR" together'],
  [/^(?=.* PR ).* (PL|MI|SG) /, 'cannot use "PR" and "S"/"PL"/"MI"/"SG" together'],
  [/ EEEE ./, '"EEEE" must be the last pattern used'],
  [/ (B|FM|S|PR|MI|PL|SG|RN|V) .* EEEE /, '"EEEE" is incompatible with other formats'],
];

export const readNumberTemplate = templateReader(
  PATTERNS,
  { modifiers: false },
  (pieces): NumberTemplate => {
    const patterns = pieces.map(({ pattern }) => pattern).filter(Boolean);
    const listed = patterns.map((pattern) => ` ${pattern} `).join('');
    const fault = FAULTS.find(([test]) => test.test(listed));
    if (fault) throw sqlError('syntaxError', fault[1]);
    const from = (test: (piece: Piece) => boolean) =>
      pieces.some(test) ? pieces.slice(pieces.findIndex(test)) : [];
    const decimals = from(isPoint).filter(isDigit).length;
    const shifted = from(({ pattern }) => pattern === 'V');
    const afterSign = from(({ pattern }) => pattern === 'S');
    const signLeads = afterSign.filter(isDigit).length > decimals;
    return {
      pieces,
      patterns: new Set(patterns),
      whole: pieces.filter(isDigit).length - decimals,
      decimals,
      shift: shifted.filter(({ pattern }) => pattern === '9').length,
      hasPoint: pieces.some(isPoint),
      signSide: afterSign.length === 0 ? undefined : signLeads ? 'before' : 'after',
    };
  },
);
