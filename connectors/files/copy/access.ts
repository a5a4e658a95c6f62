/** The coordinator's side of `COPY` from and to files, and of ingestion. */
import { randomUUID } from 'node:crypto';
import { chmod, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { SqlError, sqlError, unsupported } from '../../../catalog/errors.ts';
import { syncDirectory, syncFile } from '../../../catalog/store/durable-files.ts';
import type { Field } from '../../../catalog/types.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import type { FileAccess } from '../../../engine/file-access.ts';
import type { Table } from '../../../engine/plan/nodes.ts';
import { readTextBody } from '../body/text.ts';
import { type Bounds, confine } from '../confinement.ts';
import { findFiles } from '../globs.ts';
import type { FilesHandle } from '../handle.ts';
import { describeMessages } from '../protobuf/table.ts';
import {
  type Describe,
  describeArrow,
  describeGrids,
  describeParquet,
  type Surveyor,
} from '../readers.ts';
import { fileError, openSource, type SourceFile } from '../source-file.ts';
import { createStaging } from '../staged.ts';
import type { Surveys } from '../surveys.ts';
import { createDeclaredTables } from '../table-functions.ts';
import { findBadValues, tableOf as tableByNames } from '../tables.ts';
import { type InputFormat, parseInputFormat, parseOutputFormat } from './options.ts';
import type { WriteRequest } from './to.ts';

export function createFileAccess(bounds: Bounds, surveys: Surveys): FileAccess {
  async function tableOf(
    file: SourceFile,
    input: InputFormat,
    targets: readonly Field[] | undefined,
    context: ConnectorContext,
  ): Promise<Table<FilesHandle>> {
    const { name } = file;
    if (input.kind === 'protobuf') {
      const describe: Describe = (survey) => describeMessages(survey, input, context);
      const request = { files: [file], describe, isPartitioned: false, declared: targets ?? [] };
      return { connector: 'files', name, ...(await tableByNames(request, surveys, context)) };
    }
    const width = targets?.length;
    const survey: Surveyor = (request) => surveys.run([request(file)], context);
    const {
      fields,
      handle,
      notices = [],
    } = await (input.kind === 'parquet'
      ? describeParquet(survey)
      : input.kind === 'arrow'
        ? describeArrow(survey)
        : describeGrids(survey, input));
    for (const notice of notices) context.session.notify(notice);
    if (width !== undefined && fields.length !== width) {
      throw sqlError(
        'badCopyFormat',
        `file "${name}" has ${fields.length} columns instead of ${width}`,
      );
    }
    return { connector: 'files', name, fields, handle: { ...handle, origins: [...fields.keys()] } };
  }

  return {
    ...createDeclaredTables(bounds, surveys),

    find: (pattern, { signal }) => findFiles(bounds, pattern, signal),

    realPath: (name) => confine(bounds, name),

    async readProtos(patterns, importPath, { signal }) {
      const { readProtos } = await import('../protobuf/schema.ts');
      return readProtos(bounds, patterns, importPath, signal);
    },

    async open(name, options, targets, context) {
      const path = await confine(bounds, name);
      const input = parseInputFormat(options, targets);
      return tableOf(await openSource(path, name), input, targets, context);
    },

    async receive(bytes, path, options, targets, context) {
      const given = parseInputFormat(options, targets);
      await writeFile(path, bytes(), { flag: 'wx', mode: 0o600 });
      // psql sends along the `\.` that ends the rows of a script, in CSV too.
      const input = given.kind === 'csv' ? { ...given, hasEndMarker: true } : given;
      return tableOf(await openSource(path, 'STDIN'), input, targets, context);
    },

    async readBody(body, ...rest) {
      if (body.format !== 'arrow') return readTextBody(body, ...rest);
      const [targetsOf, consume] = rest;
      return (await import('../arrow/reader.ts')).readArrowBody(body.content, targetsOf, consume);
    },

    async openParquetBody(path, context) {
      const file = await openSource(path, 'request body');
      return tableOf(file, { kind: 'parquet' }, undefined, context);
    },

    stage: createStaging,

    async locate(table, error, context) {
      const handle = table.handle as FilesHandle;
      const nulls = error.is('notNullViolation');
      const isLocated = handle.faults?.some((fault) => fault?.message === error.message);
      if (handle.format !== 'grid' || isLocated || !(nulls || error.code.startsWith('22')))
        return error;
      const found = (await findBadValues(handle, nulls, surveys, context)).flat();
      const [first] = found.filter((bad) => bad !== undefined).sort((a, b) => a.row - b.row);
      return first
        ? new SqlError({ ...first.error, ...(nulls && { detail: error.detail }) })
        : error;
    },

    layout(options, fields) {
      const output = parseOutputFormat(options, fields);
      if (output.format === 'delimited') return output.layout;
      throw unsupported(`COPY TO STDOUT in format ${output.format}`);
    },

    async write(name, options, rows) {
      const target = await confine(bounds, name);
      const output = parseOutputFormat(options, rows.fields);
      // The kernel would rename a Parquet column that differs from another in letter case alone.
      const names = rows.fields.map((field) =>
        output.format === 'parquet' ? field.name.toLowerCase() : field.name,
      );
      const repeated = names.find((column, index) => names.indexOf(column) < index);
      if (output.format !== 'delimited' && output.format !== 'xlsx' && repeated !== undefined) {
        throw sqlError('duplicateColumn', `column "${repeated}" specified more than once`);
      }
      return replaceFile(target, name, (path) =>
        rows.writeWith<number>('files', { path, name, output } satisfies WriteRequest),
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
