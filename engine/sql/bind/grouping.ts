/** Binds `GROUP BY`, and restates what stands above it in terms of its keys and aggregates. */
import { sqlError } from '../../../catalog/errors.ts';
import { passThrough, project, reference } from '../../plan/build.ts';
import type { AggregateCall, Assignment, ColumnId, Expr, Plan } from '../../plan/nodes.ts';
import {
  columnIdsOf,
  columnsOf,
  mapArguments,
  outerReferencesOf,
  sameExpr,
  substitute,
} from '../../plan/traverse.ts';
import { isVolatile } from '../evaluate.ts';
import type { Scope } from './scope.ts';

export class Grouping {
  readonly #keys: Assignment[] = [];
  readonly #inputColumns: ReadonlySet<ColumnId>;

  constructor(
    private readonly input: Plan,
    keys: readonly Expr[],
    private readonly scope: Scope,
  ) {
    this.#inputColumns = columnIdsOf(input);
    for (const key of keys) if (!this.#find(key)) this.#add(key);
  }

  /** Call this after every `restate`, which may add keys. */
  plan(aggregates: readonly AggregateCall[]): Plan {
    // An average uses its argument twice, and both must see the same random values.
    const hoisted = new Map<Expr, Assignment>();
    const hoist = (expr: Expr): Expr => {
      if (!isVolatile(expr)) return expr;
      const assignment = hoisted.get(expr) ?? this.scope.binder.ids.assign('value', expr);
      hoisted.set(expr, assignment);
      return reference(assignment.column);
    };
    const calls = aggregates.map((call) => ({
      ...call,
      args: call.args.map(hoist),
      filter: call.filter && hoist(call.filter),
    }));
    const kept = columnsOf(this.input).map(passThrough);
    const input = hoisted.size ? project(this.input, [...kept, ...hoisted.values()]) : this.input;
    return { kind: 'aggregate', input, keys: this.#keys, aggregates: calls };
  }

  restate(expr: Expr): Expr {
    const key = this.#find(expr);
    if (key) return key;
    if (expr.kind === 'column') {
      return this.#inputColumns.has(expr.id) ? this.#keyFor(expr.id, expr) : expr;
    }
    const restated = mapArguments(expr, (argument) => this.restate(argument));
    if (restated.kind !== 'subquery') return restated;
    const used = [...outerReferencesOf(restated.plan)].filter((id) => this.#inputColumns.has(id));
    return substitute(restated, new Map(used.map((id) => [id, this.#keyFor(id, expr)])));
  }

  #find(expr: Expr): Expr | undefined {
    const key = this.#keys.find((candidate) => sameExpr(candidate.expr, expr));
    return key && reference(key.column);
  }

  #add(expr: Expr): Expr {
    const source = expr.kind === 'column' && this.scope.columns.find(({ id }) => id === expr.id);
    const key = this.scope.binder.ids.assign(source ? source.name : 'key', expr);
    this.#keys.push(key);
    return reference(key.column);
  }

  #keyOfColumn(id: ColumnId): Expr | undefined {
    const key = this.#keys.find(({ expr }) => expr.kind === 'column' && expr.id === id);
    return key && reference(key.column);
  }

  /** A column that its table's primary key determines may become a key: it splits no group. */
  #keyFor(id: ColumnId, user: Expr): Expr {
    const key = this.#keyOfColumn(id);
    if (key) return key;
    const { relations, columns, binder } = this.scope;
    const relation = relations.find((each) => each.columns.some((column) => column.id === id));
    const column = (relation?.columns ?? columns).find((each) => each.id === id);
    if (column && relation?.key?.every((part) => this.#keyOfColumn(part))) {
      return this.#add(reference(column));
    }
    const name = [relation?.name, column?.name].filter(Boolean).join('.');
    throw sqlError(
      'groupingError',
      `column "${name}" must appear in the GROUP BY clause or be used in an aggregate function`,
      binder.coercer.positionOf(user),
    );
  }
}
