/** Runs a table function that is called once. Its rows go to a table, which can spill. */
import { type Batch, rowsOfBatch, type Value } from '../../../catalog/values/value.ts';
import { isOneRow, nth, ONE_ROW, project } from '../../plan/build.ts';
import type { CallExpr, Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import type { CodeContext, CodeOperator } from './operator.ts';

function loneCallOf(node: Plan): CallExpr | undefined {
  if (node.kind !== 'generate' || node.sets.length > 1 || !isOneRow(node.input)) return undefined;
  const { expr } = nth(node.sets, 0);
  return expr.kind === 'call' && definitionOf('scalar', expr.signature).open ? expr : undefined;
}

async function argumentsOf({ args }: CallExpr, context: CodeContext): Promise<Value[]> {
  const assignments = args.map((expr) => ({ column: context.column(expr.type), expr }));
  const query = await context.print(project(ONE_ROW, assignments));
  const rows: Value[][] = [];
  const types = args.map(({ type }) => type);
  for await (const batch of context.task.read(query, types, true)) rows.push(...rowsOfBatch(batch));
  return nth(rows, 0);
}

/** Each value with its number, until there are enough. */
async function* numbered(parts: AsyncIterable<Value[]>, limit: number): AsyncGenerator<Batch> {
  let count = 0;
  for await (const values of parts) {
    yield { rowCount: values.length, columns: [values, values.map(() => BigInt(++count))] };
    if (count >= limit) return;
  }
}

export const streamedSets: CodeOperator = {
  takes: (node) => loneCallOf(node) !== undefined,
  async run(node, context) {
    const { task, limit } = context;
    const call = loneCallOf(node);
    const body = call && task.bodies.open(call);
    if (!body?.rows || !call) return undefined;
    const args = await argumentsOf(call, context);
    const isSkipped = args.includes(null) && !definitionOf('scalar', call.signature).acceptsNull;
    const columns = columnsOf(node);
    const types = columns.map(({ type }) => type);
    const batches = isSkipped ? [] : numbered(body.rows(args), limit);
    return context.leaf(columns, await task.loadAside(types, batches));
  },
};
