/** Between the engine's values and those that a function server's author sees. */
import { sqlError } from '../../catalog/errors.ts';
import { type Field, fullTypeName, type SqlType } from '../../catalog/types.ts';
import { formatValue } from '../../catalog/values/format.ts';
import { parseValue } from '../../catalog/values/parse.ts';
import { checkInteger } from '../../catalog/values/number.ts';
import type { Value } from '../../catalog/values/value.ts';
import { isObject, UTC } from '../../connectors/remote/protocol.ts';
import { REQUEST_BYTES, sizeOf } from '../../engine/exec/served/pipeline.ts';
import { arrowEncoder } from '../../engine/results/arrow.ts';

const BATCH_ROWS = 4096;

/** A slow source's rows leave once they have waited this long for company. */
const BATCH_MS = 200;

const NATIVE = new Set(['bool', 'int2', 'int4', 'int8', 'float4', 'float8', 'bytea', 'text']);

export function toJavaScript(type: SqlType, value: Value = null): unknown {
  if (value === null || NATIVE.has(type.kind)) return value;
  const parts = value as Value[];
  if (type.kind === 'array') return parts.map((each) => toJavaScript(type.element, each));
  if (type.kind !== 'record') return formatValue(type, value, UTC);
  return Object.fromEntries(
    type.fields.map((field, place) => [field.name, toJavaScript(field.type, parts[place])]),
  );
}

/** Undefined, for a value of the wrong kind. */
function converted(type: SqlType, given: unknown): Value | undefined {
  switch (type.kind) {
    case 'bool':
      return typeof given === 'boolean' ? given : undefined;
    case 'int2':
    case 'int4':
    case 'int8':
      if (typeof given !== 'bigint' && !Number.isSafeInteger(given)) return undefined;
      return checkInteger(type, BigInt(given as number));
    case 'float4':
    case 'float8':
      return typeof given === 'number' ? given : undefined;
    case 'bytea':
      return given instanceof Uint8Array ? given : undefined;
    case 'array':
      if (!Array.isArray(given)) return undefined;
      return Array.from(given, (each) => fromJavaScript(type.element, each));
    case 'record':
      if (!isObject(given)) return undefined;
      return type.fields.map((field) => fromJavaScript(field.type, given[field.name]));
    default:
      return typeof given === 'string' ? parseValue(type, given, UTC) : undefined;
  }
}

export function fromJavaScript(type: SqlType, given: unknown): Value {
  const value = given === null || given === undefined ? null : converted(type, given);
  if (value !== undefined) return value;
  const shown = typeof given === 'number' ? String(given) : `a JavaScript ${typeof given}`;
  throw sqlError('dataException', `${shown} is not a value of type ${fullTypeName(type)}`);
}

/** An Arrow stream, in parts. Each row has a JavaScript value for each field. */
export async function* encodeRows(
  fields: readonly Field[],
  groups: AsyncIterable<Iterable<readonly unknown[]>> | Iterable<Iterable<readonly unknown[]>>,
): AsyncGenerator<Uint8Array> {
  const encoder = arrowEncoder(fields, UTC);
  let opening = [encoder.start()];
  let columns = fields.map((): Value[] => []);
  let [rowCount, due] = [0, performance.now() + BATCH_MS];
  const take = (...closing: Uint8Array[]) => {
    const batch = rowCount > 0 ? [encoder.encode({ rowCount, columns })] : [];
    const bytes = Buffer.concat([...opening, ...batch, ...closing]);
    [opening, columns, rowCount] = [[], fields.map(() => []), 0];
    due = performance.now() + BATCH_MS;
    return bytes;
  };
  let size = 0;
  for await (const rows of groups) {
    for (const row of rows) {
      for (let place = 0; place < fields.length; place++) {
        const value = fromJavaScript(fields[place]!.type, row[place]);
        columns[place]!.push(value);
        size += sizeOf(value);
      }
      if (++rowCount < BATCH_ROWS && size < REQUEST_BYTES) continue;
      yield take();
      size = 0;
    }
    if (rowCount > 0 && performance.now() > due) yield take();
  }
  yield take(encoder.end());
}

/** Rows in groups, so that those of an ordinary iterable cost no promise each. */
export async function* rowsOf(
  given: unknown,
  rowOf: (item: unknown) => readonly unknown[],
): AsyncGenerator<Iterable<readonly unknown[]>> {
  const items = await given;
  if (typeof items === 'object' && items !== null && Symbol.asyncIterator in items) {
    for await (const item of items as AsyncIterable<unknown>) yield [rowOf(item)];
    return;
  }
  yield (function* () {
    for (const item of items as Iterable<unknown>) yield rowOf(item);
  })();
}
