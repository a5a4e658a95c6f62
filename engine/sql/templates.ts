/**
 * Recognizes SQL text that differs from an earlier one only in its plain operands. Such texts share
 * one parse tree, with parameters in those places, and so one plan. None but the first is parsed.
 */
import type { Node } from 'libpg-query';
import { LRUCache } from 'lru-cache';
import { INT4, UNKNOWN } from '../../catalog/types.ts';
import { literal, nth } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import { numberLiteral } from './bind/literals.ts';
import { type Dialects, isPlainPostgres, parseInDialect } from './dialects.ts';
import { plainOperands } from './operands.ts';
import { match, parseStatements, walk } from './parse.ts';

const MAX_TEXT_LENGTH = 4096;
const MAX_TEMPLATES = 2048;

/** A tree with its plan takes over a hundred times the memory of its text. */
const MAX_TOTAL_LENGTH = 2 ** 19;

/** Of one text with its constants masked, for different values of those that stay in the tree. */
const MAX_VARIANTS = 8;

/** A quoted name or a word, then the two kinds of constant. A number may have its sign. */
const TOKENS =
  /"[^"]*"|[a-z_\u0080-\uffff][\w\u0080-\uffff]*|('[^']*(?:''[^']*)*')|(-?(?:\d{1,18}(?:\.\d{1,18})?))/gi;

/** With any of these, finding the constants would take the real lexer. */
const IRREGULAR = /[$\\\0]|--|\/\*|[\ud800-\udfff]/;

export interface ScriptStatement {
  readonly statement: Node;
  readonly isInScript: boolean;
  /** For a template: the constants that were taken out, and the statement as it was written. */
  readonly parameters?: readonly Expr[];
  readonly written?: () => Promise<Node>;
}

interface Constant {
  readonly text: string;
  readonly offset: number;
}

interface Template {
  readonly statements: readonly Node[];
  /** Of the text that it was made from. */
  readonly length: number;
  /** For each constant, its text if it stays in the tree. */
  readonly fixed: readonly (string | undefined)[];
}

const templates = new LRUCache<string, Template[]>({
  max: MAX_TEMPLATES,
  maxSize: MAX_TOTAL_LENGTH,
  sizeCalculation: (variants) => variants.reduce((sum, { length }) => sum + length, 0),
});

/** The mask keeps whatever decides how a constant is parsed: its kind and its sign. */
function mask(text: string): { masked: string; constants: Constant[] } {
  const constants: Constant[] = [];
  let [masked, end] = ['', 0];
  TOKENS.lastIndex = 0;
  for (let token; (token = TOKENS.exec(text));) {
    const { 0: whole, 1: quoted, 2: number, index: offset } = token;
    if (!quoted && !number) continue;
    constants.push({ text: whole, offset });
    masked +=
      text.slice(end, offset) +
      (quoted ? '$s' : whole[0] === '-' ? '$-' : '$') +
      (number?.includes('.') ? '.' : '');
    end = offset + whole.length;
  }
  return { masked: masked + text.slice(end), constants };
}

function valueOf({ text }: Constant): Expr {
  if (text[0] === "'") return literal(UNKNOWN, text.slice(1, -1).replaceAll("''", "'"));
  return text.length < 10 && !text.includes('.')
    ? literal(INT4, Number(text) || 0)
    : numberLiteral(text);
}

/** Whether the parser made this node of just that constant, and not of `1e5` or `-(-1)`. */
function isSpelledBy(node: Node, { text, offset }: Constant, whole: string): boolean {
  const { sval, ival, fval, location = 0 } = match(node, 'A_Const') ?? { location: -1 };
  if (location !== offset || /^(\s*'|[\w.])/.test(whole.slice(offset + text.length))) return false;
  if (sval) return `'${(sval.sval ?? '').replaceAll("'", "''")}'` === text;
  return ival ? (ival.ival ?? 0) === Number(text) : fval?.fval === text;
}

function templateOf(
  written: readonly Node[],
  constants: readonly Constant[],
  text: string,
): Template {
  const statements = structuredClone(written);
  const operands = statements.flatMap((statement) => plainOperands(statement) ?? []);
  let count = 0;
  const fixed = constants.map((constant) => {
    const node = operands.find((operand) => isSpelledBy(operand, constant, text));
    if (!node) return constant.text;
    Reflect.deleteProperty(node, 'A_Const');
    Object.assign(node, { ParamRef: { number: ++count } });
    return undefined;
  });
  walk(statements, (node) => {
    if ('location' in node) node.location = -1;
  });
  return { statements, length: text.length, fixed };
}

function listed(statements: readonly Node[], parameters?: readonly Expr[]): ScriptStatement[] {
  return statements.map((statement) => ({
    statement,
    isInScript: statements.length > 1,
    parameters,
  }));
}

/** Text that comes with parameters of its own makes no template, and nor does GoogleSQL. */
export async function parseScript(
  text: string,
  dialects: Dialects,
  given: readonly Expr[] = [],
): Promise<ScriptStatement[]> {
  if (!isPlainPostgres(text, dialects)) return listed(await parseInDialect(text, dialects), given);
  if (given.length > 0 || text.length > MAX_TEXT_LENGTH || IRREGULAR.test(text))
    return listed(await parseStatements(text), given);
  const { masked, constants } = mask(text);
  const variants = templates.get(masked) ?? [];
  let template = variants.find(({ fixed }) =>
    fixed.every((own, place) => own === undefined || own === nth(constants, place).text),
  );
  if (!template) {
    const statements = await parseStatements(text);
    if (constants.length === 0 || !statements.some((each) => plainOperands(each)?.length))
      return listed(statements);
    template = templateOf(statements, constants, text);
    templates.set(masked, [template, ...variants].slice(0, MAX_VARIANTS));
  }
  const { statements, fixed } = template;
  const parameters = constants.filter((_, place) => fixed[place] === undefined).map(valueOf);
  return listed(statements, parameters).map((each, place) => ({
    ...each,
    written: async () => nth(await parseStatements(text), place),
  }));
}
