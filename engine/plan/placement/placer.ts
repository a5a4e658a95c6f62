/** What the placement of one kind of node may ask of the whole. */
import type { Settings } from '../../settings.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import type { Ids } from '../build.ts';
import type { Estimates } from '../estimates.ts';
import type { Expr, HashPartitioning, Plan, ScanNode } from '../nodes.ts';
import { hasSubquery } from '../traverse.ts';
import type { Capacity, Costs } from './costs.ts';
import type { Placed } from './distribution.ts';
import type { Fetched, Findings } from './findings.ts';

export interface PlacementContext {
  readonly ids: Ids;
  /** Otherwise every fragment has one task, and only a join strategy can call for a second one. */
  readonly isDistributed: boolean;
  readonly settings: Pick<Settings, 'join_strategy' | 'pushdown'>;
  readonly capacity: Capacity;
  readonly estimates: Estimates;
  readonly definitions: ReadonlyMap<number, Plan>;
  readonly findings: Findings;
  /** Whether the scan's connector can use one more filter. */
  readonly accepts: (scan: ScanNode, filter: Expr) => boolean;
}

export interface Placer extends PlacementContext {
  readonly costs: Costs;
  place(node: Plan): Placed;
  /** Places the input of `user`, in one task if its correlated parts are too costly to repeat. */
  placeInput(input: Plan, user: Plan): Placed;
  /** All of the node's rows, for each of many tasks or for a single one. It may be correlated. */
  whole(node: Plan, isSpread: boolean): Plan;
  /** The node over its one input, placed, with its subqueries made whole. */
  over(node: Plan, input: Placed): Plan;
  /** Whether computing the node again gives the same rows, for no more than reading them. */
  isRepeatable(node: Plan): boolean;
  /** Asks for the node to be run and counted before the rest is decided. */
  store(node: Plan, partitioning?: HashPartitioning): Placed;
  /** Asks for a query about a value in the subject's rows. Nothing, until it is answered. */
  fetch(subject: Plan, purpose: string, about: Expr, query: () => Plan): Fetched | undefined;
}

/** Whether the expression can be computed a second time, and in another fragment. */
export function isPortable(expr: Expr): boolean {
  return !isVolatile(expr) && !hasSubquery(expr);
}
