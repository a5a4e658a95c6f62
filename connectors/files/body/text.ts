/**
 * Reads a request's body of CSV or JSON objects. Unlike a file's, its spellings are not inferred:
 * what a value means must not depend on which rows share its batch.
 */
import { createReadStream } from 'node:fs';
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import { type RecordType, type SqlType, TEXT, typeName } from '../../../catalog/types.ts';
import type { Body, BodyRows, BodyTarget, TargetFinder } from '../../../engine/file-access.ts';
import { BadRow, isAboutRows } from '../../../engine/ingest/bad-row.ts';
import { RecordReader } from '../csv/records.ts';
import { flatObjectPattern, ObjectReader, scalarText } from '../json/objects.ts';
import { textForm } from '../json/rows.ts';
import { TextCursor } from '../text/cursor.ts';
import { decodeBytes, encodingName } from '../text/decoding.ts';

/** A window's rows are converted without a pause for other clients. */
const WINDOW_BYTES = 1 << 17;

/** How many objects are read the long way before the pattern for the short way is built anew. */
const PATTERN_INTERVAL = 256;
const MAX_PATTERN_KEYS = 100;

const OTHER_DELIMITER = /[,;\t|]/;

type Cell = string | null | undefined;

/** The rows of one window, by column. */
class Stretch {
  rowCount = 0;
  readonly #columns: (BodyTarget & { readonly cells: Cell[] })[] = [];

  /** Takes the cell for each target from `cells`, starting at `first`. */
  add(targets: readonly BodyTarget[], cells: readonly Cell[], first = 0): void {
    for (let at = 0; at < targets.length; at++) {
      const target = targets[at]!;
      const column = (this.#columns[target.place] ??= { ...target, cells: [] });
      column.cells[this.rowCount] = cells[first + at];
    }
    this.rowCount++;
  }

  rows(toText: (cell: string, type: SqlType) => string | null): BodyRows {
    const columns = this.#columns.flatMap(({ place, type, cells }) => {
      function get(row: number) {
        const cell = cells[row];
        return typeof cell === 'string' ? toText(cell, type) : cell;
      }
      return { place, type: TEXT, get };
    });
    return { rowCount: this.rowCount, columns };
  }
}

interface Syntax {
  /** Adds the rows that the window holds. */
  fill(stretch: Stretch): void;
  readonly toText: (cell: string, type: SqlType) => string | null;
  /** Whether the rows have begun. */
  readonly isPastHeader: boolean;
}

function csv(cursor: TextCursor, delimiter: string, targetsOf: TargetFinder): Syntax {
  const dialect = { syntax: 'csv', delimiter, quote: '"', escape: '"', nullString: '' } as const;
  const reader = new RecordReader(cursor, dialect);
  let targets: readonly BodyTarget[] | undefined;

  function readHeader() {
    let header = reader.nextRecord();
    while (header && reader.isEmpty()) header = reader.nextRecord();
    if (!header && cursor.done) throw sqlError('badCopyFormat', 'the body has no header line');
    if (!header) return undefined;
    const line = cursor.text.slice(reader.start, reader.end);
    // Some programs end every line with the delimiter. The reader drops such empty fields.
    while (header.length > 1 && header.at(-1) === null) header = header.slice(0, -1);
    reader.names = header;
    reader.width = header.length;
    try {
      return targetsOf(header.map((name) => name ?? ''));
    } catch (error) {
      throw explainHeader(error, header.length === 1 ? line : '');
    }
  }

  return {
    fill(stretch) {
      targets ??= readHeader();
      if (targets) for (let row; (row = reader.nextRow());) stretch.add(targets, row);
    },
    toText: (cell) => cell,
    get isPastHeader() {
      return targets !== undefined;
    },
  };
}

/** `unsplit` is the header, if it came to a single name. */
function explainHeader(error: unknown, unsplit: string): unknown {
  if (!(error instanceof BadRow && error.is('undefinedColumn'))) return error;
  const [other] = OTHER_DELIMITER.exec(unsplit) ?? [];
  const hint = other
    ? `If that is several names, add ?delimiter=${encodeURIComponent(other)} to the address.`
    : (error.hint ?? 'The first line must name columns of the table.');
  return new BadRow(new SqlError({ ...error.toJSON(), hint }), error.where);
}

const SCALARS = {
  text(json: string): string | null {
    const text = scalarText(json);
    if (text !== undefined) return text;
    throw sqlError('invalidEncoding', 'text cannot hold a NUL character or an unpaired surrogate');
  },
  onStray(key: string, type: RecordType): never {
    throw sqlError('undefinedColumn', `type ${typeName(type)} has no field "${key}"`);
  },
};

function objects(cursor: TextCursor, targetsOf: TargetFinder): Syntax {
  const reader = new ObjectReader(cursor);
  let familiar: { pattern: RegExp; targets: readonly BodyTarget[] } | undefined;
  let unfamiliar = 0;
  return {
    fill(stretch) {
      for (;;) {
        // Most objects have the keys of one before them, and one match takes each apart.
        if (familiar) {
          const { pattern, targets } = familiar;
          pattern.lastIndex = cursor.at;
          for (let match; (match = pattern.exec(cursor.text)); cursor.at = pattern.lastIndex) {
            stretch.add(targets, match, 1);
          }
        }
        const members = reader.next();
        if (!members) return;
        const keys = [...members.keys()];
        const targets = targetsOf(keys);
        stretch.add(targets, [...members.values()]);
        const isFit = reader.shape !== 'array' && keys.length <= MAX_PATTERN_KEYS;
        if (isFit && unfamiliar++ % PATTERN_INTERVAL === 0) {
          familiar = { pattern: flatObjectPattern(keys), targets };
        }
      }
    },
    toText: (json, type) => textForm(json, type, SCALARS),
    isPastHeader: true,
  };
}

/** The readers' hints are about options that only files have. */
function withoutHint(error: SqlError): SqlError {
  if (error instanceof BadRow) return error;
  const hint = error.is('invalidEncoding')
    ? 'Send UTF-8, or name the encoding in Content-Type, as in "text/csv; charset=windows-1252".'
    : undefined;
  return new SqlError({ ...error.toJSON(), hint });
}

function* windowsOf(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += WINDOW_BYTES)
    yield bytes.subarray(at, at + WINDOW_BYTES);
}

export async function readTextBody(
  { format, content, encoding = 'utf-8', delimiter = ',' }: Body,
  targetsOf: TargetFinder,
  consume: (rows: BodyRows) => Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  const charset = encoding === 'utf-8' ? encoding : encodingName(encoding);
  const bytes =
    typeof content === 'string'
      ? createReadStream(content, { highWaterMark: WINDOW_BYTES })
      : windowsOf(content);
  const cursor = new TextCursor({ title: 'the body', chunks: decodeBytes(bytes, charset) }, signal);
  const syntax = format === 'csv' ? csv(cursor, delimiter, targetsOf) : objects(cursor, targetsOf);
  let count = 0;
  try {
    while (!cursor.done) {
      const stretch = new Stretch();
      let failure: SqlError | undefined;
      try {
        await cursor.more();
        syntax.fill(stretch);
      } catch (error) {
        if (!isAboutRows(error)) throw error;
        failure = withoutHint(error);
      }
      if (stretch.rowCount > 0) await consume(stretch.rows(syntax.toText));
      count += stretch.rowCount;
      if (failure) throw syntax.isPastHeader ? new BadRow(failure, { row: count + 1 }) : failure;
    }
  } finally {
    await cursor.close();
  }
}
