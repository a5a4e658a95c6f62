/** A workbench outside any server: a kernel of one thread, and a scratch directory. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { selectNumbers, type Workbench } from './workbench.ts';

export async function withOwnKernel<T>(use: (bench: Workbench) => Promise<T>): Promise<T> {
  const instance = await DuckDBInstance.create(':memory:', {
    threads: '1',
    autoinstall_known_extensions: 'false',
    enable_external_file_cache: 'false',
  });
  const connection = await instance.connect();
  const directory = await mkdtemp(join(tmpdir(), 'pitlane-encodings-'));
  let files = 0;
  try {
    return await use({
      run: async (sql) => (await connection.run(sql)).rowsChanged,
      temporaryPath: () => join(directory, String(files++)),
      async aggregate(aggregates, from) {
        const reader = await connection.runAndReadAll(selectNumbers(aggregates, from));
        return reader.getRows().flat().map(Number);
      },
    });
  } finally {
    connection.closeSync();
    instance.closeSync();
    await rm(directory, { recursive: true, force: true });
  }
}
