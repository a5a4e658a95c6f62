/**
 * The security boundary of the connector: which paths a user may name. A path is judged by where
 * it leads, and before anything reports whether it exists.
 */
import { readlink, realpath } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { sqlError } from '../../catalog/errors.ts';

/** Absolute real paths. */
export interface Bounds {
  readonly allowedDirectories: readonly string[];
  /** The data directory and those of objects, which are out of bounds even inside an allowed one. */
  readonly privateDirectories: readonly string[];
}

const MAX_PATH_LENGTH = 4096;
const MAX_LINKS = 40;
const URL_SCHEME = /^[a-z][a-z\d+.-]+:\/\//i;

export function isWithin(directory: string, path: string): boolean {
  return (path + sep).startsWith(directory.endsWith(sep) ? directory : directory + sep);
}

export function isPrivate(bounds: Bounds, realPath: string): boolean {
  return bounds.privateDirectories.some((directory) => isWithin(directory, realPath));
}

export function inBounds(bounds: Bounds, realPath: string): boolean {
  return (
    bounds.allowedDirectories.some((directory) => isWithin(directory, realPath)) &&
    !isPrivate(bounds, realPath)
  );
}

export function permissionDenied(name: string, hint: string): Error {
  return sqlError('insufficientPrivilege', `permission denied for file "${name}"`, { hint });
}

/** Where a path leads, whether or not something is there. Undefined for a loop of links. */
export async function resolvePath(path: string): Promise<string | undefined> {
  let links = 0;
  // `..` after a link is the parent of the link's target, so nothing is normalized beforehand.
  const follow = async (absolute: string): Promise<string> => {
    const real = await realpath(absolute).catch(() => undefined);
    if (real !== undefined || dirname(absolute) === absolute) return real ?? absolute;
    const parent = await follow(dirname(absolute));
    const entry = join(parent, basename(absolute));
    const target = await readlink(entry).catch(() => undefined);
    if (target === undefined || ++links > MAX_LINKS) return entry;
    return follow(isAbsolute(target) ? target : parent + sep + target);
  };
  const resolved = await follow(isAbsolute(path) ? path : process.cwd() + sep + path);
  return links > MAX_LINKS ? undefined : resolved;
}

/** The real path that `path` leads to, provided that it is in bounds. */
export async function confine(bounds: Bounds, path: string, name = path): Promise<string> {
  if (path === '' || path.includes('\0') || path.length > MAX_PATH_LENGTH) {
    throw sqlError('invalidParameterValue', 'the file name is empty, too long or contains NUL');
  }
  if (URL_SCHEME.test(path)) throw permissionDenied(name, 'Give the path of a file, not a URL.');
  const real = await resolvePath(path);
  if (real !== undefined && inBounds(bounds, real)) return real;
  throw permissionDenied(
    name,
    'A file must be inside a directory given by --allow-dir, and outside those of --data and --objects.',
  );
}
