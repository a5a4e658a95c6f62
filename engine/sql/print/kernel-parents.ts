/**
 * The kernel runs a correlated subquery once for outer rows that are equal. But `'1 mon'` equals
 * `'30 days'` and `-0` equals `0`, and they are not the same. So a subquery that takes a value which
 * may have such a twin takes its label too.
 */
import { isFloat, someType, type SqlType, UUID } from '../../../catalog/types.ts';
import {
  compare,
  filter,
  isNull,
  literal,
  not,
  passThrough,
  project,
  reference,
} from '../../plan/build.ts';
import type { Assignment, ColumnId, Expr, Plan } from '../../plan/nodes.ts';
import { LABEL } from '../../plan/routing.ts';
import { withMore } from '../../plan/shredding/labels.ts';
import {
  columnsOf,
  inputsOf,
  mapInputs,
  mapSubqueries,
  outerReferencesOf,
  reads,
  subqueriesOf,
} from '../../plan/traverse.ts';
import type { Surroundings } from './dialect.ts';

const NIL_UUID = '00000000-0000-0000-0000-000000000000';

/** No column of the plan has an id so far below zero. */
const labelId = (id: ColumnId) => -(2 ** 20) - id;

const hasTwins = (type: SqlType) =>
  someType(type, (part) => part.kind === 'interval' || isFloat(part));

/** A digest is costly, and among floats only the zeros need one. */
function labelOf(value: Expr): Expr {
  const label: Expr = { kind: 'call', signature: LABEL, type: UUID, args: [value] };
  if (!isFloat(value.type)) return label;
  const isZero = compare('=', value, literal(value.type, 0));
  return { kind: 'case', type: UUID, args: [isZero, label, literal(UUID, NIL_UUID)] };
}

/** The very node, if none of its subqueries, nor its lateral side, lacks a label. */
export function withTwinsLabelled(node: Plan, outer?: Surroundings): Plan {
  const [input, other] = inputsOf(node);
  const isLateral = node.kind === 'join' && reads(node.right, node.left);
  if (!input || !(isLateral || (!other && subqueriesOf(node).length > 0))) return node;
  const types = new Map(columnsOf(input).map(({ id, type }) => [id, type]));
  const labels = new Map<ColumnId, Assignment>();
  const labelled = (plan: Plan): Plan => {
    const borrowed = outerReferencesOf(plan);
    const uses = [...borrowed].flatMap((id) => {
      const type = types.get(id) ?? outer?.column(id).type;
      if (!type || !hasTwins(type) || borrowed.has(labelId(id))) return [];
      const column = { id: labelId(id), name: 'label', type: UUID };
      labels.set(id, { column, expr: labelOf(reference({ id, name: 'outer', type })) });
      return not(isNull(reference(column)));
    });
    return filter(plan, uses);
  };
  const user = isLateral ? { ...node, right: labelled(node.right) } : mapSubqueries(node, labelled);
  if (labels.size === 0) return node;
  const widened = withMore(input, [...labels.values()]);
  const restated = mapInputs(user, (each) => (each === input ? widened : each));
  return project(restated, columnsOf(node).map(passThrough));
}
