/** Cuts a plan at its exchanges into a DAG of fragments, which are plain data. */
import type { Ids } from './build.ts';
import type { ExchangeNode, ExchangeType, Partitioning, Plan, SortKey } from './nodes.ts';
import { allNodes, columnsOf, mapChildren } from './traverse.ts';

export interface Fragment {
  readonly id: number;
  readonly plan: Plan;
  readonly partitioning?: Partitioning;
  /** How many rows it is expected to send, if it feeds an exchange. */
  readonly rows?: number;
}

/** Whether each task gets only some of the rows. */
export function isShared(type: ExchangeType): boolean {
  return type === 'hash' || type === 'range' || type === 'split';
}

/** Whether a fragment's plan runs as many tasks, each with its own part of some leaves. */
export function isSpread(plan: Plan): boolean {
  return allNodes(plan).some((node) =>
    node.kind === 'scan' ? node.access?.share : node.kind === 'receive' && isShared(node.type),
  );
}

function orderOfRun(sender: Plan): readonly SortKey[] | undefined {
  if (sender.kind === 'limit') return orderOfRun(sender.input);
  return sender.kind === 'sort' ? sender.keys : undefined;
}

/** The root comes first. A plan may also receive from fragments that were cut before. */
export function cutFragments(root: Plan, ids: Ids): [Fragment, ...Fragment[]] {
  const senders: Fragment[] = [];
  const forks = new Map<number | undefined, number>();

  const senderOf = ({ input, partitioning, rows, fork }: ExchangeNode): number => {
    const known = forks.get(fork);
    if (known !== undefined) return known;
    const id = ids.next();
    if (fork !== undefined) forks.set(fork, id);
    senders.push({ id, plan: cut(input), partitioning, rows });
    return id;
  };

  const cut = (node: Plan): Plan => {
    if (node.kind !== 'exchange') return mapChildren(node, cut);
    const { type, input } = node;
    const order = type === 'merge' ? orderOfRun(input) : undefined;
    return { kind: 'receive', type, fragment: senderOf(node), columns: columnsOf(node), order };
  };

  return [{ id: ids.next(), plan: cut(root) }, ...senders];
}

/** The ids of the fragments whose rows this one reads. */
export function sourcesOf({ plan }: Fragment): number[] {
  const ids = allNodes(plan).flatMap((node) => (node.kind === 'receive' ? node.fragment : []));
  return [...new Set(ids)];
}
