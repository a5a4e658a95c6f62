/** A window that moves over a file's text, and knows which line it is on. */
import { type ErrorNotes, type SqlError, sqlError } from '../../../catalog/errors.ts';
import { fileError, type SourceFile } from '../source-file.ts';
import { decodeFile, EncodingFault, type Storage, type TextChunk } from './decoding.ts';

export interface TextFile {
  readonly file: SourceFile;
  readonly encoding?: string;
  /** The character before which the text is taken to end. */
  readonly end?: number;
}

/** Text that is no file of the user's. */
interface TextStream {
  /** What messages call it. */
  readonly title: string;
  readonly chunks: AsyncGenerator<TextChunk>;
}

/** The most characters in one record. It bounds what an unclosed quote can make us hold. */
const MAX_RECORD_LENGTH = 1 << 26;

/**
 * A reader consumes whole records from `text` by advancing `at`, and calls `more` when the next
 * record may run past the end of the window.
 */
export class TextCursor {
  text = '';
  at = 0;
  /** The window reaches the end of the file. */
  done = false;
  storage: Storage = 'plain';
  isForeign = false;
  /** The first line that had to be taken for Windows-1252. */
  guessedLine: number | undefined;
  private readonly end: number;
  private dropped = 0;
  private linesDropped = 0;
  private lineBreak: string | undefined;
  private readonly chunks: AsyncGenerator<TextChunk>;
  private readonly name: string;
  private readonly title: string;
  private readonly signal: AbortSignal;

  constructor(source: TextFile | TextStream, signal: AbortSignal) {
    const isFile = 'file' in source;
    this.end = (isFile ? source.end : undefined) ?? Infinity;
    this.chunks = isFile ? decodeFile(source.file.path, source.encoding) : source.chunks;
    this.name = isFile ? source.file.name : source.title;
    this.title = isFile ? `file "${this.name}"` : this.name;
    this.signal = signal;
  }

  /** How many characters of the file lie before `at`. */
  get offset(): number {
    return this.dropped + this.at;
  }

  /** No more can be read before something is consumed. */
  get exhausted(): boolean {
    return this.done || this.text.length - this.at > MAX_RECORD_LENGTH;
  }

  /** Drops what is consumed and reads on. False if the window already reached the end. */
  async more(): Promise<boolean> {
    if (this.done) return false;
    if (this.exhausted) {
      throw this.malformed(`starts a record of more than ${MAX_RECORD_LENGTH} characters`, {
        hint: 'A closing quote may be missing.',
      });
    }
    this.linesDropped = this.line() - 1;
    this.dropped += this.at;
    const parts = [this.text.slice(this.at)];
    // Doubling keeps the repeated attempts at one long record linear in total.
    let wanted = this.text.length - this.at + 1;
    this.at = 0;
    try {
      while (wanted > 0 && !this.done) {
        const next = await this.chunks.next();
        this.done = next.done === true;
        if (next.done) break;
        this.storage = next.value.storage;
        this.isForeign = next.value.isForeign;
        parts.push(next.value.text);
        if (next.value.isGuessed && this.guessedLine === undefined) {
          this.text = parts.join('');
          this.guessedLine = this.line(this.text.search(/[^\0-\x7f]/));
        }
        wanted -= next.value.text.length;
      }
    } catch (error) {
      this.text = parts.join('');
      throw this.explain(error);
    }
    this.signal.throwIfAborted();
    this.text = parts.join('');
    if (this.dropped + this.text.length > this.end) {
      this.text = this.text.slice(0, this.end - this.dropped);
      this.storage = 'converted';
      this.done = true;
    }
    return true;
  }

  /** Moves on to the character `offset` of the file. */
  async seek(offset: number): Promise<void> {
    while (this.dropped + this.text.length < offset && !this.done) {
      this.at = this.text.length;
      await this.more();
    }
    this.at = offset - this.dropped;
  }

  line(position = this.at): number {
    const { text } = this;
    this.lineBreak ??= ['\n', '\r'].find((character) => text.includes(character));
    const lineBreak = this.lineBreak ?? '\n';
    let line = this.linesDropped + 1;
    for (let at = text.indexOf(lineBreak); at >= 0 && at < position; line++) {
      at = text.indexOf(lineBreak, at + 1);
    }
    return line;
  }

  /** The start of a message about a place in the window. */
  where(position = this.at): string {
    return `line ${this.line(position)} of ${this.title}`;
  }

  malformed(problem: string, notes?: ErrorNotes, position = this.at): SqlError {
    return sqlError('badCopyFormat', `${this.where(position)} ${problem}`, notes);
  }

  async close(): Promise<void> {
    await this.chunks.return(undefined);
  }

  private explain(error: unknown): SqlError {
    if (error instanceof EncodingFault) {
      return sqlError('invalidEncoding', `${this.where(this.text.length)} ${error.message}`, {
        hint: "Save the file as UTF-8, or give its encoding option, such as 'windows-1252', 'windows-1251', 'gbk' or 'sjis'.",
      });
    }
    const { code, message } = error as NodeJS.ErrnoException;
    if (!code?.startsWith('Z_')) return fileError('read file', this.name, error);
    return sqlError('dataException', `could not decompress file "${this.name}": ${message}`);
  }
}

/** Runs `read` on a cursor whose window holds the start of the file. */
export async function withCursor<Result>(
  source: TextFile,
  signal: AbortSignal,
  read: (cursor: TextCursor) => Promise<Result>,
): Promise<Result> {
  const cursor = new TextCursor(source, signal);
  try {
    await cursor.more();
    return await read(cursor);
  } finally {
    await cursor.close();
  }
}
