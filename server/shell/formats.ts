/** Turns a result, which comes as PostgreSQL's text, into a table, CSV or JSON. */
import type { FieldDef } from 'pg';
import { typeOfOid } from '../../catalog/type-oids.ts';
import { isFloat, isInteger, referenceName, type SqlType, TEXT } from '../../catalog/types.ts';
import { parseArray } from '../../catalog/values/array.ts';
import { formatRecords, formatTable, type TableColumn, type TableRow } from './table.ts';

export type Format = 'aligned' | 'expanded' | 'csv' | 'json';

/** Each call gives the text that can be printed by then. */
export interface Formatter {
  row(row: TableRow): string;
  end(): string;
}

const MAX_HELD_BYTES = 64 * 2 ** 20;
const BYTES_PER_CELL = 64;

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;

function typeOf({ dataTypeID }: FieldDef): SqlType {
  return typeOfOid(dataTypeID) ?? TEXT;
}

function isNumber(type: SqlType): boolean {
  return (isInteger(type) && !referenceName(type)) || isFloat(type) || type.kind === 'numeric';
}

export function countRows(count: number): string {
  return `${count} ${count === 1 ? 'row' : 'rows'}`;
}

/** Holds the rows, since the last may be the widest. A result too large to hold comes in parts. */
function forReading(fields: readonly FieldDef[], isExpanded: boolean): Formatter {
  const columns = fields.map((field): TableColumn => ({
    name: field.name,
    align: isNumber(typeOf(field)) ? 'right' : 'left',
  }));
  const rows: TableRow[] = [];
  let [count, heldBytes] = [0, 0];
  function release(): string {
    const held = rows.splice(0);
    heldBytes = 0;
    return isExpanded
      ? formatRecords(columns, held, count - held.length + 1)
      : formatTable(columns, held);
  }
  return {
    row(row) {
      const part = heldBytes > MAX_HELD_BYTES ? `${release()}\n` : '';
      rows.push(row);
      count++;
      for (const cell of row) heldBytes += BYTES_PER_CELL + (cell?.length ?? 0);
      return part;
    },
    end() {
      if (!isExpanded) return `${release()}\n(${countRows(count)})\n\n`;
      return `${count > 0 ? release() : '(0 rows)'}\n\n`;
    },
  };
}

/** As in `COPY`, NULL is nothing, and an empty string is quoted. */
function csvLine(row: TableRow): string {
  const quote = (text: string) =>
    /^$|^\\\.$|[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  return `${row.map((cell) => (cell === null ? '' : quote(cell))).join(',')}\n`;
}

function csv(fields: readonly FieldDef[]): Formatter {
  let header = csvLine(fields.map(({ name }) => name));
  return {
    row(row) {
      const text = header + csvLine(row);
      header = '';
      return text;
    },
    end: () => header,
  };
}

/** Spelled as `to_json` would, with every digit. */
function toJson(type: SqlType, text: string | null): string {
  if (text === null) return 'null';
  if (type.kind === 'bool') return String(text === 't');
  if (type.kind === 'json' || type.kind === 'jsonb') return text;
  if (isNumber(type) && JSON_NUMBER.test(text)) return text;
  if (type.kind === 'timestamp' || type.kind === 'timestamptz') {
    return JSON.stringify(text.replace(' ', 'T').replace(/(T.*[+-]\d\d)( BC)?$/, '$1:00$2'));
  }
  if (type.kind !== 'array' || !/^\{(?!\{)/.test(text)) return JSON.stringify(text);
  const elements = parseArray(text, (element) => element) as (string | null)[];
  return `[${elements.map((element) => toJson(type.element, element)).join(',')}]`;
}

function json(fields: readonly FieldDef[]): Formatter {
  const members = fields.map((field) => ({ key: JSON.stringify(field.name), type: typeOf(field) }));
  let count = 0;
  return {
    row(row) {
      const pairs = members.map(({ key, type }, at) => `${key}:${toJson(type, row[at] ?? null)}`);
      return `${count++ === 0 ? '[' : ',\n '}{${pairs.join(',')}}`;
    },
    end: () => (count === 0 ? '[]\n' : ']\n'),
  };
}

export function formatterFor(format: Format, fields: readonly FieldDef[]): Formatter {
  if (format === 'csv') return csv(fields);
  return format === 'json' ? json(fields) : forReading(fields, format === 'expanded');
}
