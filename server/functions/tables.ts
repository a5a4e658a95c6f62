/** The helper's answers about tables. */
import { sqlError } from '../../catalog/errors.ts';
import type { Field } from '../../catalog/types.ts';
import { parseValue } from '../../catalog/values/parse.ts';
import { readJson, typeOfWire, UTC, type WireFilter } from '../../connectors/remote/protocol.ts';
import { encodeRows, rowsOf, toJavaScript } from './values.ts';

export interface TableDefinition {
  readonly columns: Readonly<Record<string, unknown>>;
  readonly rows?: number;
  readonly filters?: Readonly<Record<string, object | undefined>>;
  splits?(request: { filters: object[]; count: number }): unknown;
  scan(request: { split: string; columns: PropertyKey[]; filters: object[] }): unknown;
}

interface Question {
  readonly schema: string;
  readonly table: string;
  readonly filters?: readonly WireFilter[];
  readonly count: number;
  readonly split: string;
  readonly columns: string[];
}

export function defineTable(written: TableDefinition) {
  const fields = new Map<string, Field>(
    Object.entries(written.columns).map(([name, type]) => [name, { name, type: typeOfWire(type) }]),
  );
  return { kind: 'table', written, fields } as const;
}

type Table = ReturnType<typeof defineTable>;
export type Schemas = Readonly<Record<string, Readonly<Record<string, Table>>>>;

function own<Item>(items: Readonly<Record<string, Item>>, name: string): Item {
  if (Object.hasOwn(items, name)) return items[name] as Item;
  throw sqlError('undefinedFunction', `there is no schema or table "${name}"`);
}

function fieldOf({ fields }: Table, name: string): Field {
  const field = fields.get(name);
  if (field) return field;
  throw sqlError('protocolViolation', `there is no column "${name}"`);
}

/** A number that a column is compared with may have more digits than the column, so it stays text. */
function filtersOf(table: Table, { filters = [] }: Question): object[] {
  return filters.map((filter) => {
    const { type } = fieldOf(table, filter.column);
    const read = (text: string) =>
      type.kind === 'numeric' ? text : toJavaScript(type, parseValue(type, text, UTC));
    return { ...filter, values: filter.values.map(read) };
  });
}

/** A value to send as JSON, or the parts of an Arrow stream. */
export async function answerAbout(
  schemas: Schemas,
  operation: string,
  body: AsyncIterable<Buffer>,
): Promise<object> {
  const question = (await readJson(body)) as Question;
  if (operation === 'tables') {
    const tables = Object.entries(schemas).flatMap(([schema, all]) =>
      Object.keys(all).map((table) => ({ schema, table })),
    );
    return { tables };
  }
  const table = own(own(schemas, question.schema), question.table);
  const { written } = table;
  if (operation === 'describe') {
    const columns = Object.entries(written.columns).map(([name, type]) => {
      return { name, type, filters: written.filters?.[name] };
    });
    return { columns, rows: written.rows };
  }
  const filters = filtersOf(table, question);
  const { count, split, columns } = question;
  if (operation === 'splits')
    return { splits: (await written.splits?.({ filters, count })) ?? [''] };
  const fields = columns.map((name) => fieldOf(table, name));
  const cellsOf = (row: unknown) => columns.map((name) => (row as Record<string, unknown>)[name]);
  return encodeRows(fields, rowsOf(written.scan({ split, columns, filters }), cellsOf));
}
