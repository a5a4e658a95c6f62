/** Joins a few rows to a table by its key, on the coordinator. Each distinct key is read once. */
import { SqlError } from '../../../catalog/errors.ts';
import type { TextSettings } from '../../../catalog/values/value.ts';
import type { Row, Seeker } from '../../connector.ts';
import { and, conjuncts } from '../../plan/build.ts';
import type { Expr, JoinNode, Plan, ScanNode } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { KeyHash } from '../hashing/key-hash.ts';
import type { QueryContext } from '../query.ts';
import { compile, computeAll, placesOf } from './evaluator.ts';
import { primitiveOf } from './row-map.ts';
import { keyOf, type Operator } from './seeks.ts';

export interface LookupJoin {
  readonly node: JoinNode;
  readonly outer: Plan;
  /** The other side: the rows of this scan that pass the conditions. */
  readonly scan: ScanNode;
  readonly conditions: readonly Expr[];
  readonly seeker: Seeker;
  readonly settings: TextSettings;
}

/**
 * The row of each key. The cache is a hash table of the keys, and lasts for one join of one
 * statement, so it is no larger than the outer side and is never stale.
 */
async function lookUp(keys: readonly Row[], seeker: Seeker, context: QueryContext) {
  const hashed = keys.map((key) =>
    key.includes(null) ? null : primitiveOf(key.length === 1 ? key[0]! : key),
  );
  const cache = new KeyHash({ at: (row) => hashed[row]! }, keys.length);
  const sought: Row[] = [];
  const places = new Int32Array(keys.length);
  hashed.forEach((key, row) => {
    const first = cache.first(key);
    places[row] = first === row ? sought.push(keys[row]!) - 1 : (places[first] ?? -1);
  });
  const found = sought.length > 0 ? await seeker.getAll(sought, context) : [];
  context.statistics.rowsScanned += found.filter(Boolean).length;
  return (row: number) => found[places[row]!];
}

/** An error is left for the kernel to give, which may never reach the row that has it. */
function unlessFailing<T>(compute: () => T): T | undefined {
  try {
    return compute();
  } catch (error) {
    if (error instanceof SqlError) return undefined;
    throw error;
  }
}

/** Nothing, unless each outer row settles the table's whole key. */
export function compileLookupJoin(
  { node, outer, scan, conditions, seeker, settings }: LookupJoin,
  compileOuter: () => Operator | undefined,
): Operator | undefined {
  const all = [...conditions, ...conjuncts(node.condition)];
  const key = keyOf(scan, all, settings, placesOf(columnsOf(outer)));
  const places = placesOf([...columnsOf(outer), ...scan.columns]);
  const matches = compile(and(all), places, settings);
  const input = key && matches && compileOuter();
  if (!input) return undefined;
  const picks = columnsOf(node).map(({ id }) => places.get(id)!);
  const keepsMatched = node.type !== 'anti';
  const keepsUnmatched = node.type === 'anti' || node.type === 'left';
  return async (context) => {
    const rows = await input(context);
    const keys = rows && unlessFailing(() => rows.map((row) => computeAll(key, row, context)));
    if (!keys) return undefined;
    const innerOf = await lookUp(keys, seeker, context);
    return unlessFailing(() =>
      rows.flatMap((row, place) => {
        const inner = innerOf(place);
        const both = inner && [...row, ...inner];
        const isMatched = both !== undefined && matches(both, context) === true;
        if (!(isMatched ? keepsMatched : keepsUnmatched)) return [];
        return [picks.map((pick) => (isMatched ? both : row)[pick] ?? null)];
      }),
    );
  };
}
