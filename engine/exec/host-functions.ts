/** Lets the kernel call our JavaScript, a vector at a time, for what it cannot compute itself. */
import { type DuckDBConnection, DuckDBDataChunk, DuckDBScalarFunction } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { toSqlError } from '../../catalog/errors.ts';
import { INT4 } from '../../catalog/types.ts';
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

/**
 * The functions registered with one kernel: one for each operation, types and time zone. Each takes
 * after its own arguments the id of the calling task, which matters only if it asks the coordinator.
 */
export class HostFunctions {
  readonly #names = new Map<string, string>();

  constructor(
    private readonly connection: DuckDBConnection,
    private readonly ask: AskCoordinator,
  ) {}

  nameOf(written: CallExpr | CastExpr, { timezone }: TextSettings): string {
    const args = written.args.map(({ type }, id) => ({ kind: 'column', id, type }) as const);
    const operation = { ...written, args };
    const key = JSON.stringify([operation, timezone]);
    let name = this.#names.get(key);
    if (name === undefined) {
      name = `host${this.#names.size}`;
      this.#register(name, operation, { timezone });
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

  #register(name: string, operation: CallExpr | CastExpr, settings: TextSettings): void {
    const compute = this.#computer(operation, settings);
    const types = [...operation.args.map(({ type }) => type), INT4];
    const scalar = new DuckDBScalarFunction();
    const handle = scalar.scalar_function;
    scalar.setName(name);
    for (const type of types) duckdb.scalar_function_add_parameter(handle, logicalType(type));
    duckdb.scalar_function_set_return_type(handle, logicalType(operation.type));
    scalar.setSpecialHandling();
    if (operation.kind === 'call' && definitionOf('scalar', operation.signature).volatile) {
      scalar.setVolatile();
    }
    duckdb.scalar_function_set_function(handle, (info, input, output) => {
      try {
        const { rowCount, columns } = readChunk(new DuckDBDataChunk(input), types);
        const taskId = columns.at(-1)?.[0] as number;
        const results = compute(taskId, { rowCount, columns: columns.slice(0, -1) });
        writeVector(output, operation.type, results);
      } catch (error) {
        duckdb.scalar_function_set_error(info, RAISED_MARK + JSON.stringify(toSqlError(error)));
      }
    });
    this.connection.registerScalarFunction(scalar);
  }
}
