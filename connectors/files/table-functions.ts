/** `read_csv` and its kin, and foreign tables: from a path and options to a table. */
import { sqlError } from '../../catalog/errors.ts';
import type { Field } from '../../catalog/types.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import type { FileAccess, TableFunction } from '../../engine/file-access.ts';
import type { Table } from '../../engine/plan/nodes.ts';
import type { Bounds } from './confinement.ts';
import { findFiles } from './globs.ts';
import { Options } from './options.ts';
import { type Reader, READERS } from './readers.ts';
import type { Surveys } from './surveys.ts';
import { tableOf } from './tables.ts';

type Open = (declared: readonly Field[], context: ConnectorContext) => Promise<Table>;

function opener(
  bounds: Bounds,
  surveys: Surveys,
  path: string,
  reader: Reader,
  options: Options,
): Open {
  const describe = reader.prepare(options);
  const isPartitioned = options.boolean('hive_partitioning') ?? true;
  return async (declared, context) => {
    const files = await findFiles(bounds, path, context.signal);
    const request = { files, describe, isPartitioned, declared };
    return { connector: 'files', name: path, ...(await tableOf(request, surveys, context)) };
  };
}

export function createTableFunctions(bounds: Bounds, surveys: Surveys): Map<string, TableFunction> {
  const functions = new Map<string, TableFunction>();
  for (const [format, reader] of Object.entries(READERS)) {
    const name = `read_${format}`;
    functions.set(name, async ({ positional, named }, context) => {
      const [path] = positional;
      if (typeof path !== 'string' || positional.length > 1) {
        throw sqlError('undefinedFunction', `${name} takes one path or glob, then named options`, {
          hint: 'Write an option as name => value.',
        });
      }
      const options = new Options(named, name);
      options.allowOnly([...reader.options, 'hive_partitioning'], 'invalidParameterValue');
      return opener(bounds, surveys, path, reader, options)([], context);
    });
  }
  return functions;
}

export function createDeclaredTables(
  bounds: Bounds,
  surveys: Surveys,
): Pick<FileAccess, 'checkDeclared' | 'openDeclared'> {
  function prepare(given: Readonly<Record<string, string>>): Open {
    const { path } = given;
    const formats = Object.keys(READERS);
    const hint = `The formats are ${formats.join(', ')}.`;
    if (!path) throw sqlError('invalidParameterValue', 'a table on files needs the option "path"');
    const format =
      given.format?.toLowerCase().replace(/^(?:ndjson|jsonl)$/, 'json') ??
      formats.find((each) => READERS[each]?.extension.test(path));
    if (format === undefined) {
      const message = `a table on "${path}" needs the option "format"`;
      throw sqlError('invalidParameterValue', message, { hint });
    }
    const reader = formats.includes(format) && READERS[format];
    if (!reader)
      throw sqlError('invalidParameterValue', `format "${format}" not recognized`, { hint });
    const options = new Options(new Map(Object.entries(given)), `a table on ${format} files`);
    options.allowOnly(
      ['path', 'format', ...reader.options, 'hive_partitioning'],
      'invalidParameterValue',
    );
    return opener(bounds, surveys, path, reader, options);
  }
  return {
    checkDeclared: (options) => void prepare(options),
    openDeclared: async (options, declared, context) => prepare(options)(declared, context),
  };
}
