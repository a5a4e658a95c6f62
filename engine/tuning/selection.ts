/** Chooses views and structures by their benefit for each byte, within a budget (SageDB §5.1.1). */

/** What any query costs, however little it reads, in rows' worth of work. */
const QUERY_COST = 50_000;

/** A smaller gain is within the error of the estimates, and would not pay for upkeep. */
const MIN_GAIN = 1.5;

/** A first view must gain more, since the estimates leave out whatever else its queries do. */
const MIN_FIRST_GAIN = 2;

export interface Stored {
  /** Those with one identity are one, which several templates may share. */
  readonly identity: string;
  readonly bytes: number;
}

export interface Way<Thing extends Stored> {
  readonly stored: readonly Thing[];
  readonly cost: number;
}

export interface Claimant<Thing extends Stored> {
  readonly weight: number;
  /** With nothing stored for it. */
  readonly cost: number;
  readonly ways: readonly Way<Thing>[];
  /** Its ways are known to pay, and need only find room. */
  readonly isJudged?: boolean;
}

/** How many times as fast a query gets. */
export function gainOf(before: number, after: number): number {
  return (before + QUERY_COST) / (after + QUERY_COST);
}

/** Whether even a view that cost nothing to read would be worth having. */
export function mayGain(cost: number): boolean {
  return gainOf(cost, 0) >= MIN_FIRST_GAIN;
}

function bytesOf<Thing extends Stored>(ways: Iterable<Way<Thing>>): number {
  const all = [...ways].flatMap(({ stored }) => stored);
  const sizes = new Map(all.map(({ identity, bytes }) => [identity, bytes]));
  return [...sizes.values()].reduce((sum, bytes) => sum + bytes, 0);
}

/** Each round makes the best trade that still fits, which may be to swap a way for a faster one. */
export function select<Thing extends Stored, Each extends Claimant<Thing>>(
  claimants: readonly (Each & Claimant<Thing>)[],
  budget: number,
): Map<Each, Way<Thing>> {
  let chosen = new Map<Each, Way<Thing>>();
  for (;;) {
    const used = bytesOf(chosen.values());
    let best: { choice: typeof chosen; worth: number } | undefined;
    for (const claimant of claimants) {
      const { cost } = chosen.get(claimant) ?? claimant;
      const least = claimant.isJudged ? 1 : chosen.has(claimant) ? MIN_GAIN : MIN_FIRST_GAIN;
      for (const way of claimant.ways.filter((each) => gainOf(cost, each.cost) >= least)) {
        const choice = new Map(chosen).set(claimant, way);
        const bytes = bytesOf(choice.values());
        const worth = (claimant.weight * (cost - way.cost)) / Math.max(bytes - used, 1);
        if (bytes <= budget && worth > (best?.worth ?? 0)) best = { choice, worth };
      }
    }
    if (!best) return chosen;
    chosen = best.choice;
  }
}
