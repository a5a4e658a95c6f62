/** Streams the XML parts of a workbook out of its zip archive, within bounds that stop a zip bomb. */
import { open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { SaxesParser } from 'saxes';
import yauzl from 'yauzl';
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import { fileError, type SourceFile } from '../source-file.ts';

/** Sheets shrink some 10 to 30 times. Deflate's own limit is about 1,000. */
const MAX_RATIO = 200;
const ALWAYS_ALLOWED_BYTES = 16 << 20;
const MAX_ENTRIES = 50_000;
/** The parser holds a whole tag or run of text, and every open element. */
const MAX_NODE_LENGTH = 1 << 22;
const MAX_DEPTH = 64;

const COMPOUND_FILE = 'd0cf11e0';

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Names come without their namespace's prefix. */
export interface XmlListener {
  open(name: string, attributes: Attributes): void;
  text?(text: string): void;
  close?(name: string): void;
}

export class Archive {
  private constructor(
    readonly file: SourceFile,
    private readonly zip: yauzl.ZipFile,
    private readonly entries: ReadonlyMap<string, yauzl.Entry>,
    private readonly signal: AbortSignal,
  ) {}

  static async open(file: SourceFile, signal: AbortSignal): Promise<Archive> {
    let zip: yauzl.ZipFile | undefined;
    try {
      if (await isCompoundFile(file.path)) {
        throw sqlError(
          'featureNotSupported',
          `file "${file.name}" is an xls workbook, or has a password`,
          {
            hint: 'Save it as xlsx, without a password.',
          },
        );
      }
      zip = await yauzl.openPromise(file.path, { autoClose: false });
      if (zip.entryCount > MAX_ENTRIES) throw tooLarge(file, `has more than ${MAX_ENTRIES} parts`);
      const entries = new Map<string, yauzl.Entry>();
      for await (const entry of zip.eachEntry()) entries.set(entry.fileName.toLowerCase(), entry);
      return new Archive(file, zip, entries, signal);
    } catch (error) {
      zip?.close();
      throw explain(file, error);
    }
  }

  close(): void {
    this.zip.close();
  }

  /** Tells the listener of a part's XML, and pauses after each piece of it. */
  async *pieces(part: string, listener: XmlListener): AsyncGenerator<void> {
    const { file } = this;
    const entry = this.entries.get(part.toLowerCase());
    if (!entry) throw malformed(file, `it has no part ${part}`);
    // The stream fails if it runs past the size that the entry declares.
    if (
      entry.uncompressedSize >
      Math.max(ALWAYS_ALLOWED_BYTES, MAX_RATIO * Math.min(entry.compressedSize, file.size))
    ) {
      throw tooLarge(file, `would unpack to over ${MAX_RATIO} times its size`);
    }
    const parser = new SaxesParser({ position: false });
    const local = (name: string) => name.slice(name.indexOf(':') + 1);
    let [depth, pending, checksum] = [0, 0, 0];
    parser.on('opentag', ({ name, attributes }) => {
      if (++depth > MAX_DEPTH) throw tooLarge(file, 'is nested too deeply');
      pending = 0;
      listener.open(local(name), attributes as Attributes);
    });
    parser.on('closetag', ({ name }) => {
      depth--;
      listener.close?.(local(name));
    });
    parser.on('text', (text) => listener.text?.(text));
    parser.on('cdata', (text) => listener.text?.(text));
    try {
      const decoder = new TextDecoder('utf-8', { fatal: true });
      for await (const bytes of (await this.zip.openReadStreamPromise(
        entry,
      )) as AsyncIterable<Buffer>) {
        this.signal.throwIfAborted();
        checksum = crc32(bytes, checksum);
        if ((pending += bytes.length) > MAX_NODE_LENGTH)
          throw tooLarge(file, 'has too long a value');
        parser.write(decoder.decode(bytes, { stream: true }));
        yield;
      }
      parser.close();
      if (checksum !== entry.crc32) throw malformed(file, `part ${part} is damaged`);
    } catch (error) {
      this.signal.throwIfAborted();
      throw explain(file, error);
    }
  }

  async read(part: string, listener: XmlListener): Promise<void> {
    const pieces = this.pieces(part, listener);
    while (!(await pieces.next()).done);
  }
}

async function isCompoundFile(path: string): Promise<boolean> {
  const handle = await open(path);
  const { buffer } = await handle.read(Buffer.alloc(4), 0, 4, 0).finally(() => handle.close());
  return buffer.toString('hex') === COMPOUND_FILE;
}

export function malformed(file: SourceFile, reason: string): SqlError {
  return sqlError('badCopyFormat', `file "${file.name}" is not a valid xlsx workbook: ${reason}`);
}

export function tooLarge(file: SourceFile, problem: string): SqlError {
  return sqlError('programLimitExceeded', `workbook "${file.name}" ${problem}`, {
    hint: 'If it is sound, save the sheet as CSV.',
  });
}

function explain(file: SourceFile, error: unknown): SqlError {
  if (error instanceof SqlError) return error;
  const { syscall, message } = error as NodeJS.ErrnoException;
  return syscall ? fileError('read file', file.name, error) : malformed(file, message);
}
