/**
 * Runs small plans on the coordinator, a row at a time: lookups, short ranges and lists of values,
 * with what commonly stands above them. It knows few kinds of node, and leaves the rest to the kernel.
 */
import type { TextSettings } from '../../../catalog/values/value.ts';
import type { Row } from '../../connector.ts';
import type { Connectors } from '../../connectors.ts';
import { conjuncts, nth, TRUE } from '../../plan/build.ts';
import type {
  AggregateNode,
  Expr,
  LimitNode,
  Plan,
  SortNode,
  ValuesNode,
} from '../../plan/nodes.ts';
import { definitionsOf } from '../../plan/rules/merge-projections.ts';
import { orderOfExtreme, restateKeys } from '../../plan/rules/push-limits.ts';
import { columnsOf } from '../../plan/traverse.ts';
import type { QueryContext } from '../query.ts';
import { compileColumnRows } from './column-rows.ts';
import { compileColumnTotals } from './column-totals.ts';
import { comparerOf } from './comparer.ts';
import { compileAll, compileOnce, computeAll, placesOf } from './evaluator.ts';
import { reducerOf } from './reducers.ts';
import { compileSeek, type Enough, type Operator } from './seeks.ts';

function over(
  input: Operator | undefined,
  step: (rows: Row[], context: QueryContext) => Row[],
): Operator | undefined {
  return (
    input &&
    (async (context) => {
      const rows = await input(context);
      return rows && step(rows, context);
    })
  );
}

/** The scan beneath a node that is one, or a filter directly on one. */
function seekOf(node: Plan) {
  if (node.kind === 'scan') return { scan: node, conditions: [] };
  if (node.kind !== 'filter' || node.input.kind !== 'scan') return undefined;
  return { scan: node.input, conditions: conjuncts(node.condition) };
}

class Compiler {
  /** Whether the plan may read many rows before it finds that there are too many. */
  missesDearly = false;

  constructor(
    private readonly connectors: Connectors,
    private readonly settings: TextSettings,
  ) {}

  compile(node: Plan, enough?: Enough): Operator | undefined {
    const seek = this.#seek(node);
    if (seek) {
      const { scan, conditions, seeker, settings } = seek;
      if ('runs' in seeker) return compileColumnRows({ ...seek, seeker }, enough);
      this.missesDearly = true;
      return compileSeek(scan, conditions, seeker, settings, enough);
    }
    switch (node.kind) {
      case 'values':
        return this.#values(node);
      case 'filter': {
        const [passes] = this.#expressions([node.condition], node.input) ?? [];
        return (
          passes &&
          over(this.compile(node.input), (rows, context) =>
            rows.filter((row) => passes(row, context)),
          )
        );
      }
      case 'project': {
        const outputs = this.#expressions(
          node.assignments.map(({ expr }) => expr),
          node.input,
        );
        const keys = restateKeys(enough?.keys ?? [], definitionsOf(node.assignments));
        return (
          outputs &&
          over(this.compile(node.input, enough && { ...enough, keys }), (rows, context) =>
            rows.map((row) => computeAll(outputs, row, context)),
          )
        );
      }
      case 'limit':
        return this.#limit(node);
      case 'sort':
        return this.#sort(node, enough);
      case 'aggregate':
        return this.#aggregate(node);
      default:
        return undefined;
    }
  }

  #seek(node: Plan) {
    const seek = seekOf(node);
    if (!seek) return undefined;
    const { table, columns } = seek.scan;
    const fields = columns.map(({ field }) => field);
    const seeker = this.connectors.all.get(table.connector)?.seeker?.(table, fields);
    return seeker && { ...seek, seeker, settings: this.settings };
  }

  #aggregate(node: AggregateNode): Operator | undefined {
    const { input } = node;
    const isProjected = input.kind === 'project';
    const seek = this.#seek(isProjected ? input.input : input);
    if (!seek || !('runs' in seek.seeker))
      return node.keys.length === 0 ? this.#total(node) : undefined;
    const definitions = definitionsOf(isProjected ? input.assignments : []);
    return compileColumnTotals(node, definitions, { ...seek, seeker: seek.seeker });
  }

  #expressions(exprs: readonly Expr[], input: Plan) {
    return compileAll(exprs, placesOf(columnsOf(input)), this.settings);
  }

  #values({ rows, columns: { length: width } }: ValuesNode): Operator | undefined {
    const compute = compileOnce(rows.flat(), this.settings);
    return (
      compute &&
      (async (context) => {
        const cells = await compute(context);
        return rows.map((_, place) => cells.slice(place * width, (place + 1) * width));
      })
    );
  }

  #limit({ input, count, offset }: LimitNode): Operator | undefined {
    if (count === 0) return () => Promise.resolve([]);
    const end = offset + (count ?? Infinity);
    return over(
      this.compile(input, count === null ? undefined : { count: end, keys: [] }),
      (rows) => rows.slice(offset, end),
    );
  }

  #sort({ input, keys }: SortNode, enough?: Enough) {
    const values = this.#expressions(
      keys.map(({ expr }) => expr),
      input,
    );
    const first = enough?.keys.length === 0 ? { ...enough, keys } : undefined;
    const compare = comparerOf(keys);
    return (
      values &&
      over(this.compile(input, first), (rows, context) =>
        rows
          .map((row) => ({ row, key: computeAll(values, row, context) }))
          .sort((a, b) => compare(a.key, b.key))
          .map(({ row }) => row),
      )
    );
  }

  #total(node: AggregateNode) {
    const { input, aggregates } = node;
    const folds = aggregates.map((call) => {
      const reduce = reducerOf(call);
      const parts = this.#expressions([call.filter ?? TRUE, call.args[0] ?? TRUE], input);
      if (!reduce || !parts) return undefined;
      const [counts, valueOf] = [nth(parts, 0), nth(parts, 1)];
      return (rows: readonly Row[], context: QueryContext) =>
        reduce(
          rows
            .map((row) => (counts(row, context) ? valueOf(row, context) : null))
            .filter((value) => value !== null),
        );
    });
    if (!folds.every((fold) => fold !== undefined)) return undefined;
    const keys = orderOfExtreme(node);
    return over(this.compile(input, keys && { count: 1, keys }), (rows, context) => [
      folds.map((fold) => fold(rows, context)),
    ]);
  }
}

/** The plan must be simplified, and have had nothing pushed into its scans. */
export function compileDirect(plan: Plan, connectors: Connectors, settings: TextSettings) {
  const compiler = new Compiler(connectors, settings);
  const produce = compiler.compile(plan);
  return produce && { produce, missesDearly: compiler.missesDearly };
}
