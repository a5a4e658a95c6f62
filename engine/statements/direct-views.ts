/** The fast path for a query that views answer: it is matched with them once, for all its parameters. */
import type { Node } from 'libpg-query';
import { SqlError } from '../../catalog/errors.ts';
import { sameType } from '../../catalog/types.ts';
import { allowsFastPath } from '../exec/direct/operators.ts';
import type { PreparedQuery } from '../exec/query.ts';
import type { LiteralExpr } from '../plan/nodes.ts';
import { simplify } from '../plan/optimize.ts';
import { hasMaintainedViews } from '../views/definitions.ts';
import { type Circumstances, circumstancesOf, stillHold } from './circumstances.ts';
import type { BoundStatement, Completion, StatementContext } from './context.ts';
import { rowsFromViews } from './from-views.ts';
import { bindOpen, isReadable, type OpenStatement, usesOf } from './open-statements.ts';

const MAX_VARIANTS = 16;

/** With more to read, it pays to plan afresh: knowing the values may lead to a smaller view. */
const MOST_ROWS = 65_536;

interface Variant {
  readonly circumstances: Circumstances;
  readonly parameters: readonly LiteralExpr[];
  readonly open: ReadonlySet<number>;
  readonly planned?: Pick<OpenStatement, 'readings'> & {
    readonly run: BoundStatement['run'];
    readonly prepared: PreparedQuery;
  };
}

/**
 * A view may hold only the rows that pass some condition, which an unknown value is not seen to meet.
 * So a parameter is left open only once it has been seen to vary.
 */
interface Entry {
  readonly uses: NonNullable<ReturnType<typeof usesOf>>;
  readonly first: readonly LiteralExpr[];
  readonly varied: Set<number>;
  variants: Variant[];
}

const entries = new WeakMap<Node, Entry | null>();

async function plan(statement: Node, open: ReadonlySet<number>, context: StatementContext) {
  const opened = await bindOpen(statement, open, context);
  if (!opened) return undefined;
  const { bound, environment } = opened;
  const prepared = context.prepare(bound.plan, bound.binder.ids, environment);
  const isKept = prepared.storedPlanFor && opened.isRepeatable();
  return isKept ? { readings: opened.readings, run: bound.run, prepared } : undefined;
}

/** Nothing, at a statement's first run, and for one that is not for the fast path. */
async function variantFor(
  statement: Node,
  context: StatementContext,
): Promise<Variant | undefined> {
  const parameters = context.parameters as readonly LiteralExpr[];
  const entry = entries.get(statement);
  if (entry === undefined) {
    const uses = usesOf(statement);
    entries.set(
      statement,
      uses ? { uses, first: parameters, varied: new Set(), variants: [] } : null,
    );
  }
  if (!entry?.uses.every(({ place }) => parameters[place]?.kind === 'literal')) return undefined;
  const { uses, first, varied } = entry;
  const isSame = (given: readonly LiteralExpr[], place: number) =>
    Object.is(given[place]?.value, parameters[place]?.value);
  const fits = (variant: Variant) =>
    uses.every(({ place }) => {
      const [own, given] = [variant.parameters[place], parameters[place]];
      return (
        own &&
        given &&
        sameType(own.type, given.type) &&
        (variant.open.has(place) || isSame(variant.parameters, place))
      );
    }) && stillHold(variant.circumstances, context);
  const known = entry.variants.find(fits);
  if (known) return known;
  for (const { place, isOpen } of uses) if (isOpen && !isSame(first, place)) varied.add(place);
  const open = new Set(varied);
  const planned = await plan(statement, open, context).catch((error: unknown) => {
    if (error instanceof SqlError) return undefined;
    throw error;
  });
  const variant = { circumstances: circumstancesOf(context), parameters, open, planned };
  entry.variants = [variant, ...entry.variants].slice(0, MAX_VARIANTS);
  return variant;
}

/** With one plan for all values of the query's parameters. It may give up, having changed nothing. */
export async function runFromViews(
  statement: Node,
  context: StatementContext,
): Promise<Completion | undefined> {
  const { catalog, connectors, settings, workload } = context;
  if (!('SelectStmt' in statement) || !settings.reuse || !allowsFastPath(context.settings))
    return undefined;
  if (!hasMaintainedViews(catalog.current)) return undefined;
  const { planned } = (await variantFor(statement, context)) ?? {};
  const chosen =
    planned && isReadable(planned, context) && (await planned.prepared.storedPlanFor?.(context));
  const rows = chosen && (await rowsFromViews(chosen, context, MOST_ROWS));
  if (!rows) return undefined;
  const { simplified } = planned.prepared;
  const withValues = () =>
    simplify(simplified, { connectors: connectors.all, environment: context });
  workload.note(simplified, chosen, context, withValues);
  return planned.run(rows, context);
}
