/** Parses `.proto` files and all that they import, reading nothing out of bounds. */
import { readFile, stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join, posix } from 'node:path';
import protobuf, { type Root } from 'protobufjs';
import { type SqlError, sqlError } from '../../../catalog/errors.ts';
import { type Bounds, confine, inBounds } from '../confinement.ts';
import { findFiles } from '../globs.ts';
import { fileError, openSource, type SourceFile } from '../source-file.ts';
import { decodeFile, EncodingFault } from '../text/decoding.ts';
import { setDefaultsAside } from './defaults.ts';

/** They are parsed on the coordinator's thread. */
const MAX_CHARACTERS = 4 * 2 ** 20;

/** The well-known files that protobufjs has as text. It has the others parsed already. */
const SHIPPED = /^google\/protobuf\/(?:api|descriptor|source_context|type)\.proto$/;

export interface Proto {
  /** The real path, or a built-in file's name. */
  readonly path: string;
  readonly name: string;
  readonly root: Root;
  /** See `setDefaultsAside`. */
  readonly literals: readonly string[];
  /** It was asked for, and not just imported. */
  readonly isNamed: boolean;
}

export function invalidProto({ name }: { name: string }, problem: string): SqlError {
  return sqlError('invalidObjectDefinition', `file "${name}" is not a valid .proto: ${problem}`);
}

async function textOf(file: SourceFile): Promise<string> {
  let source = '';
  try {
    for await (const { text } of decodeFile(file.path, 'guess')) {
      source += text;
      if (source.length <= MAX_CHARACTERS) continue;
      throw sqlError(
        'programLimitExceeded',
        `a .proto can have at most ${MAX_CHARACTERS} characters`,
      );
    }
  } catch (error) {
    if (!(error instanceof EncodingFault)) throw fileError('read file', file.name, error);
    throw invalidProto(file, `line ${source.split('\n').length} ${error.message}`);
  }
  return source.replace(/\r\n?/g, '\n');
}

function parse(source: string, file: { name: string }) {
  try {
    const { text, literals } = setDefaultsAside(source);
    const { root, imports = [], weakImports = [] } = protobuf.parse(text, { keepCase: true });
    return { root, literals, imports, weakImports };
  } catch (error) {
    throw invalidProto(
      file,
      (error as Error).message.replace(/^illegal \w[\w ]* 'null'/, 'it ends too soon'),
    );
  }
}

export async function parseProtos(
  bounds: Bounds,
  patterns: readonly string[],
  importPath: readonly string[],
  signal: AbortSignal,
): Promise<Proto[]> {
  const roots = await Promise.all(importPath.map((directory) => confine(bounds, directory)));
  const named = (await Promise.all(patterns.map((each) => findFiles(bounds, each, signal)))).flat();
  /** A built-in file is there by its name. */
  const waiting = new Map<string, SourceFile | undefined>(named.map((file) => [file.path, file]));

  async function findImport(name: string, importer: string): Promise<SourceFile | undefined> {
    const directories = [...roots];
    for (let at = dirname(importer); inBounds(bounds, at); at = dirname(at)) {
      directories.push(at);
      if (at === dirname(at)) break;
    }
    for (const directory of directories) {
      const path = await confine(bounds, isAbsolute(name) ? name : join(directory, name), name);
      if (await stat(path).catch(() => false)) return openSource(path, name);
    }
    return undefined;
  }

  const protos: Proto[] = [];
  for (const [path, file] of waiting) {
    signal.throwIfAborted();
    const head = {
      path,
      name: file?.name ?? path,
      isNamed: named.some((each) => each.path === path),
    };
    const parsed = file ? undefined : protobuf.common.get(path);
    if (parsed) {
      protos.push({ ...head, root: protobuf.Root.fromJSON(parsed), literals: [] });
      continue;
    }
    const source = file
      ? await textOf(file)
      : await readFile(createRequire(import.meta.url).resolve(`protobufjs/${path}`), 'utf8');
    const { imports, weakImports, ...contents } = parse(source, head);
    protos.push({ ...head, ...contents });
    for (const name of [...imports, ...weakImports].map((each) => posix.normalize(each))) {
      if (SHIPPED.test(name) || (name.startsWith('google/') && protobuf.common.get(name))) {
        waiting.set(name, undefined);
        continue;
      }
      const found = await findImport(name, path);
      if (found && !waiting.has(found.path)) waiting.set(found.path, found);
      if (found || weakImports.includes(name)) continue;
      throw sqlError(
        'undefinedFile',
        `file "${head.name}" imports "${name}", which was not found`,
        {
          hint: 'Name the directory that it is under with import_path.',
        },
      );
    }
  }
  return protos;
}
