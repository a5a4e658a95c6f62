/** The tree that syncs travel down, and its backup plan (Sundial §4.2.1). */
import type { Member } from '../members.ts';

const FAN_OUT = 4;

export interface Place {
  readonly parent?: Member;
  /** Its way to the root does not pass through `parent`, unless that is the root. */
  readonly backup?: Member;
  /** How many come before this server in line to be root. The backup root has none. */
  readonly rank: number;
}

/** The servers fill the tree level by level, in the order of their numbers, below the root. */
export function placeOf(id: string, root: string | undefined, members: readonly Member[]): Place {
  const others = members.filter((each) => each.role === 'server' && each.id !== root);
  const tree = [members.find((each) => each.id === root), ...others];
  const rank = others.findIndex((each) => each.id === id);
  if (rank < 0) return { rank: 0 };
  const parent = Math.floor(rank / FAN_OUT);
  const avoided = parent === 0 ? rank + 1 : parent;
  return { parent: tree[parent], backup: tree[avoided === 1 ? 2 : avoided - 1], rank };
}
