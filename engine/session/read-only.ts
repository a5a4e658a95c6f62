/** What a read-only transaction refuses. As in PostgreSQL, it may write to temporary tables. */
import type { Node, RangeVar } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import type { Environment } from '../environment.ts';
import { findRelation, findSchema, serverOf } from '../names.ts';
import { mayBeStale, type Settings } from '../settings.ts';
import { describeKind, kindOf, type NodeKind, walk } from '../sql/parse.ts';
import { isAnalyzed } from '../statements/explain.ts';

const ROW_CHANGES = {
  InsertStmt: 'INSERT',
  UpdateStmt: 'UPDATE',
  DeleteStmt: 'DELETE',
  MergeStmt: 'MERGE',
};

/** Statements that write only where they name a table to be changed. Any other kind is refused. */
const INSPECTED: readonly NodeKind[] = [
  ...(Object.keys(ROW_CHANGES) as NodeKind[]),
  'CopyStmt',
  'SelectStmt',
  'VariableSetStmt',
  'VariableShowStmt',
];

function refusal(command: string) {
  return sqlError('readOnlyTransaction', `cannot execute ${command} in a read-only transaction`);
}

export function isReadOnly(settings: Settings): boolean {
  return settings.transaction_read_only || mayBeStale(settings);
}

export function refuseWrites(statement: Node, environment: Environment): void {
  if ('ExplainStmt' in statement) {
    const { query } = statement.ExplainStmt;
    if (query && isAnalyzed(statement.ExplainStmt)) refuseWrites(query, environment);
    return;
  }
  if (!INSPECTED.includes(kindOf(statement))) throw refusal(describeKind(statement));
  const checkTarget = (command: string, { relation: name }: { relation?: RangeVar }) => {
    if (name && serverOf(name, environment)) throw refusal(command);
    const relation = name && findRelation(name, environment);
    if (!relation) return;
    if (relation.object === 'foreign table') throw refusal(command);
    const isTemporary =
      'schema' in relation && relation.schema === findSchema('pg_temp', environment)?.id;
    if (!isTemporary || mayBeStale(environment.settings)) throw refusal(command);
  };
  walk(statement, (node) => {
    if (node.intoClause) throw refusal('SELECT INTO');
    if (node.lockingClause) throw refusal('SELECT FOR UPDATE');
    if (node.is_from) checkTarget('COPY FROM', node);
    for (const [change, command] of Object.entries(ROW_CHANGES)) {
      if (node[change]) checkTarget(command, node[change]);
    }
  });
}

const readers = new WeakMap<Node, boolean>();

/** Whether the statement neither writes to a table nor prepares to. */
export function merelyReads(statement: Node | undefined): boolean {
  if (!statement) return false;
  if ('ExplainStmt' in statement) return merelyReads(statement.ExplainStmt.query);
  if ('DeclareCursorStmt' in statement) return merelyReads(statement.DeclareCursorStmt.query);
  if ('CopyStmt' in statement) {
    const { is_from: isFrom, query } = statement.CopyStmt;
    return query ? merelyReads(query) : !isFrom;
  }
  if (!('SelectStmt' in statement)) return false;
  if (!readers.has(statement)) {
    let locks = false;
    walk(statement, (node) => void (locks ||= Boolean(node.lockingClause)));
    readers.set(statement, !locks && isPlainQuery(statement));
  }
  return readers.get(statement) === true;
}

/** Whether the statement writes nothing, and so may be left half run. */
export function isPlainQuery(statement: Node): boolean {
  let isPlain = 'SelectStmt' in statement;
  walk(statement, (node) => {
    if (node.intoClause || Object.keys(ROW_CHANGES).some((change) => change in node))
      isPlain = false;
  });
  return isPlain;
}
