/** The coordinator's side of `COPY` from and to files. */
import { randomUUID } from 'node:crypto';
import { chmod, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { syncDirectory, syncFile } from '../../../catalog/store/durable-files.ts';
import { type Field, TEXT } from '../../../catalog/types.ts';
import type { ConnectorContext, FileAccess } from '../../../engine/connector.ts';
import type { Table } from '../../../engine/plan/nodes.ts';
import { type Bounds, confine } from '../confinement.ts';
import type { FilesHandle, WriteRequest } from '../handle.ts';
import type { ParquetSurvey } from '../parquet/survey.ts';
import { parquetTable } from '../parquet/table.ts';
import { fileError, openSource, type SourceFile } from '../source-file.ts';
import type { Surveys } from '../surveys.ts';
import { createDeclaredTables } from '../table-functions.ts';
import { layoutOf, parseCopyOptions } from './options.ts';

const BYTES_PER_FIELD = 8;

function notDelimited(format: string) {
  return unsupported(`COPY with STDIN or STDOUT in format ${format}`);
}

export function createFileAccess(bounds: Bounds, surveys: Surveys): FileAccess {
  async function tableOf(
    file: SourceFile,
    { copy, encoding }: ReturnType<typeof parseCopyOptions>,
    targets: readonly Field[],
    context: ConnectorContext,
  ): Promise<Table> {
    const { name } = file;
    if (copy.format === 'parquet') {
      const request = { format: 'parquet', file } as const;
      const table = parquetTable(await surveys.run<ParquetSurvey>([request], context));
      if (table.fields.length === targets.length) return { connector: 'files', name, ...table };
      const counts = `${table.fields.length} columns instead of ${targets.length}`;
      throw sqlError('badCopyFormat', `file "${name}" has ${counts}`);
    }
    const files = [{ file, encoding }] as const;
    const estimatedRows = Math.ceil(file.size / (BYTES_PER_FIELD * Math.max(targets.length, 1)));
    const handle: FilesHandle =
      copy.format === 'json'
        ? { format: 'copyJson', files, targets, estimatedRows }
        : { format: 'copyText', files, copy, estimatedRows };
    const fields = targets.map((target) => ({ name: target.name, type: TEXT }));
    return { connector: 'files', name, fields, handle };
  }

  return {
    ...createDeclaredTables(bounds, surveys),

    async open(name, options, targets, context) {
      const path = await confine(bounds, name);
      const format = parseCopyOptions(options, 'FROM', targets);
      return tableOf(await openSource(path, name), format, targets, context);
    },

    async receive(bytes, path, options, targets, context) {
      const format = parseCopyOptions(options, 'FROM', targets);
      if (format.copy.format !== 'delimited') throw notDelimited(format.copy.format);
      await writeFile(path, bytes(), { flag: 'wx', mode: 0o600 });
      // psql sends along the `\.` that ends the rows of a script, in CSV too.
      const copy = { ...format.copy, dialect: { ...format.copy.dialect, hasEndMarker: true } };
      return tableOf(await openSource(path, 'STDIN'), { ...format, copy }, targets, context);
    },

    layout(options, fields) {
      const { copy } = parseCopyOptions(options, 'TO', fields);
      if (copy.format !== 'delimited') throw notDelimited(copy.format);
      return layoutOf(copy);
    },

    async write(name, options, rows) {
      const target = await confine(bounds, name);
      const { copy } = parseCopyOptions(options, 'TO', rows.fields);
      // The kernel would rename a Parquet column that differs from another in letter case alone.
      const names = rows.fields.map((field) =>
        copy.format === 'parquet' ? field.name.toLowerCase() : field.name,
      );
      const repeated = names.find((column, index) => names.indexOf(column) < index);
      if (copy.format !== 'delimited' && repeated !== undefined) {
        throw sqlError('duplicateColumn', `column "${repeated}" specified more than once`);
      }
      const gzip = copy.format !== 'parquet' && name.endsWith('.gz');
      return replaceFile(target, name, (path) =>
        rows.writeWith<number>('files', { path, gzip, copy } satisfies WriteRequest),
      );
    },
  };
}

/** `fill` writes a file beside the target, which takes the target's place only once it is whole. */
async function replaceFile<Result>(
  target: string,
  name: string,
  fill: (path: string) => Promise<Result>,
): Promise<Result> {
  const existing = await stat(target).catch(() => undefined);
  if (existing ? !existing.isFile() : name.endsWith('/')) {
    throw sqlError('wrongObjectType', `"${name}" is not a regular file`);
  }
  const failed = (error: unknown) => {
    throw fileError('write file', name, error);
  };
  // Globs pass over names that begin with a dot.
  const path = join(dirname(target), `.pitlane-${randomUUID()}.tmp`);
  await writeFile(path, '', { flag: 'wx', mode: existing ? 0o600 : 0o666 }).catch(failed);
  try {
    const result = await fill(path);
    await syncFile(path).catch(failed);
    if (existing) await chmod(path, existing.mode & 0o777).catch(failed);
    await rename(path, target).catch(failed);
    await syncDirectory(dirname(target)).catch(failed);
    return result;
  } finally {
    await rm(path, { force: true });
  }
}
