/** Keeps a plan's rows in the kernel, where they can spill, while some of their values are sent out. */
import { INT8, type SqlType } from '../../../catalog/types.ts';
import type { Batch } from '../../../catalog/values/value.ts';
import { Ids, passThrough, project } from '../../plan/build.ts';
import type { Assignment, CallExpr, Column, Expr, Plan } from '../../plan/nodes.ts';
import { allNodes, columnsOf } from '../../plan/traverse.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import { fieldList } from '../../sql/print/kernel-values.ts';
import type { KernelQuery, ServedFunction, WorkerConnector } from '../../worker-connector.ts';
import type { RunningTask } from '../running-task.ts';
import { REQUEST_BYTES, sizeOf } from './pipeline.ts';
import { Recall } from './recall.ts';

/** Rows are read back by ranges, as many at a time as their width allows. */
const RANGE_ROWS = { first: 256, most: 2 ** 15 };

/** No plan has so many columns that its own numbers reach this. */
const FIRST_SCRATCH_ID = 2 ** 30;

export interface ServingContext {
  readonly task: RunningTask;
  print(plan: Plan): KernelQuery;
  /** A node that stands for a query's rows. */
  leaf(columns: readonly Column[], query: KernelQuery): Plan;
  readonly connector: (name: string) => WorkerConnector;
}

/** A table of the kernel's, whose rows are numbered from 0 in the order that they came. */
export interface Kept {
  readonly name: string;
  readonly columns: readonly Column[];
  readonly rowCount: number;
}

export class Tables {
  readonly ids = new Ids(FIRST_SCRATCH_ID);
  readonly recall: Recall;

  constructor(readonly context: ServingContext) {
    this.recall = new Recall(context.task, (call) => this.open(call));
  }

  async open({ signature }: Pick<CallExpr, 'signature'>): Promise<ServedFunction> {
    const { served, name } = definitionOf('scalar', signature);
    const connector = served && this.context.connector(served.connector);
    if (!served || !connector?.openFunction) throw new Error(`no server computes ${name}`);
    return connector.openFunction(served.described, this.context.task);
  }

  assign(expr: Expr): Assignment {
    return this.ids.assign('value', expr);
  }

  async keep(plan: Plan): Promise<Kept> {
    const { task } = this.context;
    const query = this.context.print(plan);
    const name = task.temporaryTable();
    await this.recall.settle(
      () => task.run(`CREATE OR REPLACE TEMPORARY TABLE ${name} AS ${query}`),
      allNodes(plan).some(({ kind }) => kind === 'recursive'),
    );
    let rowCount = 0;
    for await (const { columns } of task.read(`SELECT count(*) FROM ${name}`, [INT8], true))
      rowCount = Number(columns[0]?.[0]);
    return { name, columns: columnsOf(plan), rowCount };
  }

  /** The plan's columns, and then one for each expression. */
  keepWith(plan: Plan, exprs: readonly Expr[]): Promise<Kept> {
    const added = exprs.map((expr) => this.assign(expr));
    return this.keep(project(plan, [...columnsOf(plan).map(passThrough), ...added]));
  }

  /** Rows `from` up to `to`, with the first columns of the table under the given numbers. */
  rowsOf({ name, rowCount, ...kept }: Kept, columns = kept.columns, from = 0, to = rowCount): Plan {
    const range = from === 0 && to >= rowCount ? '' : ` WHERE rowid >= ${from} AND rowid < ${to}`;
    const list = fieldList(columns.map((_, place) => `f${place}`));
    return this.context.leaf(columns, `SELECT ${list} FROM ${name}${range}`);
  }

  /** The columns from a place on. No statement stays open, so the task may load rows meanwhile. */
  async *read({ name, columns, rowCount }: Kept, first: number): AsyncGenerator<Batch> {
    const types: SqlType[] = columns.slice(first).map(({ type }) => type);
    const list = types.map((_, place) => `f${first + place}`).join(', ');
    for (let [from, size] = [0, RANGE_ROWS.first]; from < rowCount;) {
      const to = Math.min(from + size, rowCount);
      const sql = `SELECT ${list} FROM ${name} WHERE rowid >= ${from} AND rowid < ${to}`;
      let bytes = 0;
      for await (const batch of this.context.task.read(sql, types, true)) {
        from += batch.rowCount;
        bytes += sizeOf(batch.columns);
        yield batch;
      }
      if (from !== to) throw new Error('the rows of a kept table are not numbered in turn');
      const fitting = Math.ceil((size * REQUEST_BYTES) / bytes);
      size = Math.min(fitting, 16 * size, RANGE_ROWS.most);
    }
  }

  /** The first `width` columns of the table, and beside them a value for each of its rows. */
  async beside(
    kept: Kept,
    width: number,
    added: readonly { readonly column: Column; readonly values: () => AsyncGenerator<Batch> }[],
  ): Promise<Plan> {
    const own = kept.columns.slice(0, width);
    const joins: string[] = [];
    for (const { column, values } of added) {
      const batches = values();
      try {
        const query = await this.context.task.load([column.type], batches);
        joins.push(` POSITIONAL JOIN (${query}) AS added${joins.length}`);
      } finally {
        await batches.return(undefined);
      }
    }
    const list = fieldList([
      ...own.map((_, place) => `kept.f${place}`),
      ...joins.map((_, place) => `added${place}.f0`),
    ]);
    return this.context.leaf(
      [...own, ...added.map(({ column }) => column)],
      `SELECT ${list} FROM ${kept.name} AS kept${joins.join('')}`,
    );
  }
}
