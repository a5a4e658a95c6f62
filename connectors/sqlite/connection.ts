/** A connection to a SQLite file, by way of a process of its own. */
import { type ChildProcess, fork } from 'node:child_process';
import { type Condition, SqlError, sqlError } from '../../catalog/errors.ts';
import { type Bounds, confine } from '../files/confinement.ts';
import { connectionLost } from '../foreign/errors.ts';
import type { Connection } from '../foreign/source.ts';
import type { Call, Calls, Reply, Row } from './protocol.ts';

const CLOSING_MS = 1000;

/** SQLite has no SQLSTATEs. The first match of its code and message wins. */
const CONDITIONS: readonly (readonly [RegExp, Condition])[] = [
  [/^SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY|ROWID)/, 'uniqueViolation'],
  [/^SQLITE_CONSTRAINT_NOTNULL/, 'notNullViolation'],
  [/^SQLITE_CONSTRAINT_FOREIGNKEY/, 'foreignKeyViolation'],
  [/^SQLITE_CONSTRAINT/, 'checkViolation'],
  [/^SQLITE_(BUSY|LOCKED)/, 'lockNotAvailable'],
  [/^SQLITE_(READONLY|PERM|AUTH)|^EACCES/, 'insufficientPrivilege'],
  [/^SQLITE_FULL/, 'diskFull'],
  [/^ENOENT|^ENOTDIR/, 'undefinedFile'],
  [/^SQLITE_(CANTOPEN|NOTADB)|ConnectionFailed/, 'unableToConnect'],
  [/no such (table|view)/, 'undefinedTable'],
  [/no such column/, 'undefinedColumn'],
  [/integer overflow/, 'numericOutOfRange'],
];

/** Pushed SQL fails on purpose by way of a JSON path, which holds a SQLSTATE and a message. */
const RAISED = /JSON path.*?'(\d\d[\dA-Z]{3}) (.*)'$/s;

export class SqliteConnection implements Connection {
  answers = 0;
  isOpen = true;
  readonly #child: ChildProcess;
  readonly #exited: Promise<void>;
  #settle?: (reply: Reply | Error) => void;

  /** `waitMs` is how long it waits for another's lock. */
  constructor(
    private readonly path: string,
    private readonly bounds: Bounds,
    private readonly waitMs: number,
  ) {
    this.#child = fork(new URL('./sqlite-process.js', import.meta.url), {
      execArgv: ['--expose-gc'],
      env: { TMPDIR: process.env.TMPDIR },
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    this.#child.on('message', (reply: Reply) => this.#settle?.(reply));
    this.#exited = new Promise((resolve) => {
      const end = () => {
        this.isOpen = false;
        this.#settle?.(new Error('the process that had its file open has ended'));
        resolve();
      };
      this.#child.on('exit', end).on('error', end);
    });
  }

  get traffic(): number {
    return this.answers;
  }

  async call<Name extends keyof Calls>(
    name: Name,
    request: Call<Name>['request'],
  ): Promise<ReturnType<Calls[Name]>> {
    const reply = await new Promise<Reply | Error>((resolve) => {
      this.#settle = resolve;
      this.#child.send({ name, request } satisfies Call<Name>);
    });
    this.#settle = undefined;
    if (reply instanceof Error) throw connectionLost(reply);
    this.answers++;
    if ('result' in reply) return reply.result as ReturnType<Calls[Name]>;
    const [, code, message] = RAISED.exec(reply.message) ?? [];
    if (code && message) throw new SqlError({ code, message: message.replaceAll("''", "'") });
    const found = CONDITIONS.find(([pattern]) => pattern.test(`${reply.code} ${reply.message}`));
    throw sqlError(found?.[1] ?? 'foreignDataError', reply.message);
  }

  select(sql: string, ...parameters: string[]): Promise<Row[]> {
    return this.call('select', { sql, parameters });
  }

  /** A link may have been changed, so the path is judged each time. */
  async begin(isWriting: boolean): Promise<string> {
    const path = await confine(this.bounds, this.path);
    return this.call('begin', { path, isWriting, waitMs: this.waitMs });
  }

  /** `work` is told which file it has. */
  async reading<T>(work: (file: string) => Promise<T>): Promise<T> {
    const result = await work(await this.begin(false));
    await this.call('commit', null);
    return result;
  }

  /** One that is not busy ends by itself, and so rolls back with no journal left for others. */
  async close(): Promise<void> {
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), this.#settle ? 100 : CLOSING_MS);
    if (this.#child.connected) this.#child.disconnect();
    await this.#exited;
    clearTimeout(timer);
  }
}
