/** The options by which a table asks for replicas, and says how many stores make a quorum. */
import { sqlError } from '../../../catalog/errors.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { splitIdentifiers } from '../../../engine/sql/identifiers.ts';
import type { TableOption } from '../../../engine/table-kind.ts';
import { invalidOption, option, wholeNumber } from '../options.ts';

const MOST_STORES = 100;

export function replicasOf({ options }: TableDefinition): readonly string[] {
  return options?.replicas ?? [];
}

/** The primary store counts as one. */
export function quorumOf(table: TableDefinition): number {
  return table.options?.quorum ?? Math.floor((replicasOf(table).length + 1) / 2) + 1;
}

/** `known` are the names that the server was given. */
export function replicaOptions(known: readonly string[]): [string, TableOption][] {
  const hint =
    known.length > 0
      ? `List some of this server's replicas, each once: ${known.join(', ')}.`
      : 'Start the server with --replica NAME=LOCATION.';
  const replicas = option('replicas', (value) => {
    const names = splitIdentifiers(value, ',');
    const valid = new Set(names.filter((name) => known.includes(name)));
    if (names.length > 0 && valid.size === names.length) return names;
    throw invalidOption('replicas', value, hint);
  });
  const quorum = option('quorum', wholeNumber('quorum', MOST_STORES));
  const set: TableOption = (table, value, environment) =>
    replicas(value === undefined ? quorum(table, value, environment) : table, value, environment);
  return [
    ['replicas', set],
    ['quorum', quorum],
  ];
}

export function requireEnoughStores(table: TableDefinition): TableDefinition {
  const [quorum, stores] = [quorumOf(table), replicasOf(table).length + 1];
  if (quorum <= stores) return table;
  const message = `a quorum of ${quorum} needs more stores than the ${stores} of table "${table.name}"`;
  throw sqlError('invalidParameterValue', message, {
    hint: 'Lower the option "quorum", or name more stores in "replicas".',
  });
}
