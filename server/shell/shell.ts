/** Runs statements and commands on a connection, and shows what comes of them. */
import type { Connection, Receiver, ServerMessage } from './connection.ts';
import type { Dialect } from '../../engine/sql/lexer.ts';
import { countRows, type Format, type Formatter, formatterFor } from './formats.ts';
import { copyDataOf, type Input } from './input.ts';
import { type Item, Splitter } from './splitter.ts';
import { formatMessage } from './messages.ts';
import { Batcher, type Screen } from './screen.ts';

/** What a statement or command runs within. */
export interface Turn {
  /** Has the data of a `COPY … FROM STDIN`. */
  readonly input: Input;
  /** Fires on Ctrl-C. */
  readonly signal: AbortSignal;
}

export interface CopyEnds {
  readonly source?: AsyncIterable<Buffer>;
  readonly sink?: (bytes: Buffer) => void;
}

/** An error that has been shown, and now stops each script that it is in. */
export class Reported extends Error {}

export class Shell {
  isTiming = false;
  hasQuit = false;
  /** How many scripts are running, each included by the one before. */
  depth = 0;
  /** The interactive shell puts a pager here. */
  show = async (text: string): Promise<void> => this.screen.print(text);

  constructor(
    public connection: Connection,
    readonly screen: Screen,
    public format: Format,
    private readonly runCommand: (shell: Shell, text: string, turn: Turn) => Promise<void>,
  ) {}

  get dialect(): Dialect {
    return this.connection.dialect;
  }

  get isForReading(): boolean {
    return this.format === 'aligned' || this.format === 'expanded';
  }

  /** Says something that is no result, where it cannot spoil CSV or JSON. */
  remark(text: string): void {
    if (this.isForReading) this.screen.print(`${text}\n`);
    else this.screen.warn(`${text}\n`);
  }

  async runSql(sql: string, { input, signal }: Turn, copy: CopyEnds = {}): Promise<void> {
    const { screen, format, isForReading } = this;
    const streamed = new Batcher(copy.sink ?? ((bytes) => screen.print(bytes)));
    /** Kept for the pager, unless output that cannot wait comes after it. */
    const finished: string[] = [];
    function stream(piece: string | Buffer): void {
      if (piece.length > 0 && finished.length > 0) streamed.add(finished.splice(0).join(''));
      streamed.add(piece);
    }
    let formatter: Formatter | undefined;
    let [rows, bytesSent, isCopyingOut] = [0, 0, false];
    const stopProgress = screen.showProgress(() => {
      if (bytesSent > 0) return `${(bytesSent / 2 ** 20).toFixed(1)} MB sent`;
      return rows > 0 ? `${countRows(rows)} so far` : undefined;
    });
    const receiver: Receiver = {
      begin: (fields) => (formatter = formatterFor(format, fields)),
      row(row) {
        rows++;
        stream(formatter?.row(row) ?? '');
      },
      complete(tag) {
        const isTagNews = formatter ? /^(INSERT|UPDATE|DELETE)/.test(tag) : !isCopyingOut;
        const ending = formatter?.end() ?? '';
        if (isForReading) finished.push(ending, isTagNews ? `${tag}\n` : '');
        else streamed.add(ending);
        [formatter, isCopyingOut] = [undefined, false];
      },
      copyOut(bytes) {
        rows++;
        isCopyingOut = !copy.sink;
        stream(bytes);
      },
      async *copyIn() {
        if (!copy.source && input.name === undefined) stopProgress();
        for await (const bytes of copy.source ?? copyDataOf(input)) {
          bytesSent += bytes.length;
          yield bytes;
        }
      },
    };
    const start = performance.now();
    let elapsed: number;
    try {
      await this.connection.run(sql, receiver, signal);
    } finally {
      elapsed = performance.now() - start;
      stopProgress();
      streamed.flush();
      if (finished.length > 0) await this.show(finished.join(''));
    }
    if (this.isTiming) this.remark(`Time: ${elapsed.toFixed(3)} ms`);
  }

  runOwnSql(sql: string, turn: Turn): Promise<void> {
    return this.runSql(this.connection.own(sql), turn);
  }

  /** `source` names the script that the item is from. */
  async runItem({ text, line }: Item, turn: Turn, source?: string): Promise<void> {
    const isCommand = text.startsWith('\\');
    try {
      turn.signal.throwIfAborted();
      await (isCommand ? this.runCommand(this, text, turn) : this.runSql(text, turn));
    } catch (error) {
      if (error instanceof Reported) throw error;
      const place = source === undefined ? '' : `${source}:${line}: `;
      this.screen.warn(place + formatMessage(error as ServerMessage, isCommand ? undefined : text));
      throw new Reported();
    }
  }

  /** Stops at the first error. The last statement needs no semicolon. */
  async runScript(turn: Turn): Promise<void> {
    const { input } = turn;
    const splitter = new Splitter(this);
    for (let line; (line = await input.next()) !== undefined;) {
      for (const item of splitter.feed(line, input.line)) {
        await this.runItem(item, turn, input.name);
        if (this.hasQuit) return;
      }
    }
    if (splitter.rest) await this.runItem(splitter.rest, turn, input.name);
    else if (splitter.unfinished) throw new Error(`${input.name} ends inside a comment`);
  }
}
