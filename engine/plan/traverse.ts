/**
 * Walks and rewrites plans and expressions. Each `map…` returns the very object it was given when
 * nothing changed, which is how the optimizer knows that it is done.
 */
import type { AggregateCall, Column, ColumnId, Expr, Plan, WindowCall } from './nodes.ts';

type Rewrite<T> = (item: T) => T;

export function mapItems<T>(items: readonly T[], rewrite: Rewrite<T>): readonly T[] {
  let changed: T[] | undefined;
  items.forEach((item, index) => {
    const next = rewrite(item);
    if (next !== item) (changed ??= [...items])[index] = next;
  });
  return changed ?? items;
}

/** `base` with some properties replaced, or `base` itself if they are the same. */
export function update<T extends object>(base: T, changes: Partial<T>): T {
  for (const key in changes) {
    if (changes[key] !== base[key]) return { ...base, ...changes };
  }
  return base;
}

export function argumentsOf(expr: Expr): readonly Expr[] {
  return expr.kind === 'column' || expr.kind === 'literal' ? [] : expr.args;
}

export function mapArguments(expr: Expr, rewrite: Rewrite<Expr>): Expr {
  if (expr.kind === 'column' || expr.kind === 'literal') return expr;
  return update(expr, { args: mapItems(expr.args, rewrite) });
}

/** Whether the expression or any part of it passes the test. Does not look inside subqueries. */
export function someExpr(expr: Expr, test: (part: Expr) => boolean): boolean {
  return test(expr) || argumentsOf(expr).some((argument) => someExpr(argument, test));
}

export function hasSubquery(expr: Expr): boolean {
  return someExpr(expr, (part) => part.kind === 'subquery');
}

/** Rewrites a node's inputs. The plans of its subqueries are not inputs. */
export function mapInputs(node: Plan, rewrite: Rewrite<Plan>): Plan {
  switch (node.kind) {
    case 'scan':
    case 'values':
    case 'shared':
    case 'receive':
      return node;
    case 'recursive':
      return update(node, { anchor: rewrite(node.anchor), step: rewrite(node.step) });
    case 'generate':
    case 'window':
    case 'filter':
    case 'project':
    case 'aggregate':
    case 'sort':
    case 'limit':
    case 'exchange':
      return update(node, { input: rewrite(node.input) });
    case 'join':
      return update(node, { left: rewrite(node.left), right: rewrite(node.right) });
    case 'unionAll':
      return update(node, { inputs: mapItems(node.inputs, rewrite) });
    case 'with':
      return update(node, { definition: rewrite(node.definition), input: rewrite(node.input) });
  }
}

function mapHolders<T extends { readonly expr: Expr }>(
  items: readonly T[],
  rewrite: Rewrite<Expr>,
) {
  return mapItems(items, (item) => {
    const expr = rewrite(item.expr);
    return expr === item.expr ? item : { ...item, expr };
  });
}

export function mapAggregateCall(call: AggregateCall, rewrite: Rewrite<Expr>): AggregateCall {
  return update(call, {
    args: mapItems(call.args, rewrite),
    filter: call.filter && rewrite(call.filter),
    order: call.order && mapHolders(call.order, rewrite),
  });
}

export function mapWindowCall(call: WindowCall, rewrite: Rewrite<Expr>): WindowCall {
  const over = update(call.over, {
    partition: mapItems(call.over.partition, rewrite),
    order: mapHolders(call.over.order, rewrite),
  });
  return update(mapAggregateCall(call, rewrite) as WindowCall, { over });
}

/** Rewrites the expressions that a node itself holds. */
export function mapExpressions(node: Plan, rewrite: Rewrite<Expr>): Plan {
  switch (node.kind) {
    case 'scan':
    case 'limit':
    case 'unionAll':
    case 'recursive':
    case 'with':
    case 'shared':
    case 'exchange':
    case 'receive':
      return node;
    case 'values':
      return update(node, { rows: mapItems(node.rows, (row) => mapItems(row, rewrite)) });
    case 'generate':
      return update(node, { sets: mapHolders(node.sets, rewrite) });
    case 'filter':
    case 'join':
      return update(node, { condition: rewrite(node.condition) });
    case 'project':
      return update(node, { assignments: mapHolders(node.assignments, rewrite) });
    case 'sort':
      return update(node, { keys: mapHolders(node.keys, rewrite) });
    case 'window':
      return update(node, { calls: mapItems(node.calls, (call) => mapWindowCall(call, rewrite)) });
    case 'aggregate':
      return update(node, {
        keys: mapHolders(node.keys, rewrite),
        aggregates: mapItems(node.aggregates, (call) => mapAggregateCall(call, rewrite)),
      });
  }
}

/** Rewrites the plans of the subqueries in a node's own expressions. */
export function mapSubqueries(node: Plan, rewrite: Rewrite<Plan>): Plan {
  const visit = (expr: Expr): Expr => {
    const mapped = mapArguments(expr, visit);
    return mapped.kind === 'subquery' ? update(mapped, { plan: rewrite(mapped.plan) }) : mapped;
  };
  return mapExpressions(node, visit);
}

