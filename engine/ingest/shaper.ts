/** Makes whole rows of a table from the values in a body: matches names, converts, and adds defaults. */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import {
  type ColumnDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../catalog/schema/objects.ts';
import type { Soon } from '../../catalog/soon.ts';
import { baseOf, fullTypeName, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Row } from '../connector.ts';
import { compile, type Compiled, compileOnce, placesOf } from '../exec/direct/evaluator.ts';
import type { BodyRows, BodyTarget } from '../file-access.ts';
import { Ids, nth, reference } from '../plan/build.ts';
import { Coercer } from '../sql/bind/coerce.ts';
import type { Scope } from '../sql/bind/scope.ts';
import { fold } from '../sql/fold.ts';
import type { StatementContext } from '../statements/context.ts';
import { type Circumstances, circumstancesOf, stillHold } from '../statements/circumstances.ts';
import { scopeFor } from '../statements/scope.ts';
import { inJavaScript, rowFunction } from '../statements/writes/row-function.ts';
import { bindDefault } from '../statements/writes/row-rules.ts';
import { loadedValue, targetColumns, valueNotAllowed } from '../statements/writes/rows.ts';
import { BadRow, isAboutRows, type Passed } from './bad-row.ts';
import { refusingLocalDates } from './local-dates.ts';

/** Gives a value for each row that it is shown. If it fails, the next row is the one at fault. */
type Default = (
  rows: readonly Row[],
  give: (value: Row) => void,
  context: StatementContext,
) => Soon<void>;

/** Bodies may come with any number of types, so only so many conversions are kept. */
const MAX_CONVERSIONS = 4096;

/** Those that need no kernel. */
const shapers = new WeakMap<TableDefinition, { circumstances: Circumstances; shaper: Shaper }>();

async function prepareDefault(
  column: ColumnDefinition,
  scope: Scope,
  context: StatementContext,
): Promise<Default | undefined> {
  if (!column.default) return undefined;
  const { ids, environment } = scope.binder;
  const value = bindDefault(column, scope);
  const bound = { inputs: [], outputs: [value], ids };
  const compiled = inJavaScript(bound, context);
  if (compiled) return (rows, give, run) => compiled(rows, run).forEach(give);
  const once = compileOnce([fold(value, environment)], context.settings);
  if (!once) {
    environment.onUnrepeatable?.();
    const compute = await rowFunction(bound, context);
    return async (rows, give) => (await compute(rows)).forEach(give);
  }
  return async (rows, give, run) => {
    for (let left = rows.length; left > 0; left--) give(await once(run));
  };
}

function loosely(name: string): string {
  return name.trim().toLowerCase();
}

export class Shaper {
  readonly #columns: readonly ColumnDefinition[];
  readonly #places: ReadonlyMap<string, number>;
  readonly #conversions = new Map<string, Compiled>();

  private constructor(
    private readonly table: TableDefinition,
    private readonly defaults: readonly (Default | undefined)[],
  ) {
    this.#columns = visibleColumns(table);
    this.#places = new Map(this.#columns.map(({ name }, place) => [name, place]));
  }

  static async of(table: TableDefinition, context: StatementContext): Promise<Shaper> {
    const known = shapers.get(table);
    if (known && stillHold(known.circumstances, context)) return known.shaper;
    let isLasting = true;
    const onUnrepeatable = () => void (isLasting = false);
    const scope = await scopeFor([], { ...context, defersSession: true, onUnrepeatable });
    const defaults = [];
    for (const column of visibleColumns(table)) {
      defaults.push(await prepareDefault(column, scope, context));
    }
    const shaper = new Shaper(table, defaults);
    if (isLasting) shapers.set(table, { circumstances: circumstancesOf(context), shaper });
    return shaper;
  }

  /** The columns that a header, or one object's keys, name. */
  readonly targetsOf = (names: readonly string[]): BodyTarget[] => {
    const taken = new Set<number>();
    return names.map((name) => {
      try {
        const place = this.#places.get(name) ?? this.#looseMatch(name);
        const column = nth(this.#columns, place);
        if (column.generated || column.identity === 'always') {
          const { message, detail } = valueNotAllowed(column);
          throw sqlError('generatedAlways', message, { detail, hint: 'Leave the column out.' });
        }
        if (taken.has(place)) {
          throw sqlError('duplicateColumn', `column "${column.name}" specified more than once`);
        }
        taken.add(place);
        return { place, type: column.type };
      } catch (error) {
        throw isAboutRows(error) ? new BadRow(error, { columns: [name] }) : error;
      }
    });
  };

  /** Rows of the visible columns, up to the first with a value that its column cannot take. */
  async shape(given: BodyRows, context: StatementContext): Promise<Passed<Row>> {
    const width = this.#columns.length;
    const blank = this.defaults.map((rule) => (rule ? undefined : null));
    const rows: (Value | undefined)[][] = [];
    while (rows.length < given.rowCount) rows.push(blank.slice());
    const operand: Value[] = [null];
    let failure: BadRow | undefined;
    for (const { place, type, get } of given.columns.toSorted((a, b) => a.place - b.place)) {
      const convert = this.#conversion(place, type, context);
      let row = 0;
      try {
        for (; row < rows.length; row++) {
          const value = get(row);
          if (value === undefined) continue;
          operand[0] = value;
          rows[row]![place] = convert(operand, context);
        }
      } catch (error) {
        if (!isAboutRows(error)) throw error;
        failure = new BadRow(error, { columns: [nth(this.#columns, place).name] });
        rows.length = row;
      }
    }
    for (let place = 0; place < width; place++) {
      const rule = this.defaults[place];
      const lacking = rule ? (rows.filter((row) => row[place] === undefined) as Value[][]) : [];
      if (!rule || lacking.length === 0) continue;
      let filled = 0;
      try {
        await rule(lacking, ([value = null]) => (lacking[filled++]![place] = value), context);
      } catch (error) {
        if (!isAboutRows(error)) throw error;
        failure = new BadRow(error, { columns: [nth(this.#columns, place).name] });
        rows.length = rows.indexOf(nth(lacking, filled));
      }
    }
    return { rows: rows as Row[], error: failure };
  }

  /** Letter case and spaces around a name do not count, where that leaves one column. */
  #looseMatch(name: string): number {
    const [only, other] = this.#columns.filter((column) => loosely(column.name) === loosely(name));
    const column = only && !other ? only : nth(targetColumns(this.table, [{ name }]), 0);
    return this.#columns.indexOf(column);
  }

  #conversion(place: number, from: SqlType, { settings }: StatementContext): Compiled {
    const key = `${place} ${baseOf(from).kind === 'record' ? JSON.stringify(from) : fullTypeName(from)}`;
    let conversion = this.#conversions.get(key);
    if (conversion) return conversion;
    const column = nth(this.#columns, place);
    const input = new Ids().column(column.name, from);
    try {
      const value = loadedValue(reference(input), column, new Coercer(settings));
      conversion = compile(value, placesOf([input]), settings);
      if (!conversion) throw unsupported(`loading ${fullTypeName(from)} into "${column.name}"`);
      conversion = refusingLocalDates(conversion, from, column.type);
    } catch (error) {
      throw isAboutRows(error) ? new BadRow(error, { columns: [column.name] }) : error;
    }
    if (this.#conversions.size < MAX_CONVERSIONS) this.#conversions.set(key, conversion);
    return conversion;
  }
}
