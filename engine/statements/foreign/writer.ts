/** Adds rows to a server's table, for `INSERT` and `COPY FROM`. No rollback of ours undoes that. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { FILES_SERVER_ID, type ServerDefinition } from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import type { Field } from '../../../catalog/types.ts';
import type { RowSource } from '../../connector.ts';
import { actorOf } from '../../environment.ts';
import { type QualifiedName, requireRelation, serverOf, shownName } from '../../names.ts';
import { nth, project } from '../../plan/build.ts';
import type { Expr, Plan, Table } from '../../plan/nodes.ts';
import { outputsOf } from '../../sql/bind/outputs.ts';
import type { Binder } from '../../sql/bind/scope.ts';
import { at } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { notice } from '../ddl/notices.ts';
import type { ColumnName } from '../writes/rows.ts';
import { converted, fieldOf, requireForeignColumn } from './columns.ts';
import { openForeignTable, openServerTable, wrapperNamed } from './sources.ts';

/** A column as the statement knows it, and its place among the source's fields. */
export interface SourceColumn extends Field {
  readonly field: number;
}

export class SourceWriter {
  private constructor(
    readonly name: string,
    readonly columns: readonly SourceColumn[],
    private readonly server: ServerDefinition,
    private readonly table: Table,
  ) {}

  /** For a three-part name or a foreign table's. */
  static async open(written: QualifiedName, context: StatementContext): Promise<SourceWriter> {
    context.onUnrepeatable?.();
    const named = serverOf(written, context);
    if (named) {
      requirePrivilege(actorOf(context), 'USAGE', named);
      const table = await openServerTable(named, written, context);
      const columns = table.fields.map(({ name, type }, field) => ({ name, type, field }));
      return new SourceWriter(shownName(written), columns, named, table);
    }
    const relation = requireRelation(written, context);
    if (relation.object !== 'foreign table') throw new Error('only foreign tables have sources');
    requirePrivilege(actorOf(context), 'INSERT', relation);
    if (relation.server === FILES_SERVER_ID) {
      const hint = 'Write a file with COPY … TO.';
      throw unsupported('writing to a foreign table on files', { ...at(written), hint });
    }
    const table = await openForeignTable(relation, context);
    const columns = relation.columns.map((column) => ({
      name: column.name,
      type: column.type,
      // A column that the source lacks fails only a statement that fills it.
      get field() {
        return fieldOf(column, relation, table);
      },
    }));
    const server = context.catalog.current.get('server', relation.server);
    return new SourceWriter(relation.name, columns, server, table);
  }

  /** The columns that a statement lists, or all if it lists none. */
  columnsNamed(names: readonly ColumnName[]): readonly SourceColumn[] {
    if (names.length === 0) return this.columns;
    const seen = new Set<number>();
    return names.map(({ name, where }) => {
      const column = requireForeignColumn(this, name, where);
      if (seen.has(column.field))
        throw sqlError('duplicateColumn', `column "${name}" specified more than once`, where);
      seen.add(column.field);
      return column;
    });
  }

  fieldOf({ field }: SourceColumn): Field {
    return nth(this.table.fields, field);
  }

  /** The value as its column takes it, and then as the source does. */
  valueFor(column: SourceColumn, given: Expr, { coercer }: Binder): Expr {
    return converted(coercer.assign(given, column), this.fieldOf(column).type, coercer);
  }

  /** The plan's rows as `write` takes them, its columns going to `targets` in order. */
  shaped(rows: Plan, targets: readonly SourceColumn[], binder: Binder): Plan {
    const outputs = outputsOf(rows);
    const assignments = targets.map((target, place) =>
      binder.ids.assign(target.name, this.valueFor(target, nth(outputs, place), binder)),
    );
    return project(rows, assignments);
  }

  /** Returns how many rows there were. */
  async write(rows: RowSource, targets: readonly SourceColumn[], context: StatementContext) {
    const { server, table } = this;
    context.onIrrevocable();
    const fields = targets.map(({ field }) => field);
    const count = await wrapperNamed(server.wrapper, context).insert(table, fields, rows, context);
    const isAlone = context.afterCommit !== undefined;
    if (!isAlone) {
      notice(context, `the rows are committed on server "${server.name}" already`, {
        detail: 'They stay there if this transaction fails or is rolled back.',
      });
    }
    return count;
  }
}