/** Rewrites every plan directly below a node: inputs and subqueries. */
export function mapChildren(node: Plan, rewrite: Rewrite<Plan>): Plan {
  return mapSubqueries(mapInputs(node, rewrite), rewrite);
}

function collect<T>(map: (node: Plan, visit: Rewrite<T>) => Plan, node: Plan): T[] {
  const found: T[] = [];
  map(node, (item) => {
    found.push(item);
    return item;
  });
  return found;
}

export const inputsOf = (node: Plan): Plan[] => collect(mapInputs, node);
export const subqueriesOf = (node: Plan): Plan[] => collect(mapSubqueries, node);
export const expressionsOf = (node: Plan): Expr[] => collect(mapExpressions, node);

const listed = new WeakMap<Plan, readonly Plan[]>();

/** Every node of a plan, those in subqueries included, parents first. */
export function allNodes(root: Plan): readonly Plan[] {
  const known = listed.get(root);
  if (known) return known;
  const nodes: Plan[] = [];
  const visit = (node: Plan): Plan => {
    nodes.push(node);
    return mapChildren(node, visit);
  };
  visit(root);
  listed.set(root, nodes);
  return nodes;
}

export function columnsOf(node: Plan): readonly Column[] {
  switch (node.kind) {
    case 'scan':
    case 'values':
    case 'unionAll':
    case 'recursive':
    case 'shared':
    case 'receive':
      return node.columns;
    case 'generate':
      return [
        ...columnsOf(node.input),
        ...node.sets.map(({ column }) => column),
        ...(node.ordinality ? [node.ordinality] : []),
      ];
    case 'window':
      return [...columnsOf(node.input), ...node.calls.map(({ column }) => column)];
    case 'filter':
    case 'sort':
    case 'limit':
    case 'with':
    case 'exchange':
      return columnsOf(node.input);
    case 'project':
      return node.assignments.map(({ column }) => column);
    case 'aggregate':
      return [...node.keys, ...node.aggregates].map(({ column }) => column);
    case 'join':
      return node.type === 'semi' || node.type === 'anti'
        ? columnsOf(node.left)
        : [...columnsOf(node.left), ...columnsOf(node.right)];
  }
}

export function columnIdsOf(node: Plan): Set<ColumnId> {
  return new Set(columnsOf(node).map(({ id }) => id));
}

/** The columns an expression needs from outside itself, added to `found`. */
export function referencesOf(expr: Expr, found = new Set<ColumnId>()): Set<ColumnId> {
  if (expr.kind === 'column') found.add(expr.id);
  if (expr.kind === 'subquery') for (const id of outerReferencesOf(expr.plan)) found.add(id);
  if (expr.kind === 'let') {
    // In a scan's filters a field may have the same number, so the id is hidden in the body alone.
    expr.args.forEach((argument, place) => {
      for (const id of referencesOf(argument)) if (place === 0 || id !== expr.id) found.add(id);
    });
  } else for (const argument of argumentsOf(expr)) referencesOf(argument, found);
  return found;
}

/** The columns a plan takes from the queries around it. */
export function outerReferencesOf(node: Plan): Set<ColumnId> {
  const found = new Set<ColumnId>();
  const inputs = inputsOf(node);
  for (const expr of expressionsOf(node)) referencesOf(expr, found);
  for (const input of inputs) for (const id of outerReferencesOf(input)) found.add(id);
  for (const input of inputs) for (const { id } of columnsOf(input)) found.delete(id);
  return found;
}

export function isCorrelated(node: Plan): boolean {
  return outerReferencesOf(node).size > 0;
}

/** Whether `user` takes any of the columns of `source` from around it. */
export function reads(user: Plan, source: Plan): boolean {
  const used = outerReferencesOf(user);
  return used.size > 0 && columnsOf(source).some(({ id }) => used.has(id));
}

/** Replaces columns by expressions, inside subqueries too. */
export function substitute(root: Expr, replacements: ReadonlyMap<ColumnId, Expr>): Expr {
  if (root.kind === 'column') return replacements.get(root.id) ?? root;
  const mapped = mapArguments(root, (argument) => substitute(argument, replacements));
  if (mapped.kind !== 'subquery') return mapped;
  return update(mapped, { plan: substituteIn(mapped.plan, replacements) });
}

/** Replaces the columns that a plan takes from around it. */
export function substituteIn(node: Plan, replacements: ReadonlyMap<ColumnId, Expr>): Plan {
  const below = mapInputs(node, (input) => substituteIn(input, replacements));
  return mapExpressions(below, (expr) => substitute(expr, replacements));
}

/** A subplan may have been put in several places, and each copy has its own filters by now. */
export function numberScans(root: Plan): Plan {
  let scans = 0;
  const visit = (node: Plan): Plan =>
    node.kind === 'scan' ? { ...node, id: ++scans } : mapChildren(node, visit);
  return visit(root);
}
