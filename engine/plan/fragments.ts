/** Cuts a plan at its exchanges into a DAG of fragments, which are plain data. */
import type { ExchangeNode, Plan } from './nodes.ts';
import { allNodes, columnsOf, mapChildren } from './traverse.ts';

export interface Fragment {
  readonly id: number;
  readonly plan: Plan;
  /** Runs as many tasks, each with some of the splits of every scan. Otherwise as one, with all. */
  readonly spread: boolean;
}

/** The root comes first, and every fragment's id is its place in the list. */
export function cutFragments(root: Plan): Fragment[] {
  if (!allNodes(root).some(({ kind }) => kind === 'exchange'))
    return [{ id: 0, plan: root, spread: false }];
  const fragments: Fragment[] = [];
  /** Several readers of one `WITH` query make a fork (F1 Query §3.3). */
  const forks = new Map<number, { readonly definition: ExchangeNode; fragment?: number }>();

  const add = ({ input, spread }: Pick<ExchangeNode, 'input' | 'spread'>): number => {
    const id = fragments.push({ id: fragments.length, plan: input, spread }) - 1;
    fragments[id] = { id, plan: cut(input), spread };
    return id;
  };

  const cut = (node: Plan): Plan => {
    if (node.kind === 'exchange') {
      return { kind: 'receive', type: node.type, fragment: add(node), columns: columnsOf(node) };
    }
    if (node.kind === 'with' && node.definition.kind === 'exchange') {
      forks.set(node.id, { definition: node.definition });
      return cut(node.input);
    }
    const fork = node.kind === 'shared' ? forks.get(node.id) : undefined;
    if (!fork) return mapChildren(node, cut);
    // The first reader makes the fragment: the optimizer may have left none.
    const fragment = (fork.fragment ??= add(fork.definition));
    return { kind: 'receive', type: 'broadcast', fragment, columns: columnsOf(node) };
  };

  add({ input: root, spread: false });
  return fragments;
}

/** The ids of the fragments whose rows this one reads. */
export function sourcesOf({ plan }: Fragment): number[] {
  const ids = allNodes(plan).flatMap((node) => (node.kind === 'receive' ? node.fragment : []));
  return [...new Set(ids)];
}
