/** The helper's answers to calls of functions. */
import type { Schema } from 'apache-arrow';
import { sqlError } from '../../catalog/errors.ts';
import { type Field, INT4, type SqlType, TEXT } from '../../catalog/types.ts';
import { columnOf } from '../../connectors/files/arrow/columns.ts';
import { foldFields, typeOfWire } from '../../connectors/remote/protocol.ts';
import { readStream } from '../../connectors/remote/streams.ts';
import { encodeRows, rowsOf, toJavaScript } from './values.ts';

interface Written {
  readonly args: readonly unknown[];
  readonly returns: unknown;
  readonly call?: unknown;
  readonly callBatch?: unknown;
}

export interface FunctionDefinition {
  readonly kind: 'scalar' | 'set';
  /** Nothing stands for `any`. */
  readonly args: readonly (SqlType | undefined)[];
  readonly result: SqlType;
  readonly call?: (...args: unknown[]) => unknown;
  readonly callBatch?: (calls: unknown[][]) => unknown[] | Promise<unknown[]>;
}

export function defineFunction(kind: FunctionDefinition['kind'], written: Written) {
  const { args, returns, call, callBatch } = written;
  if (typeof (call ?? callBatch) !== 'function') throw new TypeError('a function needs a call');
  return {
    ...({ call, callBatch } as Pick<FunctionDefinition, 'call' | 'callBatch'>),
    kind,
    args: args.map((type) => (type === 'any' ? undefined : typeOfWire(type))),
    result: typeOfWire(returns),
  } satisfies FunctionDefinition;
}

/** The request's columns, with each `any` taken as it was sent. */
function fieldsFor({ args }: FunctionDefinition, isFold: boolean, schema: Schema): Field[] {
  const [state, list] = schema.fields;
  const rows = isFold ? (list?.type as { children?: Schema['fields'] } | undefined) : undefined;
  const row = rows?.children?.[0]?.type as typeof rows;
  const sent = isFold ? [state, ...(row?.children ?? [])] : schema.fields;
  const types = args.map((type, place) => {
    const field = sent[place];
    return type ?? (field && columnOf(field)?.type) ?? TEXT;
  });
  return isFold ? foldFields(types) : types.map((type) => ({ name: '', type }));
}

async function readCalls(
  definition: FunctionDefinition,
  isFold: boolean,
  body: AsyncIterable<Buffer>,
) {
  let fields: Field[] = [];
  const calls: unknown[][] = [];
  const batches = readStream(body, {
    fields: (schema) => (fields = fieldsFor(definition, isFold, schema)),
  });
  for await (const { rowCount, columns } of batches) {
    for (let row = 0; row < rowCount; row++)
      calls.push(fields.map(({ type }, place) => toJavaScript(type, columns[place]![row])));
  }
  return calls;
}

/** Calls that give promises run at the same time. */
async function callAll({ call, callBatch }: FunctionDefinition, calls: unknown[][]) {
  if (call) {
    const results: unknown[] = [];
    try {
      for (const args of calls) results.push(call(...args));
    } catch (error) {
      // One of those begun may fail too, and would end the process if nothing heard it.
      await Promise.allSettled(results);
      throw error;
    }
    return results.some((each) => each instanceof Promise) ? Promise.all(results) : results;
  }
  const results = (await callBatch?.(calls)) ?? [];
  if (results.length === calls.length) return results;
  throw sqlError('dataException', `${calls.length} calls gave ${results.length} results`);
}

function foldAll(definition: FunctionDefinition, groups: unknown[][], isStrict: boolean) {
  const { args, call = async (...row) => (await callAll(definition, [row]))[0] } = definition;
  return Promise.all(
    groups.map(async ([first, rows]) => {
      let state = first;
      for (const row of rows as Record<string, unknown>[]) {
        if (isStrict && state === null) break;
        const next = call(state, ...Object.values(row).slice(0, args.length - 1));
        state = (next instanceof Promise ? await next : next) ?? null;
      }
      return state;
    }),
  );
}

function encodeSets({ result, call }: FunctionDefinition, calls: unknown[][]) {
  const own = result.kind === 'record' ? result.fields : [{ name: 'value', type: result }];
  const cellsOf = (row: unknown) =>
    result.kind === 'record'
      ? own.map(({ name }) => (row as Record<string, unknown> | null)?.[name])
      : [row];
  async function* rows() {
    const sets = await callAll({ kind: 'set', args: [], result, call }, calls);
    for (const [place, set] of sets.entries())
      yield* rowsOf(set, (row) => [place, ...cellsOf(row)]);
  }
  return encodeRows([{ name: 'call', type: INT4 }, ...own], rows());
}

export async function answerCall(
  definition: FunctionDefinition,
  operation: string,
  isStrict: boolean,
  body: AsyncIterable<Buffer>,
): Promise<AsyncIterable<Uint8Array>> {
  const isFold = operation === 'fold';
  const calls = await readCalls(definition, isFold, body);
  if (operation === 'set') return encodeSets(definition, calls);
  const results = await (isFold
    ? foldAll(definition, calls, isStrict)
    : callAll(definition, calls));
  const rows = results.map((result) => [result]);
  return encodeRows([{ name: 'value', type: definition.result }], [rows]);
}
