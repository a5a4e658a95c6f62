/**
 * How a query gets back the parts that went with a lost process. Other tasks may have read other
 * parts of the same attempt, so a task is run again only if it is sure to put the very same rows
 * into each partition. Otherwise the query must start over.
 */
import type { Address } from '../../catalog/cluster/members.ts';
import { SqlError } from '../../catalog/errors.ts';
import { isFloat } from '../../catalog/types.ts';
import type { AggregateCall, Plan } from '../plan/nodes.ts';
import { allNodes, expressionsOf } from '../plan/traverse.ts';
import { isVolatile } from '../sql/evaluate.ts';
import type { Location, Part } from './exchange.ts';
import type { TaskInputs } from './protocol.ts';
import type { InputLost } from './runner.ts';

/** The last time is on the server's own threads, whose output cannot be lost. */
const MAX_REMAKES = 2;

/** Lost rows cannot be made again by themselves. */
export class MustStartOver extends SqlError {
  constructor(loss: InputLost, { host, port }: Address) {
    const detail = `The process at ${host}, port ${port}, held them.`;
    const hint = 'If it is still running, check that the other members can reach that address.';
    super({ ...loss.toJSON(), detail, hint });
  }
}

/** Whether its result is the same in whatever order the rows come. */
function ignoresOrder({ signature, column: { type } }: AggregateCall): boolean {
  if (/^(count|min|max|bool_and|bool_or)\(/.test(signature)) return true;
  return /^sum\((int.|numeric)\)$/.test(signature) && !isFloat(type);
}

/** Whether the same input always gives the same rows. A limit or a window may break ties anyhow. */
export function isDeterminate(plan: Plan): boolean {
  return allNodes(plan).every((node) => {
    if (node.kind === 'limit' || node.kind === 'window') return false;
    if (node.kind === 'scan' && node.first) return false;
    if (node.kind === 'aggregate' && !node.aggregates.every(ignoresOrder)) return false;
    return !expressionsOf(node).some(isVolatile);
  });
}

export function partsIn({ received }: Pick<TaskInputs, 'received'>): Part[] {
  return Object.values(received).flatMap(({ all = [], share = [] }) => [...all, ...share]);
}

/** The same inputs, with each list of parts rewritten. */
export function mapParts<Inputs extends TaskInputs>(
  inputs: Inputs,
  rewrite: (parts: readonly Part[]) => readonly Part[],
): Inputs {
  const entries = Object.entries(inputs.received).map(
    ([id, { all, share }]) =>
      [id, { all: all && rewrite(all), share: share && rewrite(share) }] as const,
  );
  return { ...inputs, received: Object.fromEntries(entries) };
}

/** Runs a task again, and gives its new parts. */
type Remake = (mayBeRemote: boolean) => Promise<readonly Part[]>;

interface Making {
  readonly remake: Remake;
  /** How often its task has been run again to come to it. */
  generation: number;
  remaking?: Promise<void>;
}

export class Lineage {
  readonly #makings = new Map<Location | undefined, Making>();
  readonly #successors = new Map<Location | undefined, readonly Part[]>();

  record(location: Location, remake: Remake): void {
    this.#makings.set(location, { remake, generation: 0 });
  }

  /** With the parts that have been made again in place of the lost ones. */
  current(inputs: TaskInputs): TaskInputs {
    return this.#successors.size > 0 ? mapParts(inputs, (parts) => this.#renewed(parts)) : inputs;
  }

  /** Makes again all of these inputs that the lost process held. Each is made once for all who ask. */
  async repair(inputs: TaskInputs, loss: InputLost): Promise<void> {
    const lost = partsIn(inputs).flatMap(({ origin }) =>
      origin?.holder === loss.holder ? origin : [],
    );
    const repairs = lost.map(async ({ location, address }) => {
      const making = this.#makings.get(location);
      if (!making || making.generation >= MAX_REMAKES) throw new MustStartOver(loss, address);
      return (making.remaking ??= this.#remake(location, making));
    });
    await Promise.all(repairs);
  }

  async #remake(location: Location, { remake, generation }: Making): Promise<void> {
    const parts = await remake(generation + 1 < MAX_REMAKES);
    const making = this.#makings.get(parts[0]?.origin?.location);
    if (making) making.generation = generation + 1;
    this.#successors.set(location, parts);
  }

  /** A partition may have been written to another number of parts this time. */
  #renewed(parts: readonly Part[]): Part[] {
    const replaced = new Set<string>();
    return parts.flatMap((part) => {
      const { origin, partition } = part;
      const successors = this.#successors.get(origin?.location);
      if (!successors) return part;
      const key = `${partition} ${origin?.location}`;
      if (replaced.has(key)) return [];
      replaced.add(key);
      return this.#renewed(successors.filter((each) => each.partition === partition));
    });
  }
}
