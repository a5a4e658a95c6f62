/** DuckDB alone, in this process, on a new database file of its own format. */
import { join } from 'node:path';
import { type DuckDBConnection, DuckDBInstance, DuckDBTypeId } from '@duckdb/node-api';
import type { ColumnKind, Expected } from './answers.ts';
import { newDirectory, removeDirectory } from './scratch.ts';
import { quoted, type Workload } from './workloads/workload.ts';

function kindOf(type: DuckDBTypeId): ColumnKind {
  if (type === DuckDBTypeId.DOUBLE || type === DuckDBTypeId.FLOAT) return 'float';
  if (type === DuckDBTypeId.TIMESTAMP) return 'timestamp';
  return type === DuckDBTypeId.DECIMAL ? 'decimal' : 'exact';
}

export class Peer implements Disposable {
  private constructor(
    /** Goes when the database does. */
    readonly directory: string,
    private readonly instance: DuckDBInstance,
    private readonly connection: DuckDBConnection,
  ) {}

  static async open(): Promise<Peer> {
    const directory = newDirectory('duckdb');
    const instance = await DuckDBInstance.create(join(directory, 'peer.duckdb'), {
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
    });
    return new Peer(directory, instance, await instance.connect());
  }

  /** Returns the number of rows written. */
  async run(sql: string): Promise<number> {
    return (await this.connection.run(sql)).rowsChanged;
  }

  async query(sql: string): Promise<Expected> {
    const reader = await this.connection.runAndReadAll(sql);
    const kinds = reader.columnTypes().map(({ typeId }) => kindOf(typeId));
    return { kinds, rows: reader.getRowsJson() };
  }

  /** A query of one integer parameter and one value, on a connection of its own. */
  async prepare(sql: string): Promise<(parameter: number) => Promise<unknown>> {
    const statement = await (await this.instance.connect()).prepare(sql);
    return async (parameter) => {
      statement.bindInteger(1, parameter);
      return (await statement.runAndReadAll()).value(0, 0);
    };
  }

  async load({ tables }: Workload): Promise<void> {
    for (const { name, file } of tables) {
      await this.run(`CREATE TABLE ${name} AS SELECT * FROM read_parquet(${quoted(file)})`);
    }
    await this.run('CHECKPOINT');
  }

  [Symbol.dispose](): void {
    this.connection.closeSync();
    this.instance.closeSync();
    removeDirectory(this.directory);
  }
}
