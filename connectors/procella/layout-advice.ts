/** Decides whether a table is worth laying out anew, and in which layout. */
import { columnOf, type TableDefinition } from '../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { fieldRanges } from '../../engine/plan/ranges.ts';
import type { LayoutAdvice, LayoutQuery, LayoutRefusal } from '../../engine/table-kind.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import { isDimensional } from '../segments/layouts/coordinates.ts';
import type { Lesson, LessonReply } from '../segments/layouts/learning.ts';
import { layoutNamed, LAYOUTS } from '../segments/layouts/registry.ts';
import { orderOf } from '../segments/options.ts';
import { whole } from '../segments/reading.ts';
import { BLOCK_ROWS, isNumber, SEGMENTS } from '../segments/segment.ts';
import { AUTO, wishOf } from './definition.ts';
import type { LayoutPlan } from './laying-out.ts';
import { Standing } from './standing.ts';

/** `auto` leaves a smaller table alone, and one with fewer queries to go by. */
const MIN_AUTO_ROWS = 32 * BLOCK_ROWS;
const MIN_AUTO_QUERIES = 3;

const MAX_QUERIES = 192;
const MAX_CANDIDATES = 12;

/** One query in so many is held out. */
const HELD_OUT = 3;

/** A rewrite must make the queries this many times as fast, unless the layout is asked for by name. */
const MIN_GAIN = 1.25;

/** `auto` takes no layout under which more than a few of the queries are so many times slower. */
const MAX_SLOWDOWN = 1.5;
const MAX_SLOWED_SHARE = 1 / 16;

/** A simulation flatters. Up to this ratio, the real table's cost is put down to that. */
const MAX_FLATTERY = 1.5;

function boundedFields(filter: Expr): number[] {
  if (filter.kind === 'and' || filter.kind === 'or') return filter.args.flatMap(boundedFields);
  return [fieldRanges(filter)?.field ?? []].flat();
}

/** The columns that the queries bound, the most often bounded first. */
function boundedColumns(queries: readonly LayoutQuery[], { table, isFixed }: Standing) {
  const weights = table.columns.map(() => 0);
  for (const { filters, weight } of queries)
    for (const field of new Set(filters.flatMap(boundedFields))) weights[field]! += weight;
  return [...weights.keys()]
    .filter((field) => nth(weights, field) > 0)
    .sort((a, b) => nth(weights, b) - nth(weights, a))
    .map((field) => nth(table.columns, field))
    .filter((column) => isDimensional(column.type) && !isFixed(column));
}

function likelyColumns({ table, isFixed }: Standing) {
  const usable = table.columns.filter((column) => isDimensional(column.type) && !isFixed(column));
  const ordered = orderOf(table).flatMap((id) => usable.filter((column) => column.id === id));
  const measured = usable.filter(({ type }) => isNumber(type) || /^(date|time)/.test(type.kind));
  return [ordered, measured].find(({ length }) => length > 0) ?? usable;
}

/** Evenly from all of them, so that each template keeps its share. */
function thinned(queries: readonly LayoutQuery[]): readonly LayoutQuery[] {
  const stride = Math.ceil(queries.length / MAX_QUERIES);
  return queries.filter((_, place) => place % stride === 0);
}

/** What to learn from and what to judge by. With no candidates there is nothing to learn. */
function curriculum(wish: string, queries: readonly LayoutQuery[], standing: Standing) {
  const isSeenTo = (query: LayoutQuery) => query.isServed || (wish === AUTO && query.isFiltered);
  const unserved = thinned(queries.filter((query) => !isSeenTo(query)));
  if (wish === AUTO) {
    const taught = unserved.filter((_, place) => place % HELD_OUT !== HELD_OUT - 1);
    const heldOut = unserved.filter((query) => !taught.includes(query));
    // What a view serves may still read its edges from the table, so it must not be slowed either.
    const served = thinned(queries.filter(isSeenTo));
    const isWorthIt = standing.rows >= MIN_AUTO_ROWS && unserved.length >= MIN_AUTO_QUERIES;
    const candidates = isWorthIt ? boundedColumns(taught, standing) : [];
    return { taught, judged: [...heldOut, ...served], counted: heldOut.length, candidates };
  }
  const taught = boundedColumns(unserved, standing).length > 0 ? unserved : thinned(queries);
  const bounded = boundedColumns(taught, standing);
  const guesses = bounded.length === 0 && !layoutNamed(wish)?.needsQueries;
  const candidates = guesses ? likelyColumns(standing) : bounded;
  return { taught, judged: taught, counted: taught.length, candidates };
}

