/** Holds the rows of files that are being registered to their table's rules. */
import { type ErrorFields, SqlError, sqlState } from '../../../catalog/errors.ts';
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import { fullTypeName, sameType, type SqlType, TEXT } from '../../../catalog/types.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { compare, Ids, literal, nth, reference } from '../../../engine/plan/build.ts';
import type { AggregateCall, Expr, Plan } from '../../../engine/plan/nodes.ts';
import { columnsOf, substitute } from '../../../engine/plan/traverse.ts';
import { withoutLength } from '../../../engine/sql/bind/coerce.ts';
import type { RowRule } from '../../../engine/table-kind.ts';
import { mayFail } from '../../../engine/views/fallibility.ts';
import { countFor, withOwnIds } from '../../../engine/views/shape.ts';
import { scanOfReading } from '../merge-plans.ts';
import { coverTest } from '../pruning.ts';
import { whole } from '../reading.ts';
import { blocksOf } from '../scan.ts';
import { type Arrangement, blockRows, type WrittenSegment } from '../segment.ts';
import { USE_COPY } from './layout.ts';

/** An aggregate over the table's fields that fails on a bad row, or else gives its error as text. */
interface Probe {
  readonly call: AggregateCall;
  isNeededBy(written: WrittenSegment): boolean;
}

/** The errors that some value or row is the cause of. */
const OF_ROWS = /^(2[23]|428C9)/;

function greatest(expr: Expr): AggregateCall {
  const column = { id: 0, name: 'max', type: expr.type };
  return { column, signature: `max(${expr.type.kind})`, args: [expr], distinct: false };
}

/** The type of what a file may hold, before it is known to fit the column. */
function unlimited(type: SqlType): SqlType {
  if (type.kind === 'array') return { ...type, element: unlimited(type.element) };
  if (type.kind === 'record')
    return {
      ...type,
      fields: type.fields.map((each) => ({ ...each, type: unlimited(each.type) })),
    };
  return type.kind === 'text' ? TEXT : withoutLength(type);
}

function probeOfRule({ proof, fault }: RowRule, { columns }: Arrangement): Probe {
  const covers = coverTest(proof, columns);
  return {
    call: greatest(fault),
    isNeededBy: ({ segment, zoneMaps }) =>
      !blocksOf({ segment }).every((block) => covers(zoneMaps, block, blockRows(segment, block))),
  };
}

function probesOfColumn({ name, type }: ColumnDefinition, field: number): Probe[] {
  const storedAs = ({ segment: { layout } }: WrittenSegment) => {
    const source = layout?.sources[field];
    return source && 'stored' in source ? source.stored : undefined;
  };
  const value: Expr = { kind: 'column', id: field, type: unlimited(type) };
  const probes: Probe[] = [];
  // One that its writer overflowed fails when it is read, which would be ever after.
  if (type.kind === 'timestamp')
    probes.push({ call: greatest(value), isNeededBy: (written) => storedAs(written) === 'INT96' });
  if (sameType(value.type, type)) return probes;
  const error: ErrorFields = {
    code: sqlState('dataException'),
    message: `column "${name}" has a value that type ${fullTypeName(type)} would change`,
    hint: USE_COPY,
  };
  const changes = compare(
    'distinct',
    { kind: 'cast', type, args: [value], explicit: false },
    value,
  );
  const args = [changes, literal(TEXT, JSON.stringify(error)), literal(TEXT, null)];
  const call = greatest({ kind: 'case', type: TEXT, args });
  return [...probes, { call, isNeededBy: (written) => storedAs(written) !== undefined }];
}

/** A row whose partition cannot be computed could never be merged. */
function probesOfKeys({ derived = [] }: Arrangement): Probe[] {
  return derived
    .filter(({ derivation }) => mayFail(derivation))
    .map(({ derivation }) => ({
      call: { ...countFor({ args: [derivation] }), distinct: true },
      isNeededBy: () => true,
    }));
}

async function runProbes(
  probes: readonly Probe[],
  segments: readonly WrittenSegment[],
  arrangement: Arrangement,
  context: ConnectorContext,
): Promise<void> {
  const ids = new Ids();
  const columns = arrangement.columns.map((each) => ({ ...each, type: unlimited(each.type) }));
  const input = scanOfReading({ ...arrangement, columns }, whole(segments), ids);
  const fields = new Map(columnsOf(input).map((column, field) => [field, reference(column)]));
  const aggregates = probes.map(({ call }) => ({
    ...call,
    column: ids.column(call.column.name, call.column.type),
    args: call.args.map((arg) => withOwnIds(substitute(arg, fields), ids)),
  }));
  const plan: Plan = { kind: 'aggregate', input, keys: [], aggregates };
  let fault: string | undefined;
  await (
    await context.query(plan, ids)
  ).forEachBatch((batch) => {
    fault ??= batch.columns.flat().find((value) => typeof value === 'string');
  });
  if (fault) throw new SqlError(JSON.parse(fault) as ErrorFields);
}

/**
 * What the footers leave in doubt takes one scan, of just those files and columns. `names` has the
 * name of each segment's file.
 */
export async function screen(
  segments: readonly WrittenSegment[],
  names: ReadonlyMap<string, string>,
  { rules, arrangement }: { readonly rules: readonly RowRule[]; readonly arrangement: Arrangement },
  context: ConnectorContext,
): Promise<void> {
  const probes = [
    ...arrangement.columns.flatMap(probesOfColumn),
    ...rules.map((rule) => probeOfRule(rule, arrangement)),
    ...probesOfKeys(arrangement),
  ];
  async function scan(some: readonly WrittenSegment[]): Promise<void> {
    const needed = probes.filter((probe) => some.some((written) => probe.isNeededBy(written)));
    if (needed.length === 0) return;
    try {
      await runProbes(needed, some, arrangement, context);
    } catch (error) {
      if (!(error instanceof SqlError && OF_ROWS.test(error.code))) throw error;
      if (some.length === 1) {
        const message = `file "${names.get(nth(some, 0).segment.name)}": ${error.message}`;
        throw new SqlError({ ...error.toJSON(), message });
      }
      // Halving finds the first file at fault.
      await scan(some.slice(0, some.length >> 1));
      await scan(some.slice(some.length >> 1));
      throw error;
    }
  }
  await scan(segments.filter((written) => probes.some((probe) => probe.isNeededBy(written))));
}
