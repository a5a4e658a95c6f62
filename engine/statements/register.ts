/** `CALL register`, which makes users' files part of a table as they are. */
import type { FuncCall } from 'libpg-query';
import { sqlError, sqlState, unsupported } from '../../catalog/errors.ts';
import {
  type ColumnDefinition,
  placeOfColumn,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import { requirePrivilege, requireSuperuser } from '../../catalog/schema/privileges.ts';
import { TEXT } from '../../catalog/types.ts';
import { actorOf } from '../environment.ts';
import { qualifiedName } from '../names.ts';
import { compare, FALSE, isNull, literal, not, nth } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import { unwrapCastsIn } from '../plan/rules/unwrap-casts.ts';
import type { Scope } from '../sql/bind/scope.ts';
import { constantValue, fold } from '../sql/fold.ts';
import { splitIdentifiers } from '../sql/identifiers.ts';
import { at } from '../sql/parse.ts';
import type { RowRule } from '../table-kind.ts';
import type { Completion, StatementContext } from './context.ts';
import { constantArgument, scopeFor } from './scope.ts';
import { kindOfTable, requireTable } from './tables.ts';
import { bindCheck, bindDefault, bindFault, bindGenerated } from './writes/row-rules.ts';

/** In the order in which an `INSERT` would report them. */
function rulesOf(table: TableDefinition, scope: Scope): RowRule[] {
  const { ids, environment } = scope.binder;
  // The ids that the binder hands out must not be those of fields.
  for (let taken = 0; taken < table.columns.length; taken++) ids.next();
  const fieldOf = (column: number): Expr => {
    const id = placeOfColumn(table, column);
    return { kind: 'column', id, type: nth(table.columns, id).type };
  };
  const ruleOf = (proof: Expr, only: Partial<TableDefinition>): RowRule | [] => {
    const fault = bindFault({ ...table, columns: [], checks: [], ...only }, fieldOf, scope);
    return fault ? { proof, fault } : [];
  };
  const asGenerated = (column: ColumnDefinition): RowRule => {
    const message = `generated column "${column.name}" has a value that its expression does not give`;
    const error = literal(TEXT, JSON.stringify({ code: sqlState('generatedAlways'), message }));
    const differs = compare('distinct', fieldOf(column.id), bindGenerated(column, fieldOf, scope));
    const args = [differs, error, literal(TEXT, null)];
    return { proof: FALSE, fault: { kind: 'case', type: TEXT, args } };
  };
  return [
    ...table.columns.filter(({ generated }) => generated).map(asGenerated),
    ...table.columns.flatMap((each) => ruleOf(not(isNull(fieldOf(each.id))), { columns: [each] })),
    ...table.checks
      .toSorted((a, b) => (a.name < b.name ? -1 : 1))
      .flatMap((check) => {
        const condition = fold(bindCheck(check, fieldOf, scope), environment);
        return ruleOf(unwrapCastsIn(condition, environment.settings), { checks: [check] });
      }),
  ];
}

export async function runRegister(call: FuncCall, context: StatementContext): Promise<Completion> {
  const scope = await scopeFor(call, context);
  const [name, pattern, ...extra] = (call.args ?? []).map((arg) => constantArgument(arg, scope));
  const parts = typeof name === 'string' ? splitIdentifiers(name, '.') : [];
  if (parts.length === 0 || typeof pattern !== 'string' || extra.length > 0) {
    const message = 'procedure register takes the name of a table, and a path or a glob';
    throw sqlError('undefinedFunction', message, at(call));
  }
  requireSuperuser(actorOf(context), 'register files');
  const table = requireTable(qualifiedName(parts), context);
  requirePrivilege(actorOf(context), 'INSERT', table);
  const kind = kindOfTable(table, context);
  if (!kind.register) {
    const able = [...context.connectors.tableKinds].filter(([, each]) => 'register' in each);
    throw unsupported(`registering files with a ${table.kind} table`, {
      hint: `Load them with COPY, or create the table USING ${able.map(([name]) => name).join(' or ')}.`,
    });
  }
  const defaults = table.columns.map((column) =>
    column.generated ? undefined : constantValue(bindDefault(column, scope), context),
  );
  const rules = rulesOf(table, scope);
  const files = await context.connectors.files.find(pattern, context);
  const count = await kind.register(table, { files, defaults, rules }, context);
  context.upkeep.noteWritten(table.id, context.txn, count);
  return { command: 'CALL' };
}