/** The best of what was learned, and how many times as fast as today it makes the counted queries. */
function judge(
  { costs, outcomes, standing: simulated }: LessonReply,
  { judged, counted }: { readonly judged: readonly LayoutQuery[]; readonly counted: number },
  standing: Standing,
  mayHarm: boolean,
) {
  const today = judged.map((query) => costs.perQuery + standing.timeOf(query, costs));
  const spread = judged.map((query) => standing.partitionsOf(query));
  const inAll = (times: readonly number[]) =>
    times.map((time, place) => costs.perQuery + nth(spread, place) * time);
  const total = (times: readonly number[]) =>
    times.slice(0, counted).reduce((sum, time, at) => sum + nth(judged, at).weight * time, 0);
  const [real, ideal] = [total(today), simulated ? total(inAll(simulated)) : Infinity];
  const toBeat = real < MAX_FLATTERY * ideal ? Math.min(real, ideal) : real;
  const isHarmless = (times: readonly number[]) =>
    times.filter((time, place) => time > MAX_SLOWDOWN * nth(today, place)).length <=
    MAX_SLOWED_SHARE * times.length;
  return outcomes
    .map(({ learned, times }) => ({ learned, times: inAll(times) }))
    .filter(({ times }) => mayHarm || isHarmless(times))
    .map(({ learned, times }) => ({ learned, gain: counted > 0 ? toBeat / total(times) : 1 }))
    .sort((a, b) => b.gain - a.gain)[0];
}

export async function proposeLayout(
  layer: SegmentLayer,
  table: TableDefinition,
  queries: readonly LayoutQuery[],
  context: ConnectorContext,
): Promise<LayoutAdvice | LayoutRefusal | undefined> {
  const wish = wishOf(table);
  if (!wish) return undefined;
  const standing = new Standing(table, await layer.manifestOf(table, context), context);
  const { candidates, ...course } = curriculum(wish, queries, standing);
  const decline = (note: string) => (wish === AUTO ? undefined : { definition: wish, note });
  const noHistory = 'this layout needs a history of queries that filter the table';
  if (standing.rows <= 0) return decline('the table is empty');
  if (candidates.length === 0)
    return decline(layoutNamed(wish)?.needsQueries ? noHistory : 'no column can be sorted by');
  const lesson: Lesson = {
    kind: 'learn',
    names: wish === AUTO ? LAYOUTS.map(({ name }) => name) : [wish],
    columns: table.columns,
    candidates: candidates.slice(0, MAX_CANDIDATES),
    stored: whole(standing.segments),
    rows: standing.partitionRows,
    taught: course.taught,
    judged: course.judged,
    current: standing.isOutgrown ? undefined : standing.learned,
  };
  const reply = await context.workers.call<LessonReply>(SEGMENTS, lesson, context.signal, false);
  const best = judge(reply, course, standing, wish !== AUTO);
  if (!best) return decline(noHistory);
  const { learned, gain } = best;
  const isInPlace = reply.standing && standing.learned?.name === wish && standing.isLaidOut;
  if ((wish === AUTO || isInPlace) && gain < MIN_GAIN) return undefined;
  const columns = learned.dimensions.map(({ id }) => id);
  const names = columns.map((id) => columnOf(table, id).name);
  const plan: LayoutPlan = { storage: table.storage, learned };
  return { definition: `${learned.name} (${names.join(', ')})`, gain, columns, plan };
}
