/** `SET`, `RESET` and `SHOW`. */
import type { Node, VariableSetStmt, VariableShowStmt } from 'libpg-query';
import { unsupported } from '../../../catalog/errors.ts';
import { parseInterval } from '../../../catalog/values/interval-input.ts';
import type { SessionState } from '../../environment.ts';
import { setInSession, showInSession } from '../../session-role.ts';
import { setSetting, SETTING_NAMES, settingName } from '../../settings.ts';
import { quoteIdentifier } from '../../sql/identifiers.ts';
import { atNode, expect, match, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { returnText } from '../select.ts';

const MICROS_PER_HOUR = 3_600_000_000;

function textOf(node: Node): string {
  // The grammar has a cast only in SET TIME ZONE INTERVAL '…', which means so many hours.
  const interval = match(node, 'TypeCast')?.arg;
  if (interval) {
    const { months, days, micros } = parseInterval(textOf(interval));
    return months || days ? textOf(interval) : String(Number(micros) / MICROS_PER_HOUR);
  }
  const constant = match(node, 'A_Const');
  if (!constant) throw unsupported('a setting that is not a constant', atNode(node));
  return constant.ival
    ? String(constant.ival.ival ?? 0)
    : (constant.fval?.fval ?? constant.sval?.sval ?? '');
}

/** Modes such as `READ ONLY`, for this transaction or as the default for later ones. */
export function setTransactionModes(
  session: SessionState,
  modes: readonly Node[] = [],
  prefix: '' | 'default_' = '',
): void {
  for (const mode of modes) {
    const { defname, arg } = expect(mode, 'DefElem');
    setSetting(session, prefix + required(defname), textOf(required(arg)), prefix === '');
  }
}

function resetAll(session: SessionState): void {
  const { settings, defaults } = session;
  const { transaction_read_only, transaction_deferrable } = settings;
  const custom = Object.keys(settings).filter((name) => !(name in defaults));
  session.settings = { ...defaults, transaction_read_only, transaction_deferrable };
  session.shadowed = {};
  for (const name of custom) setSetting(session, name, undefined, false);
}

export function runSet(statement: VariableSetStmt, context: StatementContext): Completion {
  const { session } = context;
  const { kind, name = '', args, is_local: isLocal = false } = statement;
  if (kind === 'VAR_RESET_ALL') resetAll(session);
  else if (kind === 'VAR_SET_MULTI') {
    if (name === 'TRANSACTION SNAPSHOT') throw unsupported(`SET ${name}`);
    setTransactionModes(session, args, name === 'TRANSACTION' ? '' : 'default_');
  } else if (kind !== 'VAR_SET_CURRENT') {
    const items = args?.map(textOf);
    const text = (name === 'search_path' ? items?.map(quoteIdentifier) : items)?.join(', ');
    setInSession(context, name, text, isLocal);
  }
  return { command: kind?.startsWith('VAR_RESET') ? 'RESET' : 'SET' };
}

export function shownColumns({ name = '' }: VariableShowStmt): string[] {
  return name === 'all' ? ['name', 'setting'] : [settingName(name)];
}

/** What the server has heard of, with what the session has been told. */
function causalTokenOf({ transactions: { causality }, session }: StatementContext): string {
  const { causal_token: given } = session.settings;
  if (given) causality?.observe(given);
  return causality?.token() ?? '';
}

export async function runShow(
  statement: VariableShowStmt,
  context: StatementContext,
): Promise<Completion> {
  const name = required(statement.name);
  const show = (each: string) =>
    each === 'causal_token' ? causalTokenOf(context) : showInSession(context, each);
  const rows = name === 'all' ? SETTING_NAMES.map((each) => [each, show(each)]) : [[show(name)]];
  return { command: 'SHOW', rowCount: await returnText(shownColumns(statement), rows, context) };
}
