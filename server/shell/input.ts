/** Where a script's lines come from, and the data of a `COPY` that stands among them. */
import { homedir } from 'node:os';
import type { Readable } from 'node:stream';
import { Batcher } from './screen.ts';

export interface Input {
  /** For messages. Absent where the place of a statement is plain to see. */
  readonly name?: string;
  /** The number of the last line that was read. */
  readonly line: number;
  /** Nothing, at the end. */
  next(): Promise<string | undefined>;
}

/** A file's name as the user wrote it: perhaps in quotes, perhaps starting at `~`. */
export function pathOf(written: string): string {
  const path = /^'(.*)'$/s.exec(written)?.[1]?.replaceAll("''", "'") ?? written;
  return path.replace(/^~(?=\/)/, homedir);
}

/** Only a line feed ends a line, and bad UTF-8 is an error, so no string is altered on its way. */
async function* linesOf(open: () => Readable): AsyncGenerator<string, undefined> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  let partial = '';
  for await (const chunk of open()) {
    const lines = decoder.decode(chunk as Buffer, { stream: true }).split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    yield* lines;
  }
  partial += decoder.decode();
  if (partial !== '') yield partial;
}

/** The stream is not opened until a line is wanted. */
export function streamInput(name: string, open: () => Readable): Input {
  const lines = linesOf(open);
  const input = {
    name,
    line: 0,
    async next() {
      const { value } = await lines.next();
      if (value !== undefined) input.line++;
      return value;
    },
  };
  return input;
}

/** The lines up to `\.`, or to the end. */
export async function* copyDataOf(input: Input): AsyncGenerator<Buffer> {
  let data = '';
  for (let line; (line = await input.next()) !== undefined && !/^\\\.\r?$/.test(line);) {
    data += `${line}\n`;
    if (data.length < Batcher.BYTES) continue;
    yield Buffer.from(data);
    data = '';
  }
  if (data !== '') yield Buffer.from(data);
}
