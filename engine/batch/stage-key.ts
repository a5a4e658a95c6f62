/**
 * Says when a stage that an earlier attempt finished may stand in for one of a new plan: when both
 * run the same plan, over the outputs of the very same stages, into the same partitions. The snapshot
 * is the job's, so how a scan was cut into tasks makes no difference.
 */
import { createHash } from 'node:crypto';
import { serialize } from '../../catalog/serial.ts';
import type { Fragment } from '../plan/fragments.ts';

/** In these parts of a scan an id names a table, a field or the like, and means the same in any plan. */
const NOT_RENUMBERED = new Set(['table', 'filters', 'first', 'access']);

/**
 * A plan's numbers depend on the order in which its inquiries ended, so they are given anew in the
 * order that they appear. `stageOf` names the stage that stands for a fragment.
 */
export function stageKey(
  { plan, partitioning }: Fragment,
  stageOf: (fragment: number) => string,
  release: string,
): string {
  const numbers = new Map<unknown, number>();
  const renumber = (id: unknown) => {
    if (!numbers.has(id)) numbers.set(id, numbers.size);
    return numbers.get(id);
  };
  const restate = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(restate);
    if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value;
    const { kind } = value as { kind?: unknown };
    if (kind === 'literal') return value;
    return Object.entries(value).map(([name, member]: [string, unknown]) => {
      if (kind === 'scan' && NOT_RENUMBERED.has(name)) return [name, member];
      if (kind === 'receive' && name === 'fragment') return [name, stageOf(member as number)];
      return [name, name === 'id' ? renumber(member) : restate(member)];
    });
  };
  // Another release may hash or sort rows in another way.
  const whole = [release, restate(plan), restate(partitioning)];
  return createHash('sha256').update(serialize(whole)).digest('base64url');
}
