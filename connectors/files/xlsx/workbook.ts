/** What all the sheets of a workbook share: their list, the date system, number formats and strings. */
import { posix } from 'node:path';
import { type Archive, type Attributes, malformed, tooLarge } from './archive.ts';
import { builtInFormat, customFormat, type NumberFormat, unescapeText } from './cells.ts';

const MAX_SHARED_BYTES = 256 << 20;
/** Of sheets, relationships or formats. Excel allows 65,490 styles. */
const MAX_ITEMS = 200_000;
/** Excel allows 32,767. */
const MAX_CELL_LENGTH = 1 << 20;

export interface Sheet {
  readonly name: string;
  readonly part: string;
  readonly isHidden: boolean;
}

export interface Workbook {
  readonly archive: Archive;
  readonly sheets: readonly Sheet[];
  readonly is1904: boolean;
  /** By a cell's style. */
  readonly formats: readonly NumberFormat[];
  readonly strings: SharedStrings;
}

/** Held off the heap, one after another, each with its length. */
class SharedStrings {
  private bytes = Buffer.allocUnsafe(1 << 16);
  private ends = new Uint32Array(1 << 10);
  private count = 0;

  /** False if there is no room. */
  add(text: string): boolean {
    const start = this.ends[this.count] ?? 0;
    const end = start + Buffer.byteLength(text);
    if (end + this.count * Uint32Array.BYTES_PER_ELEMENT > MAX_SHARED_BYTES) return false;
    if (end > this.bytes.length)
      this.bytes = Buffer.concat([this.bytes], Math.min(2 * end, MAX_SHARED_BYTES));
    if (++this.count === this.ends.length) {
      const longer = new Uint32Array(2 * this.count);
      longer.set(this.ends);
      this.ends = longer;
    }
    this.bytes.write(text, start);
    this.ends[this.count] = end;
    return true;
  }

  get(index: number): string | undefined {
    if (!(Number.isInteger(index) && index >= 0 && index < this.count)) return undefined;
    return this.bytes.toString('utf8', this.ends[index], this.ends[index + 1]);
  }
}

/** Gathers a value's text from its runs, leaving out the guides to its pronunciation. */
export class ValueText {
  private text = '';
  private isInside = false;
  private isGuide = false;

  constructor(private readonly archive: Archive) {}

  open(name: string): void {
    this.isGuide ||= name === 'rPh';
    this.isInside = !this.isGuide && (name === 't' || name === 'v');
  }

  add(text: string): void {
    if (!this.isInside) return;
    this.text += text;
    if (this.text.length > MAX_CELL_LENGTH)
      throw tooLarge(this.archive.file, 'has too long a value');
  }

  close(name: string): void {
    this.isGuide &&= name !== 'rPh';
    this.isInside = false;
  }

  take(): string {
    const { text } = this;
    this.text = '';
    return unescapeText(text);
  }
}

/** The attributes of the elements that `wanted` picks, by their name and their parent's. */
async function elements(
  archive: Archive,
  part: string,
  wanted: (name: string, parent?: string) => boolean,
) {
  const found: { name: string; attributes: Attributes }[] = [];
  const path: string[] = [];
  await archive.read(part, {
    open(name, attributes) {
      if (wanted(name, path.at(-1))) found.push({ name, attributes });
      if (found.length > MAX_ITEMS) throw tooLarge(archive.file, `has too many items in ${part}`);
      path.push(name);
    },
    close: () => void path.pop(),
  });
  return found;
}

async function relationsOf(archive: Archive, part: string) {
  const folder = posix.dirname(part);
  const list = posix.join(folder, '_rels', `${posix.basename(part)}.rels`);
  const found = await elements(archive, list, (name) => name === 'Relationship');
  return found.map(({ attributes: { Id, Type = '', Target = '' } }) => ({
    id: Id,
    type: posix.basename(Type),
    part: Target.startsWith('/') ? Target.slice(1) : posix.join(folder, Target),
  }));
}

async function readFormats(archive: Archive, part: string): Promise<NumberFormat[]> {
  const found = await elements(
    archive,
    part,
    (_, parent) => parent === 'numFmts' || parent === 'cellXfs',
  );
  const custom = new Map<string, NumberFormat>();
  for (const {
    attributes: { numFmtId = '', formatCode },
  } of found) {
    if (formatCode !== undefined) custom.set(numFmtId, customFormat(formatCode));
  }
  return found
    .filter(({ name }) => name === 'xf')
    .map(
      ({ attributes: { numFmtId = '0' } }) =>
        custom.get(numFmtId) ?? builtInFormat(Number(numFmtId)),
    );
}

async function readStrings(archive: Archive, part: string | undefined): Promise<SharedStrings> {
  const strings = new SharedStrings();
  if (part === undefined) return strings;
  const value = new ValueText(archive);
  await archive.read(part, {
    open: (name) => value.open(name),
    text: (text) => value.add(text),
    close(name) {
      value.close(name);
      if (name !== 'si' || strings.add(value.take())) return;
      throw tooLarge(archive.file, `has over ${MAX_SHARED_BYTES >> 20} MB of shared strings`);
    },
  });
  return strings;
}

export async function readWorkbook(archive: Archive): Promise<Workbook> {
  const main = (await relationsOf(archive, '')).find(({ type }) => type === 'officeDocument');
  if (!main?.part.endsWith('.xml')) throw malformed(archive.file, 'it has no workbook in XML');
  const relations = await relationsOf(archive, main.part);
  const worksheets = new Map(
    relations.filter(({ type }) => type === 'worksheet').map(({ id, part }) => [id, part]),
  );
  const found = await elements(
    archive,
    main.part,
    (name, parent) => name === 'workbookPr' || parent === 'sheets',
  );
  const sheets = found.flatMap(({ attributes }) => {
    const { name = '', state = 'visible' } = attributes;
    const [, id] = Object.entries(attributes).find(([key]) => key.endsWith(':id')) ?? [];
    const part = id && worksheets.get(id);
    return part ? { name: unescapeText(name), part, isHidden: state !== 'visible' } : [];
  });
  if (sheets.length === 0) throw malformed(archive.file, 'it has no worksheet');
  const partOf = (wanted: string) => relations.find(({ type }) => type === wanted)?.part;
  const styles = partOf('styles');
  return {
    archive,
    sheets,
    is1904: found.some(({ attributes: { date1904 } }) => date1904 === '1' || date1904 === 'true'),
    formats: styles === undefined ? [] : await readFormats(archive, styles),
    strings: await readStrings(archive, partOf('sharedStrings')),
  };
}
