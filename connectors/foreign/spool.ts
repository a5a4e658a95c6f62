/**
 * Keeps a source's rows in files for the kernel, so the source never waits for a query or a client.
 * The format is the `text` of PostgreSQL's `COPY`: a line for a row, tabs between fields, `\N` for
 * NULL, and backslash escapes. Bytes are in hex, and arrays are JSON arrays of strings.
 */
import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { sqlError } from '../../catalog/errors.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { unreadable } from './errors.ts';
import type { RemoteOutput } from './pushdown.ts';

export const NEWLINE = 10;
const BLOCK_BYTES = 2 ** 18;

/** Files grow from the first size to the second, so that the first rows can be sent on early. */
const FIRST_FILE_BYTES = 2 ** 20;
const MAX_FILE_BYTES = 2 ** 25;

export interface SpoolFile {
  readonly path: string;
  bytes: number;
  /** No line is longer. */
  longest: number;
  hasEscapes: boolean;
}

/** A source marks a value of the wrong kind by sending NUL and the kind's name in its place. */
function refuse(lines: Buffer, outputs: readonly RemoteOutput[]): never {
  for (const line of lines.toString('latin1').split('\n')) {
    for (const [place, field] of line.split('\t').entries()) {
      const output = () => nth(outputs, place);
      const kind = field.startsWith('\0') && /^.(integer|real|text|blob)$/.exec(field)?.[1];
      if (kind) throw sqlError('invalidText', unreadable(output(), `a stored ${kind} value`));
      if (field.includes('\0'))
        throw sqlError('invalidEncoding', unreadable(output(), 'a string with a NUL byte'));
      if (!isUtf8(Buffer.from(field, 'latin1')))
        throw sqlError('invalidEncoding', unreadable(output(), 'a string of invalid UTF-8'));
    }
  }
  throw new Error('the faulty field was not found');
}

function countLines(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) count++;
  return count;
}

/** Its writes are synchronous. They go to the page cache, and so nothing piles up in memory. */
export class Spool {
  /** How many bytes it has been given. */
  received = 0;
  /** Counted only on request: a fetch that runs to its end has the source's count. */
  lines = 0;
  #pending: Buffer[] = [];
  #pendingBytes = 0;
  #current?: { readonly file: SpoolFile; readonly descriptor: number };
  #fileBytes = FIRST_FILE_BYTES;
  #isClosed = false;

  constructor(
    private readonly outputs: readonly RemoteOutput[],
    private readonly task: TaskContext,
    private readonly onFile: (file: SpoolFile) => void,
    private readonly countsLines: boolean,
  ) {}

  /** The bytes may end within a line. */
  write(bytes: Buffer): void {
    if (this.#isClosed) return;
    this.received += bytes.length;
    if (this.countsLines) this.lines += countLines(bytes);
    this.#pendingBytes += bytes.length;
    const end = this.#pendingBytes < BLOCK_BYTES ? 0 : bytes.lastIndexOf(NEWLINE) + 1;
    this.#pending.push(end === 0 ? bytes : bytes.subarray(0, end));
    if (end === 0) return;
    this.#flush();
    this.#pending = [bytes.subarray(end)];
    this.#pendingBytes = bytes.length - end;
    if ((this.#current?.file.bytes ?? 0) >= this.#fileBytes) this.#handOver();
  }

  finish(): void {
    this.#flush();
    this.#handOver();
  }

  close(): void {
    this.#isClosed = true;
    this.#closeFile();
  }

  #flush(): void {
    const lines = Buffer.concat(this.#pending.splice(0));
    if (lines.length === 0 || this.#isClosed) return;
    if (lines.includes(0) || !isUtf8(lines)) refuse(lines, this.outputs);
    if (!this.#current) {
      const path = this.task.temporaryPath();
      const file = { path, bytes: 0, longest: 0, hasEscapes: false };
      this.#current = { file, descriptor: openSync(path, 'w') };
      // A header, since the kernel would take a U+FEFF that began the file for a byte-order mark.
      writeFileSync(
        this.#current.descriptor,
        `${'\t'.repeat(Math.max(1, this.outputs.length - 1))}\n`,
      );
    }
    const { file, descriptor } = this.#current;
    writeFileSync(descriptor, lines);
    file.bytes += lines.length;
    file.hasEscapes ||= lines.includes('\\') && /\\[^N]/.test(lines.toString('latin1'));
    file.longest = Math.max(file.longest, lines.length);
  }

  #closeFile(): SpoolFile | undefined {
    const current = this.#current;
    this.#current = undefined;
    if (current) closeSync(current.descriptor);
    return current?.file;
  }

  #handOver(): void {
    const file = this.#closeFile();
    this.#fileBytes = Math.min(2 * this.#fileBytes, MAX_FILE_BYTES);
    if (file) this.onFile(file);
  }
}
