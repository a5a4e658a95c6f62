/** Finds the files that a path or a glob names, without looking out of bounds. */
import type { Dirent } from 'node:fs';
import { lstat, readdir, realpath } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { callbackify } from 'node:util';
import { type FileSystemAdapter, glob } from 'tinyglobby';
import { sqlError } from '../../catalog/errors.ts';
import {
  type Bounds,
  confine,
  inBounds,
  isPrivate,
  isWithin,
  permissionDenied,
  resolvePath,
} from './confinement.ts';
import { fileError, openSource, type SourceFile } from './source-file.ts';

const WILDCARD = /[*?[{]/;

/** What Spark and Hadoop leave beside their output, which holds none of its rows. */
const MARKER = /(^|\/)_(SUCCESS|(common_)?metadata|(started|committed)_\d+)$/;

/** The files in order of name, at least one. A name that exists is never taken for a pattern. */
export async function findFiles(
  bounds: Bounds,
  pattern: string,
  signal: AbortSignal,
): Promise<SourceFile[]> {
  const literal = await confine(bounds, pattern);
  const segments = pattern.replaceAll(sep, '/').split('/');
  const fixed = await countFixedSegments(bounds, segments);
  if (fixed === segments.length) return [await openSource(literal, pattern)];

  const prefix = segments.slice(0, fixed).reduce((path, segment) => `${path}${segment}/`, '');
  const base = await confine(bounds, prefix || '.', pattern);
  if (segments.slice(fixed).includes('..')) {
    throw permissionDenied(pattern, 'A pattern cannot have .. after a wildcard.');
  }
  const files = new Map<string, SourceFile>();
  for (const match of await crawl(bounds, base, segments.slice(fixed).join('/'), signal)) {
    const path = await resolvePath(join(base, match));
    if (path !== undefined && (files.has(path) || isPrivate(bounds, path))) continue;
    const name = prefix + match;
    const real = await confine(bounds, join(base, match), name);
    files.set(real, await openSource(real, name));
  }
  if (files.size === 0) throw sqlError('undefinedFile', `no file matches "${pattern}"`);
  return [...files.values()];
}

async function countFixedSegments(bounds: Bounds, segments: readonly string[]): Promise<number> {
  for (const [index, segment] of segments.entries()) {
    if (!WILDCARD.test(segment)) continue;
    const path = await resolvePath(segments.slice(0, index + 1).join('/'));
    if (path === undefined) return index;
    if (bounds.allowedDirectories.some((directory) => isWithin(path, directory))) continue;
    if (!inBounds(bounds, path) || !(await lstat(path).catch(() => false))) return index;
  }
  return segments.length;
}

async function crawl(
  bounds: Bounds,
  base: string,
  pattern: string,
  signal: AbortSignal,
): Promise<string[]> {
  // The crawler passes over a directory that it cannot list, which would lose rows unnoticed.
  let failure: Error | undefined;
  const list = async (directory: string, options: { withFileTypes: true }): Promise<Dirent[]> => {
    const real = await realpath(directory).catch(() => undefined);
    if (real === undefined || !inBounds(bounds, real)) return [];
    return readdir(real, options).catch((error: unknown) => {
      failure ??= fileError('list directory', directory, error);
      return [];
    });
  };
  const matches = await glob(pattern.replace(/[()|]|^!/g, '\\$&'), {
    cwd: base,
    expandDirectories: false,
    extglob: false,
    signal,
    fs: { readdir: callbackify(list) as FileSystemAdapter['readdir'] },
  });
  signal.throwIfAborted();
  if (failure) throw failure;
  return matches.filter((match) => !MARKER.test(match)).sort();
}
