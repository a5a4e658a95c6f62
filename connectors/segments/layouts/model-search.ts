/**
 * Sequential model-based optimization (LMSFC §5.2, Algorithm 1): a forest of regression trees learns
 * what candidates cost, and picks the few that are worth costing next.
 */

const ROUNDS = 16;
const PROPOSED = 160;
const COSTED = 8;
const TREES = 10;

/** New candidates are variants of the best so many. */
const PARENTS = 4;

export interface Search<Candidate> {
  readonly initial: readonly Candidate[];
  readonly random: () => number;
  vary(candidate: Candidate): Candidate;
  /** What the forest sees. Candidates with equal features count as one. */
  featuresOf(candidate: Candidate): readonly number[];
  costOf(candidate: Candidate): number;
}

interface Trial {
  readonly features: readonly number[];
  /** A logarithm, so that the worst do not drown the differences among the best. */
  readonly cost: number;
}

type Tree = (features: readonly number[]) => number;

const meanOf = (values: readonly number[]) =>
  values.reduce((sum, value) => sum + value, 0) / values.length;

/** Each node takes, of a few random cuts, the one that leaves the least squared error. */
function grow(trials: readonly Trial[], random: () => number): Tree {
  const any = (count: number) => Math.floor(random() * count);
  const mean = meanOf(trials.map(({ cost }) => cost));
  let best = { gain: 0, feature: 0, limit: 0 };
  for (let attempt = 0; trials.length > 2 && attempt < 12; attempt++) {
    const { features } = trials[any(trials.length)]!;
    const feature = any(features.length);
    const limit = features[feature]!;
    const below = trials.filter((trial) => trial.features[feature]! <= limit);
    if (below.length === 0 || below.length === trials.length) continue;
    const excess = below.reduce((sum, { cost }) => sum + cost - mean, 0);
    const gain = excess ** 2 / (below.length * (trials.length - below.length));
    if (gain > best.gain) best = { gain, feature, limit };
  }
  if (best.gain === 0) return () => mean;
  const isBelow = (features: readonly number[]) => features[best.feature]! <= best.limit;
  const sideOf = (side: boolean) => trials.filter(({ features }) => isBelow(features) === side);
  const [below, above] = [grow(sideOf(true), random), grow(sideOf(false), random)];
  return (features) => (isBelow(features) ? below : above)(features);
}

/** A hopeful guess, which favours both what looks cheap and what the trees disagree on. */
function lowerBound(forest: readonly Tree[], features: readonly number[]): number {
  const guesses = forest.map((tree) => tree(features));
  const mean = meanOf(guesses);
  return mean - Math.sqrt(meanOf(guesses.map((guess) => (guess - mean) ** 2)));
}

/** Of equally cheap candidates, the earliest. */
export function cheapest<Candidate>(search: Search<Candidate>): Candidate {
  const { random } = search;
  const trials: (Trial & { readonly candidate: Candidate })[] = [];
  const tried = new Set<string>();
  const untried = (candidates: readonly Candidate[]) => {
    const byName = candidates.map((candidate) => {
      const features = search.featuresOf(candidate);
      return [features.join(), { candidate, features }] as const;
    });
    return [...new Map(byName)].flatMap(([name, each]) => (tried.has(name) ? [] : each));
  };
  let batch = untried(search.initial);
  for (let round = 0; ; round++) {
    for (const { candidate, features } of batch) {
      tried.add(features.join());
      trials.push({ candidate, features, cost: Math.log1p(search.costOf(candidate)) });
    }
    trials.sort((a, b) => a.cost - b.cost);
    if (round === ROUNDS || batch.length === 0) return trials[0]!.candidate;
    const among = (count: number) => trials[Math.floor(random() * Math.min(count, trials.length))]!;
    const resampled = () => trials.map(() => among(Infinity));
    const forest = Array.from({ length: TREES }, () => grow(resampled(), random));
    batch = untried(Array.from({ length: PROPOSED }, () => search.vary(among(PARENTS).candidate)))
      .map((each) => ({ ...each, bound: lowerBound(forest, each.features) }))
      .sort((a, b) => a.bound - b.bound)
      .slice(0, COSTED);
  }
}
