/** Chooses views by their benefit for each byte, within a budget (SageDB §5.1.1). */

/** What any query costs, however little it reads, in rows' worth of work. */
const QUERY_COST = 50_000;

/** A smaller gain is within the error of the estimates, and would not pay for upkeep. */
const MIN_GAIN = 1.5;

/** A first view must gain more, since the estimates leave out whatever else its queries do. */
const MIN_FIRST_GAIN = 2;

export interface Stored {
  /** Views with one identity are one view, which several templates may share. */
  readonly identity: string;
  readonly bytes: number;
}

export interface Way<View extends Stored> {
  readonly views: readonly View[];
  readonly cost: number;
}

export interface Claimant<View extends Stored> {
  readonly weight: number;
  /** Without any of the views. */
  readonly cost: number;
  readonly ways: readonly Way<View>[];
}

/** How many times as fast a query gets. */
export function gainOf(before: number, after: number): number {
  return (before + QUERY_COST) / (after + QUERY_COST);
}

/** Whether even a view that cost nothing to read would be worth having. */
export function mayGain(cost: number): boolean {
  return gainOf(cost, 0) >= MIN_FIRST_GAIN;
}

function bytesOf<View extends Stored>(ways: Iterable<Way<View>>): number {
  const views = [...ways].flatMap(({ views }) => views);
  const sizes = new Map(views.map(({ identity, bytes }) => [identity, bytes]));
  return [...sizes.values()].reduce((sum, bytes) => sum + bytes, 0);
}

/** Each round makes the best trade that still fits, which may be to swap a way for a faster one. */
export function select<View extends Stored, Each extends Claimant<View>>(
  claimants: readonly (Each & Claimant<View>)[],
  budget: number,
): Map<Each, Way<View>> {
  let chosen = new Map<Each, Way<View>>();
  for (;;) {
    const used = bytesOf(chosen.values());
    let best: { choice: typeof chosen; worth: number } | undefined;
    for (const claimant of claimants) {
      const { cost } = chosen.get(claimant) ?? claimant;
      const least = chosen.has(claimant) ? MIN_GAIN : MIN_FIRST_GAIN;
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
