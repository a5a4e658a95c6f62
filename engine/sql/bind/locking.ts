/** `FOR UPDATE` and `FOR SHARE`. */
import type { LockingClause, SelectStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { withLocks } from '../../locking.ts';
import { findRelation, type NamedRelation } from '../../names.ts';
import type { Plan } from '../../plan/nodes.ts';
import { inputsOf } from '../../plan/traverse.ts';
import { expect, match, refuse, walk } from '../parse.ts';
import type { Scope } from './scope.ts';

const NAMES: Readonly<Record<string, string>> = {
  LCS_FORKEYSHARE: 'FOR KEY SHARE',
  LCS_FORSHARE: 'FOR SHARE',
  LCS_FORNOKEYUPDATE: 'FOR NO KEY UPDATE',
};

/** Whether the rows at the top are no longer those of the tables. */
function combinesRows(node: Plan): boolean {
  if (node.kind === 'aggregate' || node.kind === 'window' || node.kind === 'unionAll') return true;
  return node.kind !== 'join' && inputsOf(node).some(combinesRows);
}

/** The tables after `OF` by their own names, or nothing for all, as where one is a subquery. */
function tablesNamed({ lockedRels }: LockingClause, { fromClause }: SelectStmt, { binder }: Scope) {
  const oids = (lockedRels ?? []).map((node) => {
    const { relname } = expect(node, 'RangeVar');
    let found: NamedRelation | undefined;
    walk(fromClause, (part) => {
      const name = match(part as typeof node, 'RangeVar');
      if (name && (name.alias?.aliasname ?? name.relname) === relname)
        found = findRelation(name, binder.environment);
    });
    return found?.object === 'table' ? found.id : undefined;
  });
  return oids.length === 0 || oids.includes(undefined) ? undefined : oids;
}

export function bindLocking(statement: SelectStmt, body: Plan, scope: Scope): Plan {
  const { environment, sources } = scope.binder;
  return (statement.lockingClause ?? []).reduce((plan, node) => {
    const clause = expect(node, 'LockingClause');
    const { strength = '', waitPolicy } = clause;
    const name = NAMES[strength] ?? 'FOR UPDATE';
    refuse({ 'SKIP LOCKED': waitPolicy === 'LockWaitSkip' });
    if (combinesRows(plan))
      throw sqlError(
        'featureNotSupported',
        `${name} is not allowed with aggregates, DISTINCT, windows or set operations`,
      );
    const named = tablesNamed(clause, statement, scope);
    const mode = name.endsWith('SHARE') ? 'shared' : 'exclusive';
    return withLocks(plan, (scanned) => {
      const { oid = 0, lock } = scanned;
      if (!named && sources.isOnServer?.(scanned)) {
        const hint = 'Name the tables to lock after OF.';
        throw unsupported(`${name} on a server's table`, { hint });
      }
      const table = environment.catalog.current.objects.get(oid);
      if (table?.object !== 'table' || named?.includes(oid) === false) return lock;
      requirePrivilege(actorOf(environment), 'UPDATE', table);
      return {
        mode: lock?.mode === 'exclusive' ? lock.mode : mode,
        waits: waitPolicy !== 'LockWaitError',
      };
    });
  }, body);
}
