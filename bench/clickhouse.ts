/** ClickHouse in this process, if the `chdb` package is there. At 550 MB it is never installed for you. */
import { createRequire } from 'node:module';
import { newDirectory, removeDirectory } from './scratch.ts';

interface Session {
  query(sql: string, format?: string): string;
  cleanup(): void;
}

export class ClickHouse implements Disposable {
  private constructor(
    private readonly session: Session,
    private readonly directory: string,
  ) {}

  static open(): ClickHouse | undefined {
    const require = createRequire(import.meta.url);
    try {
      require.resolve('chdb');
    } catch {
      console.log('ClickHouse is left out. To add it: npm install --no-save chdb\n');
      return undefined;
    }
    const chdb = require('chdb') as { Session: new (path: string) => Session };
    const directory = newDirectory('clickhouse');
    return new ClickHouse(new chdb.Session(directory), directory);
  }

  /** Its rows as CSV. */
  async run(sql: string): Promise<string> {
    return this.session.query(sql, 'CSV');
  }

  [Symbol.dispose](): void {
    this.session.cleanup();
    removeDirectory(this.directory);
  }
}
