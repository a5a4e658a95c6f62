/**
 * Loads a request's body into a table. Rows of every format and in any number take this one way, a
 * stretch at a time, and each step passes on the rows before a bad one. So the first bad row is the
 * one reported, wherever the stretches happen to end.
 */
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Row } from '../connector.ts';
import type { Body, BodyRows } from '../file-access.ts';
import { nth } from '../plan/build.ts';
import { scanOf } from '../sql/bind/from.ts';
import type { StatementContext } from '../statements/context.ts';
import { scopeFor } from '../statements/scope.ts';
import { KeyViolation } from '../statements/writes/key-violation.ts';
import { BadRow, type Passed } from './bad-row.ts';
import { type Destination, openDestination } from './destinations.ts';
import { Shaper } from './shaper.ts';

async function readBody(
  body: Body,
  { targetsOf }: Shaper,
  consume: (rows: BodyRows) => Promise<void>,
  context: StatementContext,
): Promise<void> {
  const { files } = context.connectors;
  if (body.format !== 'parquet') return files.readBody(body, targetsOf, consume, context.signal);
  const file = await files.openParquetBody(body.content, context);
  const targets = targetsOf(file.fields.map(({ name }) => name));
  const { binder } = await scopeFor([], context);
  const query = await context.query(scanOf(file, binder), binder.ids);
  await query.forEachBatch(({ rowCount, columns }) =>
    consume({
      rowCount,
      columns: columns.map((values, at) => ({
        place: nth(targets, at).place,
        type: nth(file.fields, at).type,
        get: (row) => values[row] ?? null,
      })),
    }),
  );
}

/** Returns how many rows there were. */
async function forEachStretch(
  body: Body,
  shaper: Shaper,
  take: (rows: readonly Row[]) => Promise<Passed<Row>>,
  context: StatementContext,
): Promise<number> {
  let count = 0;
  async function consume(given: BodyRows) {
    if (count > 0) await yieldToEventLoop();
    context.signal.throwIfAborted();
    const shaped = await shaper.shape(given, context);
    const { rows, error = shaped.error } = await take(shaped.rows);
    count += rows.length;
    if (error) throw new BadRow(error, { row: count + 1 });
  }
  await readBody(body, shaper, consume, context);
  return count;
}

/** A missing parent shows only after its child has gone by, so the child is looked for again. */
function untilOrphan(violation: KeyViolation, destination: Destination) {
  return async (given: readonly Row[]): Promise<Passed<Row>> => {
    const { rows } = await destination.check(given);
    const place = rows.findIndex(violation.isIn);
    if (place < 0) return { rows: given };
    const error = new BadRow(violation, { columns: violation.columns });
    return { rows: rows.slice(0, place), error };
  };
}

/** Returns how many rows it stored. */
export async function loadBody(
  body: Body,
  table: TableDefinition,
  context: StatementContext,
): Promise<number> {
  const shaper = await Shaper.of(table, context);
  const destination = await openDestination(table, context);
  try {
    const count = await forEachStretch(body, shaper, (rows) => destination.add(rows), context);
    await destination.finish();
    return count;
  } catch (error) {
    if (!(error instanceof KeyViolation)) throw error;
    await forEachStretch(body, shaper, untilOrphan(error, destination), context);
    throw new BadRow(error, { columns: error.columns });
  } finally {
    await destination.close?.();
  }
}
