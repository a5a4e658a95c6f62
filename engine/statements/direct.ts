/**
 * The fast path. A simple statement is planned once for all values of its parameters, and then runs
 * on the coordinator, straight on the store. Whatever that cannot do is planned afresh for the kernel.
 */
import type { Node } from 'libpg-query';
import { SqlError } from '../../catalog/errors.ts';
import { type Field, sameType } from '../../catalog/types.ts';
import type { Compiled } from '../exec/direct/evaluator.ts';
import { allowsFastPath, compileDirect } from '../exec/direct/operators.ts';
import type { Operator } from '../exec/direct/seeks.ts';
import { KnownRows } from '../exec/known-rows.ts';
import type { Expr, LiteralExpr } from '../plan/nodes.ts';
import { simplify } from '../plan/optimize.ts';
import { pruneColumns } from '../plan/rules/prune-columns.ts';
import { columnsOf } from '../plan/traverse.ts';
import { type Circumstances, circumstancesOf, stillHold } from './circumstances.ts';
import type { BoundStatement, Completion, StatementContext } from './context.ts';
import { bindOpen, isReadable, usesOf } from './open-statements.ts';

/** Of one statement, for parameters of different types, and for different roles and settings. */
const MAX_VARIANTS = 16;

/** A statement with many parameters has large plans, and keeps no more than have this many in all. */
const MAX_KEPT_PARAMETERS = 1024;

/** A plan that has read much in vain is left alone for up to this many runs. */
const MAX_PAUSE = 64;

interface DirectPlan {
  readonly produce: Operator;
  readonly fields: readonly Field[];
  /** Reads each parameter that is untyped text as the type that it is used as. */
  readonly readings: readonly Compiled[];
  readonly run: BoundStatement['run'];
  readonly missesDearly: boolean;
  /** How many runs it sits out after its next miss, and how many it has yet to. */
  pause: number;
  paused: number;
}

interface Variant {
  readonly circumstances: Circumstances;
  /** Those that it was planned with. */
  readonly parameters: readonly Expr[];
  readonly direct?: DirectPlan;
}

interface Entry {
  /** The parameters that the statement uses, by place. A plan holds for any value of an open one. */
  readonly uses: readonly { readonly place: number; readonly isOpen: boolean }[];
  variants: Variant[];
}

/** An entry lasts as long as its parse tree, which the parser's own caches bound. */
const entries = new WeakMap<Node, Entry | null>();

function entryFor(statement: Node): Entry | null {
  const uses = usesOf(statement);
  return uses ? { uses, variants: [] } : null;
}

function fits(
  { uses }: Entry,
  { parameters, circumstances }: Variant,
  context: StatementContext,
): boolean {
  for (const { place, isOpen } of uses) {
    const [own, given] = [
      parameters[place] as LiteralExpr,
      context.parameters[place] as LiteralExpr,
    ];
    if (
      !given ||
      !sameType(own.type, given.type) ||
      (!isOpen && !Object.is(own.value, given.value))
    )
      return false;
  }
  return stillHold(circumstances, context);
}

async function planDirect(
  statement: Node,
  { uses }: Entry,
  context: StatementContext,
): Promise<DirectPlan | undefined> {
  const open = uses.flatMap(({ place, isOpen }) => (isOpen ? place : []));
  const opened = await bindOpen(statement, open, context);
  if (!opened) return undefined;
  const { bound, readings, environment } = opened;
  const { connectors, settings } = context;
  const plan = pruneColumns(simplify(bound.plan, { connectors: connectors.all, environment }));
  const compiled = opened.isRepeatable() && compileDirect(plan, connectors, settings);
  if (!compiled) return undefined;
  return { ...compiled, fields: columnsOf(plan), readings, run: bound.run, pause: 1, paused: 0 };
}

/** An error is left for the statement's own binding to give, with its position. */
async function addVariant(
  statement: Node,
  entry: Entry,
  context: StatementContext,
): Promise<Variant | undefined> {
  const { parameters } = context;
  if (entry.uses.some(({ place }) => parameters[place]?.kind !== 'literal')) return undefined;
  const direct = await planDirect(statement, entry, context).catch((error: unknown) => {
    if (error instanceof SqlError) return undefined;
    throw error;
  });
  const variant = { circumstances: circumstancesOf(context), parameters, direct };
  const most = Math.min(MAX_VARIANTS, Math.ceil(MAX_KEPT_PARAMETERS / entry.uses.length));
  entry.variants = [variant, ...entry.variants].slice(0, most);
  return variant;
}

/** Returns nothing, having changed nothing, if the statement is not for the fast path. */
export async function runDirect(
  statement: Node,
  context: StatementContext,
): Promise<Completion | undefined> {
  if (!allowsFastPath(context.settings)) return undefined;
  let entry = entries.get(statement);
  if (entry === undefined) entries.set(statement, (entry = entryFor(statement)));
  if (!entry) return undefined;
  const known = entry.variants.find((variant) => fits(entry, variant, context));
  const { direct } = known ?? (await addVariant(statement, entry, context)) ?? {};
  if (!direct || direct.paused-- > 0 || !isReadable(direct, context)) return undefined;
  const rows = await direct.produce(context);
  direct.paused = rows ? 0 : direct.pause - 1;
  direct.pause = rows || !direct.missesDearly ? 1 : Math.min(2 * direct.pause, MAX_PAUSE);
  if (!rows) return undefined;
  context.statistics.fragments++;
  return await direct.run(new KnownRows(direct.fields, rows, context), context);
}
