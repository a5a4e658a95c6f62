/** The `OPTIONS` of servers, foreign tables and their columns. No error here shows a value. */
import type { Node } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  FILES_SERVER_ID,
  type ForeignOptions,
  type ForeignTableDefinition,
} from '../../../catalog/schema/objects.ts';
import { expect, match, required } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';

/** The options after each `ADD`, `SET` and `DROP` in turn. A bare one is added. */
export function changedOptions(old: ForeignOptions, nodes: readonly Node[] = []): ForeignOptions {
  const options = new Map(Object.entries(old));
  for (const node of nodes) {
    const { defname, defaction, arg } = expect(node, 'DefElem');
    const name = required(defname);
    const mustExist = defaction === 'DEFELEM_SET' || defaction === 'DEFELEM_DROP';
    if (mustExist && !options.has(name))
      throw sqlError('undefinedObject', `option "${name}" not found`);
    if (!mustExist && options.has(name))
      throw sqlError('duplicateObject', `option "${name}" provided more than once`);
    if (defaction === 'DEFELEM_DROP') options.delete(name);
    else options.set(name, match(arg, 'String')?.sval ?? '');
  }
  return Object.fromEntries(options);
}

export function allowOnly(options: ForeignOptions, valid: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !valid.includes(name));
  if (unknown === undefined) return;
  const hint =
    valid.length > 0 ? `The options here are ${valid.join(', ')}.` : 'There are no options here.';
  throw sqlError('invalidOptionName', `invalid option "${unknown}"`, { hint });
}

/** It reaches no file and no server. */
export function checkTableOptions(
  { server, options, columns }: Pick<ForeignTableDefinition, 'server' | 'options' | 'columns'>,
  { connectors }: StatementContext,
): void {
  if (server === FILES_SERVER_ID) connectors.files.checkDeclared(options);
  else allowOnly(options, ['schema_name', 'table_name']);
  for (const column of columns) allowOnly(column.options, ['column_name']);
}
