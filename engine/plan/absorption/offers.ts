/** Offers a subplan to the connector whose tables it reads. */
import type { Connector } from '../../connector.ts';
import type { Ids } from '../build.ts';
import type { Plan, ScanNode } from '../nodes.ts';
import { isSorted } from '../orderings.ts';
import type { RuleContext } from '../rules/rule.ts';
import { allNodes, columnsOf, isCorrelated } from '../traverse.ts';

export interface AbsorptionContext extends RuleContext {
  readonly ids: Ids;
}

/** The connector of all of the plan's scans, if there is one and it absorbs plans. */
export function soleConnector(plan: Plan, { connectors }: RuleContext): Connector | undefined {
  const names = allNodes(plan).flatMap((node) =>
    node.kind === 'scan' ? node.table.connector : [],
  );
  const [name] = names;
  const connector = name && names.every((each) => each === name) && connectors.get(name);
  return connector && connector.absorb ? connector : undefined;
}

/** A scan with the plan's columns and rows, in any order, if that yields at most `share`. */
export function offer(plan: Plan, context: RuleContext, share: number): ScanNode | undefined {
  const connector = soleConnector(plan, context);
  const answer = connector && !isCorrelated(plan) ? connector.absorb?.(plan) : undefined;
  if (!answer || answer.share > share) return undefined;
  const columns = columnsOf(plan).map(({ id, name, type }, field) => ({ id, name, type, field }));
  return { kind: 'scan', id: 0, table: answer.table, columns, filters: [] };
}

/** Whether its connector could run the plan, at whatever cost. */
export function canAbsorb(plan: Plan, context: RuleContext): boolean {
  return offer(plan, context, Infinity) !== undefined;
}

/** A scan in the plan's place, unless it would lose an order or bring more rows than the plan's do. */
export function absorbed(plan: Plan, context: RuleContext): ScanNode | undefined {
  return isSorted(plan) ? undefined : offer(plan, context, 1);
}
