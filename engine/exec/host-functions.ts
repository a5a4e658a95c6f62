/** Lets the kernel call our JavaScript, a vector at a time, for what it cannot compute itself. */
import { type DuckDBConnection, DuckDBDataChunk, DuckDBScalarFunction } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { sqlError, toSqlError } from '../../catalog/errors.ts';
import { INT4, type SqlType } from '../../catalog/types.ts';
import type { Batch, TextSettings, Value } from '../../catalog/values/value.ts';
import type { CallExpr, CastExpr } from '../plan/nodes.ts';
import { evaluatorOf } from '../sql/evaluate.ts';
import { RAISED_MARK } from '../sql/functions/definition.ts';
import { definitionOf } from '../sql/functions/registry.ts';
import type { Question } from './questions.ts';
import { logicalType } from './vectors/layout.ts';
import { readChunk } from './vectors/read.ts';
import { writeVector } from './vectors/write.ts';

export type AskCoordinator = (taskId: number, question: Question) => Value[];

interface HostFunction {
  readonly args: readonly SqlType[];
  readonly result: SqlType;
  readonly isVolatile: boolean;
  readonly compute: (id: number, args: Batch) => Value[];
}

/**
 * The functions registered with one kernel: one for each operation, types and time zone. Each takes
 * after its own arguments the id of the calling task, which matters only if it asks the coordinator.
 */
export class HostFunctions {
  readonly #names = new Map<string, string>();
  readonly #lent = new Map<number, (args: Batch) => Value[]>();
  #loans = 0;

  constructor(
    private readonly connection: DuckDBConnection,
    private readonly ask: AskCoordinator,
  ) {}

  nameOf(written: CallExpr | CastExpr, { timezone }: TextSettings): string {
    const args = written.args.map(({ type }, id) => ({ kind: 'column', id, type }) as const);
    const operation = { ...written, args };
    return this.#named([operation, timezone], () => ({
      args: args.map(({ type }) => type),
      result: operation.type,
      isVolatile:
        operation.kind === 'call' && Boolean(definitionOf('scalar', operation.signature).volatile),
      compute: this.#computer(operation, { timezone }),
    }));
  }

  /** The kernel forgets no function, so closures of the same types share one, and `id` comes last. */
  lend(
    args: readonly SqlType[],
    result: SqlType,
    closure: (args: Batch) => Value[],
    isVolatile = true,
  ) {
    const compute = (loan: number, batch: Batch) => {
      const lent = this.#lent.get(loan);
      if (!lent) throw sqlError('internalError', 'a function was called after its task had ended');
      return lent(batch);
    };
    const name = this.#named([args, result, isVolatile], () => ({
      args,
      result,
      isVolatile,
      compute,
    }));
    const id = this.#loans++ % 2 ** 31;
    this.#lent.set(id, closure);
    return { name, id, release: () => void this.#lent.delete(id) };
  }

  #named(identity: unknown, define: () => HostFunction): string {
    const key = JSON.stringify(identity);
    let name = this.#names.get(key);
    if (name === undefined) {
      name = `host${this.#names.size}`;
      this.#register(name, define());
      this.#names.set(key, name);
    }
    return name;
  }

  #computer(operation: CallExpr | CastExpr, settings: TextSettings) {
    const evaluate = evaluatorOf(operation, settings);
    return (taskId: number, args: Batch): Value[] => {
      if (!evaluate) return this.ask(taskId, { call: operation as CallExpr, args });
      const results = new Array<Value>(args.rowCount);
      for (let row = 0; row < args.rowCount; row++) {
        results[row] = evaluate(args.columns.map((values) => values[row] ?? null));
      }
      return results;
    };
  }

  #register(name: string, { args, result, isVolatile, compute }: HostFunction): void {
    const types = [...args, INT4];
    const scalar = new DuckDBScalarFunction();
    const handle = scalar.scalar_function;
    scalar.setName(name);
    for (const type of types) duckdb.scalar_function_add_parameter(handle, logicalType(type));
    duckdb.scalar_function_set_return_type(handle, logicalType(result));
    scalar.setSpecialHandling();
    if (isVolatile) scalar.setVolatile();
    duckdb.scalar_function_set_function(handle, (info, input, output) => {
      try {
        const { rowCount, columns } = readChunk(new DuckDBDataChunk(input), types);
        const taskId = columns.at(-1)?.[0] as number;
        const results = compute(taskId, { rowCount, columns: columns.slice(0, -1) });
        writeVector(output, result, results);
      } catch (error) {
        duckdb.scalar_function_set_error(info, RAISED_MARK + JSON.stringify(toSqlError(error)));
      }
    });
    this.connection.registerScalarFunction(scalar);
  }
}
