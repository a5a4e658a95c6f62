/** One of a user's files, as it was when a statement found it. */
import { stat } from 'node:fs/promises';
import { sep } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { SqlError, sqlError, toSqlError, unsupported } from '../../catalog/errors.ts';
import type { SourceFile } from '../../engine/file-access.ts';
import { quoteString } from '../../engine/sql/print/kernel-values.ts';

export type { SourceFile };

/** A failure of the file system or of the kernel, as an error that names the user's file. */
export function fileError(action: string, name: string, thrown: unknown): SqlError {
  const error = toSqlError(thrown);
  if (error.is('queryCanceled')) return error;
  const { errno } = thrown as NodeJS.ErrnoException;
  const reason = (errno && getSystemErrorMap().get(errno)?.[1]) || error.message;
  const message = `could not ${action} "${name}": ${reason}`;
  if (errno && error.is('internalError')) return sqlError('ioError', message);
  return new SqlError({ ...error.toJSON(), message });
}

export async function openSource(path: string, name: string): Promise<SourceFile> {
  const status = await stat(path, { bigint: true }).catch((error: unknown) => {
    throw fileError('open file', name, error);
  });
  if (status.isDirectory()) {
    throw sqlError('wrongObjectType', `"${name}" is a directory`, {
      hint: 'To read the files in it, end the path with a pattern such as /*.csv.',
    });
  }
  if (!status.isFile()) throw sqlError('wrongObjectType', `"${name}" is not a regular file`);
  return {
    path,
    name,
    size: Number(status.size),
    changedAt: Number(status.ctimeMs),
    version: [status.dev, status.ino, status.size, status.mtimeNs, status.ctimeNs].join(':'),
  };
}

/** A scan trusts what the survey found, so it must not read a file that has changed since. */
export async function checkUnchanged(file: SourceFile): Promise<void> {
  if ((await openSource(file.path, file.name)).version === file.version) return;
  throw sqlError('objectInUse', `file "${file.name}" changed while it was being read`, {
    hint: 'Run the statement again when the file is complete.',
  });
}

/** Exactly these files, as a list in the kernel's SQL. The kernel takes every path for a glob. */
export function kernelPaths(paths: readonly string[]): string {
  const literals = paths.map((path) => {
    const escaped = path.replace(/[[*?]/g, '[$&]');
    // In a glob the kernel reads a backslash as a separator, which would name some other file.
    if (escaped !== path && sep === '/' && path.includes('\\')) {
      throw unsupported(`a path with both a backslash and a wildcard character ("${path}")`);
    }
    return quoteString(escaped);
  });
  return `[${literals.join(', ')}]`;
}

export type Surveyed<Survey> = Survey & { readonly file: SourceFile };
