/** Turns a parse tree back into SQL for the catalog, and proves that the text means the same. */
import { createRequire } from 'node:module';
import type { Node, TypeCast } from 'libpg-query';
import type * as library from 'pgsql-deparser';
import { unsupported } from '../../../catalog/errors.ts';
import { kindOf, match, parseStored, required } from '../../sql/parse.ts';
import { parseExpression } from '../../sql/bind/stored-expressions.ts';

type Printer = typeof library.Deparser;
type PrintContext = Parameters<library.Deparser['TypeCast']>[1];

/** What binds more tightly than `::`. */
const ATOMS = new Set(['ColumnRef', 'FuncCall', 'TypeCast', 'A_ArrayExpr', 'CoalesceExpr']);
const OPERATIONS = new Set(['A_Expr', 'BoolExpr', 'NullTest', 'BooleanTest', 'CollateClause']);

/** The first writes SQL as people do. The library leaves out some parentheses, so the second adds all. */
function loadPrinters(): Printer[] {
  const { Deparser } = createRequire(import.meta.url)('pgsql-deparser') as typeof library;

  /** Clients look for `nextval('t_id_seq'::regclass)`, so casts are written that way. */
  class Familiar extends Deparser {
    override TypeCast({ arg, typeName }: TypeCast, context: PrintContext): string {
      const operand = required(arg);
      const text = this.visit(operand, context);
      const isAtom = match(operand, 'A_Const') ? !text.startsWith('-') : ATOMS.has(kindOf(operand));
      return `${isAtom ? text : `(${text})`}::${this.TypeName(required(typeName), context)}`;
    }
  }

  class Cautious extends Familiar {
    readonly #subscripted = new Set<Node | undefined>();

    override visit(node: Node, context?: PrintContext): string {
      this.#subscripted.add(match(node, 'A_Indirection')?.arg);
      const text = super.visit(node, context);
      const isOperation =
        OPERATIONS.has(kindOf(node)) ||
        (match(node, 'A_ArrayExpr') && this.#subscripted.has(node)) ||
        match(node, 'SubLink')?.testexpr ||
        match(node, 'FuncCall')?.funcformat === 'COERCE_SQL_SYNTAX' ||
        (match(node, 'A_Const') && text.startsWith('-'));
      return isOperation ? `(${text})` : text;
    }
  }

  return [Familiar, Cautious];
}

let printers: Printer[] | undefined;

/** The tree, without where and in which of several spellings its parts were written. */
function meaningOf(tree: Node): string {
  return JSON.stringify(tree, (key, value: unknown) => {
    if (/location$|list_(start|end)$|^(funcformat|row_format)$/.test(key)) return undefined;
    if (key !== 'names' && key !== 'funcname') return value;
    return (value as Node[]).filter((part) => match(part, 'String')?.sval !== 'pg_catalog');
  });
}

function deparse(tree: Node, parse: (sql: string) => Node, what: string): string {
  const meaning = meaningOf(tree);
  for (const Printer of (printers ??= loadPrinters())) {
    try {
      const sql = new Printer(tree, { pretty: false }).deparseQuery();
      if (meaningOf(parse(sql)) === meaning) return sql;
    } catch {
      // Text that cannot be written or read is as useless as text that means something else.
    }
  }
  throw unsupported(`storing this ${what}`, { hint: 'Try writing it another way.' });
}

export function expressionText(tree: Node): string {
  return deparse(tree, parseExpression, 'expression');
}

export function queryText(tree: Node): string {
  return deparse(tree, parseStored, 'query');
}
