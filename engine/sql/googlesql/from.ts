/** Outlines a `FROM` clause, and spells the tables and joins that the grammar finds in it. */
import { readArgumentName, userFunctionName } from './calls.ts';
import { anyArgument } from './literals.ts';
import { implicitName } from './operands.ts';
import { type Content, Outline, type OutlinedTable } from './outline.ts';
import {
  foldName,
  hook,
  mark,
  quoteName,
  quoteText,
  type RangeNames,
  type Reader,
} from './reader.ts';

/** What an item is called where it has no alias. */
interface Item {
  readonly spell: Content;
  readonly name?: string;
}

function aliased(sql: string, alias: string | undefined): string {
  return alias === undefined ? sql : `${sql} AS ${foldName(alias)}`;
}

/** An item that is no array, and so has no offsets. */
function table(reader: Reader, sql: string): Content {
  const token = reader.peek();
  return (alias, offset) => {
    if (offset !== undefined) throw reader.unexpected(token, 'Only an array can have WITH OFFSET.');
    return aliased(sql, alias);
  };
}

/** The call names the element's column, and the offset's. */
function unnest(array: string, alias: string | undefined, offset: string | undefined): string {
  const names = [alias ?? '', offset ?? []].flat().map(quoteText);
  return hook('unnest', array, ...names);
}

function readTableArgument(reader: Reader): string {
  const label = readArgumentName(reader);
  if (reader.sees('TABLE') && /^(word|name)$/.test(reader.peek(1).kind) && reader.next()) {
    return `${label}(TABLE ${reader.objectName()})`;
  }
  return label + anyArgument(reader.expression());
}

/** A path that starts with the name of an earlier table, here or further out, is an array. */
function readNamedItem(reader: Reader): Item {
  const where = mark(reader.peek());
  const path = reader.path();
  const [first = '', name] = [path[0]?.toLowerCase(), path.at(-1)];
  if (reader.sees('(')) {
    const args = reader.bracketed(() => readTableArgument(reader));
    return { name, spell: table(reader, `${where}${userFunctionName(path)}(${args.join(', ')})`) };
  }
  const asTable = table(reader, where + path.map(foldName).join('.'));
  if (path.length === 1 || typeof asTable === 'string') return { name, spell: asTable };
  const { names, outer } = reader.ranges;
  const isEarlier = names.includes(first);
  const isAround = (level?: RangeNames): boolean =>
    level !== undefined && (level.names.includes(first) || isAround(level.outer));
  const spell: Content = (alias, offset) =>
    reader.defer(() =>
      isEarlier || isAround(outer)
        ? unnest(where + path.map(quoteName).join('.'), alias ?? name, offset)
        : asTable(alias, offset),
    );
  return { name, spell };
}

function readItem(reader: Reader): Item {
  const where = mark(reader.peek());
  if (reader.take('UNNEST')) {
    const array = reader.parenthesized(() => reader.expression());
    const name = implicitName(array);
    return { spell: (alias, offset) => where + unnest(array, alias, offset), name };
  }
  if (reader.seesSubquery) {
    const { ranges } = reader;
    reader.ranges = ranges.outer ?? ranges;
    const rows = reader.parenthesized(() => reader.rows());
    reader.ranges = ranges;
    return { spell: table(reader, `(${rows})`) };
  }
  if (!reader.sees('(')) return readNamedItem(reader);
  return { spell: table(reader, `(${reader.parenthesized(() => readTables(reader))})`) };
}

/** Each item gets an alias, if only an empty one. The grammar would take `RIGHT` or `QUALIFY` for it. */
function outlineItem(reader: Reader, outline: Outline): void {
  const start = reader.peek();
  const { spell, name } = readItem(reader);
  reader.refuse('PIVOT (', 'UNPIVOT');
  const alias = reader.alias();
  const hasOffset = reader.take('WITH', 'OFFSET');
  const offset = hasOffset ? (reader.alias() ?? 'offset') : undefined;
  reader.refuse('TABLESAMPLE', 'FOR SYSTEM_TIME', 'PIVOT', 'UNPIVOT', 'NATURAL');
  reader.ranges.names.push((alias ?? name ?? '').toLowerCase());
  if (hasOffset) outline.add('UNNEST(', start);
  outline.slot(() => spell, start);
  if (hasOffset) outline.add(')');
  outline.add('AS');
  outline.slot(() => alias ?? '');
  if (offset === undefined) return;
  outline.add('WITH OFFSET AS');
  outline.slot(() => offset);
}

function outlineJoin(reader: Reader, outline: Outline): boolean {
  // A comma is a cross join of the same precedence. After `ON`, the grammar would see a list.
  if (reader.take(',')) {
    outline.add('CROSS JOIN');
    return true;
  }
  const kind = ['INNER', 'CROSS', 'LEFT', 'RIGHT', 'FULL'].find((word) => outline.carry(word));
  if (kind) outline.carry('OUTER');
  if (outline.carry('JOIN')) return true;
  if (kind) throw reader.unexpected();
  return false;
}

export function outlineFrom(reader: Reader, outline: Outline): void {
  do {
    outlineItem(reader, outline);
    if (outline.carry('ON')) outline.slot(() => reader.expression());
    else if (outline.carry('USING', '(')) {
      do outline.slot(() => quoteName(reader.name()));
      while (outline.carry(','));
      if (!outline.carry(')')) throw reader.unexpected();
    }
  } while (outlineJoin(reader, outline));
}

export function spellFrom(tables: readonly OutlinedTable[], outline: Outline): string {
  const nameIn = (slot?: string | null) => (slot && outline.text(slot)) || undefined;
  const parts = tables.map(({ table, expr, as, with_offset: offset, join = '', on, using }) => {
    const spell = outline.content(table ?? expr);
    const item = typeof spell === 'string' ? spell : spell(nameIn(as), nameIn(offset?.as));
    if (on) return `${join} ${item} ON ${outline.text(on)}`;
    if (using) {
      return `${join} ${item} USING (${using.map(({ value }) => outline.text(value)).join(', ')})`;
    }
    // Only a join with an array needs no condition, and only a path or `UNNEST` can be one.
    const mayBeArray = /^(\0\?|(\0\d+\0)?googlesql\."unnest")/.test(item.slice(0, 40));
    return `${join} ${item} ${mayBeArray && join && join !== 'CROSS JOIN' ? 'ON TRUE' : ''}`;
  });
  return parts.join(' ');
}

/** Tables and joins outside a `SELECT`'s own clause: in parentheses, or in an `UPDATE`. */
export function readTables(reader: Reader): string {
  const outline = new Outline(reader);
  outline.add('SELECT * FROM');
  outlineFrom(reader, outline);
  return outline.parse(({ from }) => spellFrom(from ?? [], outline));
}
