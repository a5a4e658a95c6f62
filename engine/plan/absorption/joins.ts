/** Brings the tables of one source together, wherever a query has put them among its joins. */
import { type Block, blockOf, joinOf } from '../blocks.ts';
import { and, compare, filter, passThrough, project, reference } from '../build.ts';
import type { ColumnExpr, ColumnId, Expr, JoinNode, Plan } from '../nodes.ts';
import { isPortable } from '../placement/placer.ts';
import { definitionsOf } from '../rules/merge-projections.ts';
import { withFiltersPushed } from '../rules/push-filters.ts';
import type { RuleContext } from '../rules/rule.ts';
import { unwidened } from '../rules/unwrap-casts.ts';
import {
  columnIdsOf,
  columnsOf,
  expressionsOf,
  isCorrelated,
  reads,
  referencesOf,
  substitute,
} from '../traverse.ts';
import { absorbed, canAbsorb, soleConnector } from './offers.ts';

/** An inner join of the parts. */
export interface Parts {
  readonly parts: readonly Plan[];
  readonly conditions: readonly Expr[];
}

export function isOver(expr: Expr, ...plans: readonly Plan[]): boolean {
  const columns = plans.map(columnIdsOf);
  return [...referencesOf(expr)].every((id) => columns.some((own) => own.has(id)));
}

/**
 * The join, moved down its left side to an input that its right side can be absorbed with. Not valid
 * into a side that an outer join pads. The columns come in another order.
 */
function sunk(join: JoinNode, context: RuleContext): Plan | undefined {
  const { left, right, condition } = join;
  if (!isOver(condition, left, right)) return undefined;
  const whole = absorbed(join, context);
  if (whole || !expressionsOf(left).every(isPortable)) return whole;
  const into = (input: Plan) => sunk({ ...join, left: input }, context);
  if (left.kind === 'filter') {
    const input = into(left.input);
    return input && { ...left, input };
  }
  if (left.kind === 'project') {
    const restated = substitute(condition, definitionsOf(left.assignments));
    const input = sunk({ ...join, left: left.input, condition: restated }, context);
    const added = columnsOf(join).slice(left.assignments.length).map(passThrough);
    return input && project(input, [...left.assignments, ...added]);
  }
  if (left.kind !== 'join' || left.type === 'full' || reads(left.right, left.left))
    return undefined;
  const first = into(left.left);
  if (first) return { ...left, left: first };
  const second = left.type === 'inner' ? into(left.right) : undefined;
  return second && { ...left, right: second };
}

/** From `a = x` and `x = b` follows `a = b`, which may be all that ties two tables. */
function impliedEqualities(conditions: readonly Expr[]): Expr[] {
  const classes = new Map<ColumnId, readonly ColumnExpr[]>();
  const implied: Expr[] = [];
  for (const condition of conditions) {
    if (condition.kind !== 'compare' || condition.operator !== '=') continue;
    const [a, b] = condition.args.map(unwidened);
    if (a?.kind !== 'column' || b?.kind !== 'column') continue;
    const [ofA, ofB] = [classes.get(a.id) ?? [a], classes.get(b.id) ?? [b]];
    if (ofA === ofB) continue;
    for (const x of ofA) {
      const isNew = (y: ColumnExpr) => x.id !== a.id || y.id !== b.id;
      const isAlike = ({ type }: ColumnExpr) =>
        type.kind === x.type.kind && type.kind !== 'numeric';
      implied.push(...ofB.filter((y) => isNew(y) && isAlike(y)).map((y) => compare('=', x, y)));
    }
    const both = [...ofA, ...ofB];
    for (const { id } of both) classes.set(id, both);
  }
  return implied;
}

/** Gives each source those of its own conditions that its connector can apply. */
function withOwnConditions({ sources, conditions }: Block, context: RuleContext): Parts {
  const taken = new Set<Expr>();
  const parts = sources.map((source) => {
    const own = conditions.filter(
      (each) => isOver(each, source) && canAbsorb(filter(source, [each]), context),
    );
    for (const each of own) taken.add(each);
    return filter(source, own);
  });
  return { parts, conditions: conditions.filter((each) => !taken.has(each)) };
}

/** With one part fewer, if any two can be absorbed together. */
function withOnePair({ parts, conditions }: Parts, implied: readonly Expr[], context: RuleContext) {
  for (const right of parts.filter((part) => soleConnector(part, context))) {
    for (const left of parts.filter((part) => part !== right)) {
      const joinOn = (links: readonly Expr[]): JoinNode => {
        return { kind: 'join', type: 'inner', left, right, condition: and(links) };
      };
      const isLink = (each: Expr) =>
        isPortable(each) &&
        isOver(each, left, right) &&
        !isOver(each, left) &&
        !isOver(each, right);
      const written = conditions.filter(isLink);
      const links = written.length > 0 ? written : implied.filter(isLink);
      const possible = links.filter((each) => canAbsorb(joinOn([each]), context));
      const used = possible.length > 0 ? possible : links;
      const pair = used.length > 0 && sunk(joinOn(used), context);
      if (!pair) continue;
      return {
        parts: parts.flatMap((part) => (part === left ? [pair] : part === right ? [] : [part])),
        conditions: conditions.filter((each) => !used.includes(each)),
      };
    }
  }
  return undefined;
}

/** The block's rows, from as few parts as its connectors allow. */
export function partsOf(block: Block, context: RuleContext): Parts {
  const implied = impliedEqualities(block.conditions);
  let parts = withOwnConditions(block, context);
  for (;;) {
    const fewer = withOnePair(parts, implied, context);
    if (!fewer) return parts;
    parts = fewer;
  }
}

export function withJoinsAbsorbed(node: JoinNode, context: RuleContext): Plan | undefined {
  if (node.type === 'full' || reads(node.right, node.left) || isCorrelated(node)) return undefined;
  const columns = columnsOf(node);
  if (node.type !== 'inner') {
    const moved = soleConnector(node.right, context) && sunk(node, context);
    return moved && project(moved, columns.map(passThrough));
  }
  const block = blockOf(node);
  const { parts, conditions } = partsOf(block, context);
  if (parts.length === block.sources.length) return undefined;
  const outputs = columns.map((column) => ({
    column,
    expr: substitute(reference(column), block.computed),
  }));
  return project(withFiltersPushed(joinOf(parts, conditions)), outputs);
}
