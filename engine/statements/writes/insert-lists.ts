/** The column list and the `VALUES` list of an `INSERT`, whatever it writes to. */
import type { InsertStmt, Node, SelectStmt } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { valuesRows } from '../../sql/bind/query.ts';
import { at, expect, refuse, required } from '../../sql/parse.ts';
import type { ColumnName } from './rows.ts';

export function listedColumns({ cols = [] }: InsertStmt): ColumnName[] {
  return cols.map((node) => {
    const target = expect(node, 'ResTarget');
    refuse({ 'inserting into part of a column': target.indirection }, target);
    return { name: required(target.name), where: at(target) };
  });
}

/** `width` values may be fewer than the `available` columns, but not than those that are listed. */
export function requireWidth(width: number, available: number, listed: readonly ColumnName[]) {
  if (width > available) {
    throw sqlError('syntaxError', 'INSERT has more expressions than target columns');
  }
  if (width < listed.length) {
    const message = 'INSERT has more target columns than expressions';
    throw sqlError('syntaxError', message, listed[width]?.where);
  }
}

/** The rows of a bare `VALUES`, whose cells may be `DEFAULT`. Nothing, for any other query. */
export function plainValues(query: SelectStmt): Node[][] | undefined {
  const { valuesLists, sortClause, limitCount, limitOffset, withClause } = query;
  const isPlain = valuesLists && !(sortClause ?? limitCount ?? limitOffset ?? withClause);
  return isPlain ? valuesRows(valuesLists) : undefined;
}
