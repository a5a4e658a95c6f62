/** A server for one suite, whose data directory lies inside its allowed directory. */
import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { TestServer } from '../../support/server.ts';

export function sandbox() {
  let server;
  const box = {
    path: (name) => `${box.directory}/${name}`,
    put(name, content) {
      mkdirSync(dirname(box.path(name)), { recursive: true });
      writeFileSync(box.path(name), content);
      return box.path(name);
    },
    query: (sql) => server.query(sql),
    rows: (sql, settings) => server.rows(sql, { settings }),
    async types(sql) {
      const { columns } = await server.query(sql);
      return new Map(columns.map(({ name, type }) => [name, type.replace(/\(.*\)/, '')]));
    },
    /** `pattern` is matched against the message and the hint together. */
    async fails(sql, code, pattern = /./) {
      const error = await server.error(sql);
      assert.equal(error.code, code, `${sql}: ${error.code} ${error.message}`);
      assert.match(`${error.message}\n${error.hint ?? ''}`, pattern);
    },
  };
  before(async () => {
    server = new TestServer();
    box.directory = server.files;
    box.data = server.data = join(server.files, 'data');
    // A neighbour whose name begins with the allowed directory's.
    box.outside = `${server.files}-outside`;
    mkdirSync(box.outside);
    await server.start();
  });
  after(() => server.stop());
  return box;
}

/** Has DuckDB alone write a query's rows into the sandbox, and gives the call that reads them. */
export function parquetWriter(box) {
  let instance, writer;
  before(async () => {
    instance = await DuckDBInstance.create();
    writer = await instance.connect();
  });
  after(() => {
    writer.closeSync();
    instance.closeSync();
  });
  return async (name, query, options = '') => {
    await writer.run(`COPY (${query}) TO '${box.put(name, '')}' (FORMAT parquet${options})`);
    return `read_parquet('${box.path(name)}')`;
  };
}
