/** Opens a DuckDB file, runs one query and idles. It is JavaScript so that no loader is timed. */
import { DuckDBInstance } from '@duckdb/node-api';

const [file, sql] = process.argv.slice(2);
const instance = await DuckDBInstance.create(file);
const connection = await instance.connect();
(await connection.runAndReadAll(sql)).getRowsJson();
process.stderr.write('answered\n');

// The timer keeps the process alive, and the database open.
setTimeout(() => connection.closeSync(), 60_000);
