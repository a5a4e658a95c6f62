/** Lets the kernel call our JavaScript, a vector at a time, for what it cannot compute itself. */
import { type DuckDBConnection, DuckDBDataChunk, DuckDBScalarFunction } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { toSqlError } from '../../catalog/errors.ts';
import type { TextSettings, Value } from '../../catalog/values/value.ts';
import type { CallExpr, CastExpr } from '../plan/nodes.ts';
import { evaluatorOf } from '../sql/evaluate.ts';
import { RAISED_MARK } from '../sql/functions/definition.ts';
import { definitionOf } from '../sql/functions/registry.ts';
import { logicalType } from './vectors/layout.ts';
import { readChunk } from './vectors/read.ts';
import { writeVector } from './vectors/write.ts';

/** The functions registered with one kernel: one for each operation, types and time zone. */
export class HostFunctions {
  readonly #names = new Map<string, string>();

  constructor(private readonly connection: DuckDBConnection) {}

  nameOf(operation: CallExpr | CastExpr, { timezone }: TextSettings): string {
    const types = operation.args.map(({ type }) => type);
    const key = JSON.stringify({ ...operation, args: types, timezone });
    let name = this.#names.get(key);
    if (name === undefined) {
      name = `host${this.#names.size}`;
      this.#register(name, operation, { timezone });
      this.#names.set(key, name);
    }
    return name;
  }

  #register(name: string, operation: CallExpr | CastExpr, settings: TextSettings): void {
    const evaluate = evaluatorOf(operation, settings);
    if (!evaluate) throw new Error('an operation has neither SQL nor JavaScript');
    const types = operation.args.map(({ type }) => type);
    const returned = operation.type;
    const scalar = new DuckDBScalarFunction();
    scalar.setName(name);
    for (const type of types)
      duckdb.scalar_function_add_parameter(scalar.scalar_function, logicalType(type));
    duckdb.scalar_function_set_return_type(scalar.scalar_function, logicalType(returned));
    scalar.setSpecialHandling();
    if (operation.kind === 'call' && definitionOf('scalar', operation.signature).volatile) {
      scalar.setVolatile();
    }
    duckdb.scalar_function_set_function(scalar.scalar_function, (info, input, output) => {
      try {
        const { rowCount, columns } = readChunk(new DuckDBDataChunk(input), types);
        const results = new Array<Value>(rowCount);
        for (let row = 0; row < rowCount; row++) {
          results[row] = evaluate(columns.map((values) => values[row] ?? null));
        }
        writeVector(output, returned, results);
      } catch (error) {
        duckdb.scalar_function_set_error(info, RAISED_MARK + JSON.stringify(toSqlError(error)));
      }
    });
    this.connection.registerScalarFunction(scalar);
  }
}
