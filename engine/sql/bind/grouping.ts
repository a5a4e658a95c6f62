/** Binds `GROUP BY`, and restates what stands above it in terms of its keys and aggregates. */
import { sqlError } from '../../../catalog/errors.ts';
import { nth, passThrough, project, reference } from '../../plan/build.ts';
import type {
  AggregateCall,
  AggregateNode,
  Assignment,
  ColumnId,
  Expr,
  Plan,
} from '../../plan/nodes.ts';
import { sameExpr } from '../../plan/equality.ts';
import {
  columnIdsOf,
  columnsOf,
  mapAggregateCall,
  mapArguments,
  outerReferencesOf,
  referencesOf,
  substitute,
} from '../../plan/traverse.ts';
import { isVolatile } from '../evaluate.ts';
import { definitionOf, isMergeable } from '../functions/registry.ts';
import { aggregateBySets } from './grouping-sets.ts';
import { inputOrder } from './input-order.ts';
import type { Scope } from './scope.ts';

/** Whether the result may show the order of the rows, and the call names none. */
function showsInputOrder({ signature, column: { type }, order, distinct }: AggregateCall): boolean {
  const isSequence = type.kind === 'array' || type.kind === 'text' || type.kind === 'bytea';
  const isUsers = definitionOf('aggregate', signature).transitions !== undefined;
  return (isSequence || isUsers) && !order && !distinct && !isMergeable(signature);
}

export class Grouping {
  readonly #keys: Assignment[] = [];
  /** For each grouping set, the columns of its keys. */
  readonly #sets: Set<ColumnId>[];
  readonly #inputColumns: ReadonlySet<ColumnId>;

  constructor(
    private readonly input: Plan,
    sets: readonly (readonly Expr[])[],
    isDistinct: boolean,
    private readonly scope: Scope,
  ) {
    this.#inputColumns = columnIdsOf(input);
    const all = sets.map(
      (keys) => new Set(keys.map((key) => (this.#find(key) ?? this.#add(key)).column.id)),
    );
    const spelling = (set: Set<ColumnId>) => [...set].sort().join();
    this.#sets = isDistinct ? [...new Map(all.map((set) => [spelling(set), set])).values()] : all;
  }

  /** Call this after every `restate`, which may add keys. */
  plan(): Plan {
    const { groupings = [], binder } = this.scope;
    const whole = this.#aggregate();
    if (this.#sets.length === 1 && groupings.length === 0) return whole;
    const bits = groupings.map(({ column, keys }) => ({
      column,
      keys: keys.map((expr) => {
        const key = this.#find(expr);
        if (key) return key.column.id;
        const message =
          'arguments to GROUPING must be grouping expressions of the associated query level';
        throw sqlError('groupingError', message, binder.coercer.positionOf(expr));
      }),
    }));
    return aggregateBySets(whole, this.#sets, bits, binder.ids);
  }

  restate(expr: Expr): Expr {
    const key =
      expr.kind === 'literal' ? this.#keys.find((each) => each.expr === expr) : this.#find(expr);
    if (key) return reference(key.column);
    if (expr.kind === 'column') {
      return this.#inputColumns.has(expr.id) ? this.#keyFor(expr.id, expr) : expr;
    }
    const restated = mapArguments(expr, (argument) => this.restate(argument));
    if (restated.kind !== 'subquery') return restated;
    const used = [...outerReferencesOf(restated.plan)].filter((id) => this.#inputColumns.has(id));
    return substitute(restated, new Map(used.map((id) => [id, this.#keyFor(id, expr)])));
  }

  #aggregate(): AggregateNode {
    const { aggregates = [], binder } = this.scope;
    const ordered = aggregates.some(showsInputOrder)
      ? inputOrder(this.input, binder.ids)
      : undefined;
    const rows = ordered?.plan ?? this.input;
    // An average uses its argument twice, and both must see the same random values.
    const hoisted = new Map<Expr, Assignment>();
    const hoist = (expr: Expr): Expr => {
      if (!isVolatile(expr)) return expr;
      const assignment = hoisted.get(expr) ?? binder.ids.assign('value', expr);
      hoisted.set(expr, assignment);
      return reference(assignment.column);
    };
    const calls = aggregates.map((call) =>
      mapAggregateCall(
        ordered && showsInputOrder(call) ? { ...call, order: ordered.keys } : call,
        hoist,
      ),
    );
    const input =
      hoisted.size > 0
        ? project(rows, [...columnsOf(rows).map(passThrough), ...hoisted.values()])
        : rows;
    return { kind: 'aggregate', input, keys: this.#keys, aggregates: calls };
  }

  #find(expr: Expr): Assignment | undefined {
    return this.#keys.find((candidate) => sameExpr(candidate.expr, expr));
  }

  #add(expr: Expr): Assignment {
    const source = expr.kind === 'column' && this.scope.columns.find(({ id }) => id === expr.id);
    this.#keys.push(this.scope.binder.ids.assign(source ? source.name : 'key', expr));
    return nth(this.#keys, this.#keys.length - 1);
  }

  #keyOfColumn(id: ColumnId): Assignment | undefined {
    return this.#keys.find(({ expr }) => expr.kind === 'column' && expr.id === id);
  }

  /** A column that its table's primary key determines may become a key: it splits no group. */
  #keyFor(id: ColumnId, user: Expr): Expr {
    const { relations, columns, binder } = this.scope;
    const merged = binder.merged.get(id);
    if (merged && [...referencesOf(merged)].every((side) => this.#keyOfColumn(side)))
      return this.restate(merged);
    const known = this.#keyOfColumn(id);
    // To PostgreSQL a merged column is an expression, and a subquery matches no key but a column.
    if (known && merged) {
      const message = `subquery uses ungrouped column "${known.column.name}" from outer query`;
      throw sqlError('groupingError', message, {
        ...binder.coercer.positionOf(user),
        hint: 'Group by the column of each side of the full join as well.',
      });
    }
    if (known) return reference(known.column);
    const columnIn = (list: readonly (typeof columns)[number][]) =>
      list.find((each) => each.id === id);
    const relation = relations.find((each) => each.presence?.id === id || columnIn(each.columns));
    const column =
      relation?.presence?.id === id ? relation.presence : columnIn(relation?.columns ?? columns);
    const isAlwaysGrouped = (part: ColumnId) =>
      this.#sets.every((set) => set.has(this.#keyOfColumn(part)?.column.id ?? -1));
    if (column && relation?.key?.every(isAlwaysGrouped)) {
      const key = this.#add(reference(column));
      for (const set of this.#sets) set.add(key.column.id);
      return reference(key.column);
    }
    const name = [relation?.name, column?.name].filter(Boolean).join('.');
    throw sqlError(
      'groupingError',
      `column "${name}" must appear in the GROUP BY clause or be used in an aggregate function`,
      binder.coercer.positionOf(user),
    );
  }
}
