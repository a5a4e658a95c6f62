/** `SET`, `RESET` and `SHOW`. */
import type { Node, VariableSetStmt, VariableShowStmt } from 'libpg-query';
import { unsupported } from '../../../catalog/errors.ts';
import { changeSetting, SETTING_NAMES, showSetting } from '../../settings.ts';
import { quoteIdentifier } from '../../sql/identifiers.ts';
import { atNode, match, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { returnText } from '../select.ts';

function textOf(node: Node): string {
  const constant = match(node, 'A_Const');
  if (!constant) throw unsupported('a setting that is not a constant', atNode(node));
  return constant.ival
    ? String(constant.ival.ival ?? 0)
    : (constant.fval?.fval ?? constant.sval?.sval ?? '');
}

export function runSet(statement: VariableSetStmt, { session }: StatementContext): Completion {
  const { kind, name = '', args } = statement;
  if (kind === 'VAR_SET_MULTI') throw unsupported(`SET ${name}`);
  if (kind === 'VAR_RESET_ALL') session.settings = session.defaults;
  else if (kind !== 'VAR_SET_CURRENT') {
    const items = args?.map(textOf);
    const text = (name === 'search_path' ? items?.map(quoteIdentifier) : items)?.join(', ');
    session.settings = changeSetting(session.settings, name, text, session.defaults);
  }
  return { command: kind?.startsWith('VAR_RESET') ? 'RESET' : 'SET' };
}

export async function runShow(
  statement: VariableShowStmt,
  context: StatementContext,
): Promise<Completion> {
  const name = required(statement.name);
  const show = (each: string) => showSetting(context.settings, each);
  const rowCount = await (name === 'all'
    ? returnText(
        ['name', 'setting'],
        SETTING_NAMES.map((each) => [each, show(each)]),
        context,
      )
    : returnText([name], [[show(name)]], context));
  return { command: 'SHOW', rowCount };
}
