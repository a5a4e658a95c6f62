/** Writes rows as a workbook of one sheet, streamed. Text is always text, never a formula. */
import { Readable } from 'node:stream';
import yazl from 'yazl';
import { sqlError } from '../../../catalog/errors.ts';
import { type Field, isFloat, isInteger, type SqlType } from '../../../catalog/types.ts';
import { textFormatter } from '../../../catalog/values/format.ts';
import {
  type Batch,
  MICROS_PER_DAY,
  type TextSettings,
  type Value,
} from '../../../catalog/values/value.ts';
import { EPOCH_1900, LAST_DAY, PHANTOM_DAY, SIGNIFICANT_DIGITS } from './cells.ts';
import { columnName } from './references.ts';

const MAX_ROWS = 1 << 20;
const MAX_TEXT_LENGTH = 32_767;

const SCHEMAS = 'http://schemas.openxmlformats.org';
const MAIN = `xmlns="${SCHEMAS}/spreadsheetml/2006/main"`;
const RELATIONS = `${SCHEMAS}/officeDocument/2006/relationships`;
const PROLOG = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n';

/** A cell's style is its format's place here, counted from 1. */
const FORMATS = {
  date: 'yyyy\\-mm\\-dd',
  timestamp: 'yyyy\\-mm\\-dd\\ hh:mm:ss',
  time: 'hh:mm:ss',
};

