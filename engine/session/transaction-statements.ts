/** `BEGIN`, `COMMIT`, `ROLLBACK` and savepoints. */
import type { Node, TransactionStmt } from 'libpg-query';
import { type Condition, sqlError, sqlState, unsupported } from '../../catalog/errors.ts';
import type { SessionState } from '../environment.ts';
import { match } from '../sql/parse.ts';
import type { Completion } from '../statements/context.ts';
import { setTransactionModes } from '../statements/session/settings.ts';
import { isHoldable } from './cursors.ts';
import type { SessionTransaction } from './transaction.ts';

const BEGINNINGS = ['TRANS_STMT_BEGIN', 'TRANS_STMT_START'];
const ENDINGS = ['TRANS_STMT_COMMIT', 'TRANS_STMT_ROLLBACK'];

/** Whether the statement may run in a transaction that has failed. */
export function endsFailure(statement: Node): boolean {
  const kind = match(statement, 'TransactionStmt')?.kind ?? '';
  return ENDINGS.includes(kind) || kind === 'TRANS_STMT_ROLLBACK_TO';
}

export function leavesBlockOpen(statements: readonly Node[]): boolean {
  return statements.reduce((isOpen, statement) => {
    const { kind = '', chain } = match(statement, 'TransactionStmt') ?? {};
    return ENDINGS.includes(kind) && !chain ? false : isOpen || BEGINNINGS.includes(kind);
  }, false);
}

function outsideBlock(command: string) {
  return sqlError('noActiveTransaction', `${command} can only be used in transaction blocks`);
}

function requireBlock({ status }: SessionTransaction, command: string): void {
  if (status === 'implicit') throw outsideBlock(command);
}

/** Some statements need others in their transaction, and one must have it to itself. */
export function checkPlacement(statement: Node, isAlone: boolean, session: SessionState): void {
  if (!isAlone) {
    if (match(statement, 'DiscardStmt')?.target !== 'DISCARD_ALL') return;
    throw sqlError('activeTransaction', 'DISCARD ALL cannot run inside a transaction block');
  }
  if ('DeclareCursorStmt' in statement && !isHoldable(statement.DeclareCursorStmt)) {
    throw outsideBlock('DECLARE CURSOR');
  }
  const { is_local: isLocal, kind, name } = match(statement, 'VariableSetStmt') ?? {};
  if (isLocal || (kind === 'VAR_SET_MULTI' && name === 'TRANSACTION')) {
    session.notify({
      severity: 'WARNING',
      ...outsideBlock(isLocal ? 'SET LOCAL' : 'SET TRANSACTION').toJSON(),
    });
  }
}

export async function runTransactionStatement(
  { kind, options, savepoint_name: name = '', chain }: TransactionStmt,
  session: SessionState,
  transaction: SessionTransaction,
  commit: () => Promise<void>,
): Promise<Completion> {
  const warn = (condition: Condition, message: string) =>
    session.notify({ severity: 'WARNING', code: sqlState(condition), message });
  switch (kind) {
    case 'TRANS_STMT_BEGIN':
    case 'TRANS_STMT_START':
      if (transaction.status === 'block') {
        warn('activeTransaction', 'there is already a transaction in progress');
      }
      transaction.status = 'block';
      setTransactionModes(session, options);
      return { command: kind === 'TRANS_STMT_BEGIN' ? 'BEGIN' : 'START TRANSACTION' };
    case 'TRANS_STMT_COMMIT':
    case 'TRANS_STMT_ROLLBACK': {
      const asked = kind === 'TRANS_STMT_COMMIT' ? 'COMMIT' : 'ROLLBACK';
      if (chain) requireBlock(transaction, `${asked} AND CHAIN`);
      if (transaction.status === 'implicit') {
        warn('noActiveTransaction', 'there is no transaction in progress');
      }
      const command = transaction.status === 'failed' ? 'ROLLBACK' : asked;
      const { transaction_read_only, transaction_deferrable } = session.settings;
      await (command === 'COMMIT' ? commit() : transaction.rollback());
      if (chain) {
        transaction.begin();
        transaction.status = 'block';
        session.settings = { ...session.settings, transaction_read_only, transaction_deferrable };
      }
      return { command };
    }
    case 'TRANS_STMT_SAVEPOINT':
      requireBlock(transaction, 'SAVEPOINT');
      await transaction.savepoint(name);
      return { command: 'SAVEPOINT' };
    case 'TRANS_STMT_RELEASE':
      requireBlock(transaction, 'RELEASE SAVEPOINT');
      transaction.release(name);
      return { command: 'RELEASE' };
    case 'TRANS_STMT_ROLLBACK_TO':
      requireBlock(transaction, 'ROLLBACK TO SAVEPOINT');
      await transaction.rollbackTo(name);
      return { command: 'ROLLBACK' };
    default:
      throw unsupported('two-phase commit');
  }
}
