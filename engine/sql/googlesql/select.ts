/** Outlines one `SELECT`, and spells the clauses that the grammar finds in it. */
import { GOOGLESQL_WINDOW } from '../functions/googlesql/naming.ts';
import { outlineFrom, spellFrom } from './from.ts';
import { untyped } from './literals.ts';
import { implicitName } from './operands.ts';
import { Outline, type OutlinedSelect, type SlotReference } from './outline.ts';
import { foldName, hook, mark, type Query, quoteName, quoteText, type Reader } from './reader.ts';
import { readWindow } from './windows.ts';

const STAR = /\*$|^(\0\d+\0)*googlesql\."star"/;

/** The window that tells the binder whose rules the names follow, and brings it `QUALIFY`. */
export function dialectWindow(qualify?: string): string {
  return `${quoteName(GOOGLESQL_WINDOW)} AS (${qualify ? `PARTITION BY ${qualify}` : ''})`;
}

function readStarChanges(reader: Reader, star: string): string {
  const where = mark(reader.peek());
  const omitted =
    reader.sees('EXCEPT', '(') && reader.next()
      ? reader.parenthesized(() => reader.list(() => quoteText(reader.name())))
      : [];
  const readReplacement = () => {
    const value = reader.expression();
    reader.take('AS');
    return `ROW(${quoteText(reader.name())}, ${value})`;
  };
  const replaced = reader.take('REPLACE')
    ? reader.parenthesized(() => reader.list(readReplacement))
    : [];
  const changes = [...omitted, ...replaced];
  // PostgreSQL has no bare star among arguments, so NULL stands for it.
  const source = star.endsWith('.*') ? star : 'NULL';
  return changes.length > 0 ? where + hook('star', source, ...changes) : star;
}

function readColumn(reader: Reader): string {
  if (reader.sees('*')) return readStarChanges(reader, `${mark(reader.next())}*`);
  const value = reader.expression();
  if (!reader.take('.', '*')) return value;
  const isPath = /^\0\d+\0"/.test(value.slice(0, 20));
  return readStarChanges(reader, isPath ? `${value}.*` : `(${value}).*`);
}

function outlineColumns(reader: Reader, outline: Outline): void {
  do {
    outline.slot(() => readColumn(reader));
    const alias = reader.peek(-1).key === '*' ? undefined : reader.alias();
    if (alias === undefined) continue;
    outline.add('AS');
    outline.slot(() => alias);
  } while (outline.carry(',') && !reader.sees('FROM'));
}

function readGroupKey(reader: Reader): string {
  const word = reader.takeOneOf('ROLLUP', 'CUBE') ?? reader.carry('GROUPING', 'SETS');
  if (word)
    return `${word} (${reader.bracketed(() => reader.nested(() => readGroupKey(reader))).join(', ')})`;
  if (reader.take('(', ')')) return '()';
  reader.refuse('ALL');
  return untyped(reader.expression()).replace(/^ROW\(/, '(');
}

/** In whatever order they come, which the grammar then judges. */
function outlineClauses(reader: Reader, outline: Outline): void {
  for (;;) {
    if (outline.carry('FROM')) outlineFrom(reader, outline);
    else if (outline.carry('GROUP', 'BY')) {
      do outline.slot(() => readGroupKey(reader));
      while (outline.carry(','));
    } else if (outline.carry('WINDOW')) {
      do {
        outline.slot(() => foldName(reader.name()));
        if (!outline.carry('AS')) throw reader.unexpected();
        outline.slot(() => readWindow(reader).replace(/^".*/s, '($&)'));
      } while (outline.carry(','));
    } else if (['WHERE', 'HAVING', 'QUALIFY'].some((word) => outline.carry(word))) {
      outline.slot(() => reader.expression());
    } else return;
  }
}

function spellSelect(select: OutlinedSelect, outline: Outline): string {
  const clause = (words: string, ...slots: (SlotReference | null | undefined)[]) => {
    const parts = slots.flatMap((slot) => (slot ? outline.text(slot) : []));
    return parts.length > 0 ? `${words} ${parts.join(', ')}` : '';
  };
  let unnamed = 0;
  const columns = select.columns.map(({ expr, as }) => {
    const value = outline.text(expr);
    if (as) return `${value} AS ${quoteName(outline.text(as))}`;
    return STAR.test(value) || implicitName(value) ? value : `${value} AS f${unnamed++}_`;
  });
  const windows = (select.window?.expr ?? []).map(
    ({ name, as_window_specification: body }) => `${outline.text(name)} AS ${outline.text(body)}`,
  );
  windows.push(dialectWindow(select.qualify ? outline.text(select.qualify) : undefined));
  return [
    `SELECT ${select.distinct ?? ''} ${columns.join(', ')}`,
    select.from ? `FROM ${spellFrom(select.from, outline)}` : '',
    clause('WHERE', select.where),
    clause('GROUP BY', ...(select.groupby?.columns ?? [])),
    clause('HAVING', select.having),
    `WINDOW ${windows.join(', ')}`,
  ].join(' ');
}

/** Up to its `ORDER BY`, which `finish` reads while the names of its tables still hold. */
export function readSelect(reader: Reader, finish: () => string): Query {
  const outline = new Outline(reader);
  const outer = reader.ranges;
  reader.ranges = { names: [], outer };
  if (!outline.carry('SELECT')) throw reader.unexpected();
  if (!outline.carry('DISTINCT')) outline.carry('ALL');
  const shape = (['STRUCT', 'VALUE'] as const).find((word) => reader.take('AS', word));
  outlineColumns(reader, outline);
  outlineClauses(reader, outline);
  const sql = `${outline.parse((select) => spellSelect(select, outline))} ${finish()}`;
  reader.ranges = outer;
  return { sql, shape };
}