function escapeXml(text: string): string {
  const code = (character: string) =>
    character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  return text
    .replace(/_(?=x[\dA-Fa-f]{4}_)|[^\t\n\r -\ufffd]/g, (character) => `_x${code(character)}_`)
    .replace(/[&<>"\r]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function relations(targets: Readonly<Record<string, string>>): string {
  const items = Object.entries(targets).map(
    ([type, target]) =>
      `<Relationship Id="${type}" Type="${RELATIONS}/${type}" Target="${target}"/>`,
  );
  return `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${items.join('')}</Relationships>`;
}

function fixedParts(sheet: string): Record<string, string> {
  const override = (part: string, type: string) =>
    `<Override PartName="/xl/${part}.xml" ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.${type}+xml"/>`;
  const codes = Object.values(FORMATS);
  const formats = codes.map((code, at) => `<numFmt numFmtId="${164 + at}" formatCode="${code}"/>`);
  const styles = codes.map(
    (_, at) => `<xf numFmtId="${164 + at}" xfId="0" applyNumberFormat="1"/>`,
  );
  return {
    '[Content_Types].xml':
      `<Types xmlns="${SCHEMAS}/package/2006/content-types">` +
      '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>' +
      `${override('workbook', 'sheet.main')}${override('worksheets/sheet1', 'worksheet')}${override('styles', 'styles')}</Types>`,
    '_rels/.rels': relations({ officeDocument: 'xl/workbook.xml' }),
    'xl/_rels/workbook.xml.rels': relations({
      worksheet: 'worksheets/sheet1.xml',
      styles: 'styles.xml',
    }),
    'xl/workbook.xml':
      `<workbook ${MAIN} xmlns:r="${RELATIONS}">` +
      `<sheets><sheet name="${escapeXml(sheet)}" sheetId="1" r:id="worksheet"/></sheets></workbook>`,
    'xl/styles.xml':
      `<styleSheet ${MAIN}><numFmts>${formats.join('')}</numFmts>` +
      '<fonts><font><sz val="11"/><name val="Calibri"/></font></fonts>' +
      '<fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>' +
      '<borders><border/></borders><cellStyleXfs><xf numFmtId="0"/></cellStyleXfs>' +
      `<cellXfs><xf numFmtId="0" xfId="0"/>${styles.join('')}</cellXfs>` +
      '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
  };
}

function textCell(text: string, name: string): string {
  if (text.length > MAX_TEXT_LENGTH) {
    throw sqlError(
      'stringTooLong',
      `a value of column "${name}" has more than the ${MAX_TEXT_LENGTH} characters that a cell holds`,
    );
  }
  return `t="inlineStr"><is><t xml:space="preserve">${escapeXml(text)}</t></is>`;
}

/** In days, unless a cell would not hold it exactly. */
function serialOf({ kind }: SqlType, value: Value): number | undefined {
  const micros = kind === 'date' ? BigInt(value as number) * MICROS_PER_DAY : (value as bigint);
  const days = Number(micros / 1000n) / Number(MICROS_PER_DAY / 1000n);
  if (micros % 1000n !== 0n) return undefined;
  if (kind === 'time') return days < 1 ? days : undefined;
  return days - EPOCH_1900 >= PHANTOM_DAY + 1 && days < LAST_DAY + 1
    ? days - EPOCH_1900
    : undefined;
}

/** A cell's attributes and contents. What a spreadsheet would round is written as text. */
function cellWriter(
  { name, type }: Field,
  settings: TextSettings,
): (value: NonNullable<Value>) => string {
  const format = textFormatter(type, settings);
  const style = Object.keys(FORMATS).indexOf(type.kind) + 1;
  const isDouble = isFloat(type) || type.kind === 'quotient';
  return (value) => {
    if (type.kind === 'bool') return `t="b"><v>${Number(value)}</v>`;
    const serial = style > 0 ? serialOf(type, value) : undefined;
    if (serial !== undefined) return `s="${style}"><v>${serial}</v>`;
    const text = format(value);
    const isNumber = isDouble
      ? Number.isFinite(value)
      : (isInteger(type) || type.kind === 'numeric') &&
        text.replace(/^[-0.]+|\.0*$|\./g, '').replace(/0+$/, '').length <= SIGNIFICANT_DIGITS;
    return isNumber ? `t="n"><v>${text}</v>` : textCell(text, name);
  };
}

async function* sheetXml(
  fields: readonly Field[],
  batches: AsyncIterable<Batch>,
  header: boolean,
  settings: TextSettings,
) {
  const writers = fields.map((field) => cellWriter(field, settings));
  const letters = fields.map((_, column) => columnName(column));
  let number = 0;
  function rowXml(cells: readonly (string | undefined)[]): string {
    if (++number > MAX_ROWS) {
      throw sqlError('programLimitExceeded', `a worksheet holds no more than ${MAX_ROWS} rows`);
    }
    const xml = cells.map(
      (cell, column) => cell && `<c r="${letters[column]}${number}" ${cell}</c>`,
    );
    return `<row r="${number}">${xml.join('')}</row>`;
  }
  yield `${PROLOG}<worksheet ${MAIN}><sheetFormatPr defaultColWidth="19" defaultRowHeight="15"/><sheetData>`;
  if (header) yield rowXml(fields.map(({ name }) => textCell(name, name)));
  for await (const { rowCount, columns } of batches) {
    let xml = '';
    for (let row = 0; row < rowCount; row++) {
      const values = columns.map((column) => column[row] ?? null);
      xml += rowXml(
        values.map((value, column) => (value === null ? undefined : writers[column]?.(value))),
      );
    }
    yield xml;
  }
  yield '</sheetData></worksheet>';
}

export function workbookBytes(
  fields: readonly Field[],
  batches: AsyncIterable<Batch>,
  { header, sheet }: { readonly header: boolean; readonly sheet: string },
  settings: TextSettings,
): Readable {
  const zip = new yazl.ZipFile();
  const output = zip.outputStream as Readable;
  for (const [part, xml] of Object.entries(fixedParts(sheet)))
    zip.addBuffer(Buffer.from(PROLOG + xml), part);
  const rows = Readable.from(sheetXml(fields, batches, header, settings), { objectMode: false });
  // The library passes on neither side's failure.
  rows.on('error', (error) => output.destroy(error));
  zip.on('error', (error: Error) => output.destroy(error));
  output.on('close', () => rows.destroy());
  zip.addReadStream(rows, 'xl/worksheets/sheet1.xml');
  zip.end();
  return output;
}
