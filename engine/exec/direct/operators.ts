/**
 * Runs small plans on the coordinator, a row at a time: lookups, short ranges and lists of values,
 * with what commonly stands above them. It knows few kinds of node, and leaves the rest to the kernel.
 */
import type { Row } from '../../connector.ts';
import type { Connectors } from '../../connectors.ts';
import { conjuncts } from '../../plan/build.ts';
import type {
  AggregateNode,
  Expr,
  JoinNode,
  LimitNode,
  Plan,
  SortNode,
  UnionAllNode,
  ValuesNode,
} from '../../plan/nodes.ts';
import { definitionsOf } from '../../plan/rules/merge-projections.ts';
import { orderOfExtreme, restateKeys } from '../../plan/rules/push-limits.ts';
import { allNodes, columnsOf } from '../../plan/traverse.ts';
import type { Settings } from '../../settings.ts';
import type { QueryContext } from '../query.ts';
import { compileColumnRows } from './column-rows.ts';
import { MAX_KEYED_ROWS } from './column-scans.ts';
import { compileColumnTotals } from './column-totals.ts';
import { comparerOf } from './comparer.ts';
import { compileAll, compileOnce, computeAll, placesOf } from './evaluator.ts';
import { compileLookupJoin } from './lookup-joins.ts';
import { compileRowGroups } from './row-groups.ts';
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

/** What is beneath a projection that only leaves columns out. */
function unprojected(node: Plan): Plan {
  if (node.kind !== 'project') return node;
  const isPlain = node.assignments.every(
    ({ column, expr }) => expr.kind === 'column' && expr.id === column.id,
  );
  return isPlain ? node.input : node;
}

class Compiler {
  /** Whether the plan may read many rows before it finds that there are too many. */
  missesDearly = false;

  constructor(
    private readonly connectors: Connectors,
    private readonly settings: Settings,
    private readonly means: Means,
    private readonly mostRows: number,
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
      case 'unionAll':
        return this.means === 'residentScan' ? this.#union(node) : undefined;
      case 'aggregate':
        return this.#aggregate(node);
      case 'join':
        return this.#join(node);
      default:
        return undefined;
    }
  }

  #seek(node: Plan) {
    const seek = seekOf(node);
    if (!seek) return undefined;
    const { table, columns } = seek.scan;
    const fields = columns.map(({ field }) => field);
    const seeker = this.connectors.all.get(table.connector)?.[this.means]?.(table, fields);
    return seeker && { ...seek, seeker, settings: this.settings, mostRows: this.mostRows };
  }

  /** The outer side must have a filter, or there is no reason to expect few rows of it. */
  #join(node: JoinNode): Operator | undefined {
    const { type, left, right } = node;
    const isLocking = allNodes(node).some((each) => each.kind === 'scan' && each.table.lock);
    const isWanted = ['auto', 'lookup'].includes(this.settings.join_strategy);
    if (type === 'full' || isLocking || !isWanted) return undefined;
    const from = (outer: Plan, inner: Plan) => {
      const seek = this.#seek(unprojected(inner));
      const isFiltered = allNodes(outer).some(({ kind }) => kind === 'filter');
      if (!seek || 'runs' in seek.seeker || !isFiltered) return undefined;
      const join = { ...seek, seeker: seek.seeker, node, outer };
      return compileLookupJoin(join, () => this.compile(outer));
    };
    return from(left, right) ?? (type === 'inner' ? from(right, left) : undefined);
  }

  #aggregate(node: AggregateNode): Operator | undefined {
    const { input } = node;
    // A view may have the totals of a join, or `OPTIMIZE` may make one once it has seen the query.
    if (allNodes(input).some(({ kind }) => kind === 'join')) return undefined;
    const isProjected = input.kind === 'project';
    const seek = this.#seek(isProjected ? input.input : input);
    if (!seek || !('runs' in seek.seeker))
      return node.keys.length === 0 || this.means === 'residentScan'
        ? this.#groups(node)
        : undefined;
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

  #groups(node: AggregateNode) {
    const step = compileRowGroups(node, this.settings);
    const keys = node.keys.length === 0 ? orderOfExtreme(node) : undefined;
    return step && over(this.compile(node.input, keys && { count: 1, keys }), step);
  }

  #union({ inputs }: UnionAllNode): Operator | undefined {
    const sides = inputs.map((input) => this.compile(input));
    if (!sides.every((side) => side !== undefined)) return undefined;
    return async (context) => {
      const all: Row[][] = [];
      for (const side of sides) {
        const rows = await side(context);
        if (!rows) return undefined;
        all.push(rows);
      }
      return all.flat();
    };
  }
}

/** These settings ask for some particular way of running, which the fast path is not. */
export function allowsFastPath(settings: Settings): boolean {
  const { execution_mode: mode, pushdown, sort_method: sortMethod } = settings;
  return mode === 'auto' && pushdown && sortMethod === 'auto';
}

/** How a plan's scans are read: by a few keys, or by the blocks of a table that is in memory. */
type Means = 'seeker' | 'residentScan';

/** The plan must be simplified, and every filter that its scans have taken must be above them too. */
export function compileDirect(
  plan: Plan,
  connectors: Connectors,
  settings: Settings,
  means: Means = 'seeker',
  mostRows = MAX_KEYED_ROWS,
) {
  const compiler = new Compiler(connectors, settings, means, mostRows);
  const produce = compiler.compile(plan);
  return produce && { produce, missesDearly: compiler.missesDearly };
}
