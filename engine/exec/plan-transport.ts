/**
 * How a fragment's plan reaches a worker. One that runs again travels as text, which is quicker to
 * pass than a tree and lets the worker find what it made of the plan last time.
 */
import { LRUCache } from 'lru-cache';
import { deserialize, serialize } from '../../catalog/serial.ts';
import type { Plan } from '../plan/nodes.ts';

export type PackedPlan = Plan | string;

/** On the coordinator. A plan that has been sent just once has no text yet. */
const texts = new WeakMap<Plan, string | undefined>();

export function packPlan(plan: Plan): PackedPlan {
  const text = texts.has(plan)
    ? (texts.get(plan) ?? Buffer.from(serialize(plan)).toString())
    : undefined;
  texts.set(plan, text);
  return text ?? plan;
}

/** On a worker. */
const plans = new LRUCache<string, Plan>({
  maxSize: 2 ** 22,
  sizeCalculation: (_, text) => text.length,
});

export function unpackPlan(packed: PackedPlan): Plan {
  if (typeof packed !== 'string') return packed;
  const plan = plans.get(packed) ?? deserialize<Plan>(Buffer.from(packed));
  plans.set(packed, plan);
  return plan;
}
