/**
 * Tells each scan and call which fields of its records are used (F1 §7.2). No type changes: a field
 * that is not wanted may come as NULL. Like `prune-columns` this is a pass, and it runs after that.
 */
import { baseOf } from '../../../catalog/types.ts';
import { nth } from '../build.ts';
import { sameExpr } from '../equality.ts';
import type { CallExpr, Column, ColumnId, Expr, Plan, ScanNode, Wanted } from '../nodes.ts';
import {
  argumentsOf,
  columnsOf,
  expressionsOf,
  mapArguments,
  mapExpressions,
  mapInputs,
  mapItems,
  update,
} from '../traverse.ts';
import { NOTHING, someOf, TESTED, united } from '../wanted.ts';

/** What a call that only passes values on, or takes them apart, wants of an argument. */
function passedOn(call: CallExpr, place: number, wanted: Wanted): Wanted | undefined {
  switch (call.signature) {
    case ':field(record, int4)': {
      const field = nth(call.args, 1);
      return field.kind === 'literal' ? { fields: { [field.value as number]: wanted } } : 'all';
    }
    case ':row(...any)':
      return wanted === 'all' ? wanted : (wanted.fields[place] ?? NOTHING);
    case ':array(...T)':
    case ':subscript(any[], int4)':
    case ':slice(any[], int4, int4)':
    case 'unnest(T[])':
      return wanted;
    case 'cardinality(T[])':
    case 'array_length(any[], int4)':
      return NOTHING;
    default:
      return undefined;
  }
}

/** Gives a node's equal calls the same fields, so that `(f(x)).a, (f(x)).b` computes `f` once. */
function pooled(node: Plan): Plan {
  const pools: { readonly call: CallExpr; wanted: Wanted }[] = [];
  const poolOf = ({ signature, args }: CallExpr) =>
    pools.find(
      ({ call }) =>
        call.signature === signature &&
        call.args.length === args.length &&
        call.args.every((arg, place) => sameExpr(arg, nth(args, place))),
    );
  const gather = (expr: Expr): void => {
    argumentsOf(expr).forEach(gather);
    if (expr.kind !== 'call' || !expr.wanted) return;
    const pool = poolOf(expr);
    if (pool) pool.wanted = united(pool.wanted, expr.wanted);
    else pools.push({ call: expr, wanted: expr.wanted });
  };
  const share = (expr: Expr): Expr => {
    const pool = expr.kind === 'call' && expr.wanted && poolOf(expr);
    const shared = mapArguments(expr, share);
    return pool && shared.kind === 'call'
      ? { ...shared, wanted: someOf(expr.type, pool.wanted) }
      : shared;
  };
  expressionsOf(node).forEach(gather);
  return pools.length > 0 ? mapExpressions(node, share) : node;
}

/** What is wanted of columns, by id. Every use of a column is met before its definition. */
class Demands {
  readonly #columns = new Map<ColumnId, Wanted>();
  /** By the id of their `with`. */
  readonly #readers = new Map<number, (readonly Column[])[]>();

  #add({ id, type }: Pick<Column, 'id' | 'type'>, wanted: Wanted): void {
    if (baseOf(type).kind === 'record')
      this.#columns.set(id, united(this.#columns.get(id) ?? NOTHING, wanted));
  }

  #of({ id, type }: Pick<Column, 'id' | 'type'>): Wanted {
    return baseOf(type).kind === 'record' ? (this.#columns.get(id) ?? NOTHING) : 'all';
  }

  #expr(expr: Expr, wanted: Wanted): Expr {
    if (expr.kind === 'column') this.#add(expr, wanted);
    if (expr.kind === 'column' || expr.kind === 'literal') return expr;
    const visit = (ofPlace: (place: number) => Wanted) => {
      let place = 0;
      return mapItems(expr.args, (arg) => this.#expr(arg, ofPlace(place++)));
    };
    switch (expr.kind) {
      case 'call': {
        const args = visit((place) => passedOn(expr, place, wanted) ?? 'all');
        const isOwn = passedOn(expr, 0, wanted) === undefined;
        return update(expr, { args, wanted: isOwn ? someOf(expr.type, wanted) : undefined });
      }
      case 'let': {
        const [value, body] = [nth(expr.args, 0), this.#expr(nth(expr.args, 1), wanted)];
        const given = this.#expr(value, this.#of({ id: expr.id, type: value.type }));
        return given === value && body === expr.args[1] ? expr : { ...expr, args: [given, body] };
      }
      case 'subquery': {
        const plan = this.yielding(expr.plan, () => (expr.form === 'scalar' ? wanted : 'all'));
        return update(expr, { plan, args: visit(() => 'all') });
      }
      case 'isNull':
        return update(expr, { args: visit(() => TESTED) });
      case 'coalesce':
        return update(expr, { args: visit(() => united(wanted, TESTED)) });
      default:
        return update(expr, { args: visit(() => (expr.kind === 'case' ? wanted : 'all')) });
    }
  }

  /** For a plan whose outputs are wanted so, by their places. */
  yielding(plan: Plan, wantedOf: (place: number) => Wanted): Plan {
    columnsOf(plan).forEach((column, place) => this.#add(column, wantedOf(place)));
    return this.#plan(plan);
  }

  #scan(node: ScanNode): Plan {
    // The connector's own conditions know columns by their fields.
    const own = new Demands();
    const { keys = [], conditions = [] } = node.first ?? {};
    for (const expr of [...node.filters, ...conditions, ...keys.map((key) => key.expr)])
      own.#expr(expr, 'all');
    const columns = mapItems(node.columns, (column) => {
      const wanted = united(this.#of(column), own.#of({ id: column.field, type: column.type }));
      return update(column, { wanted: someOf(column.type, wanted) });
    });
    return update(node, { columns });
  }

  #assigned<Item extends { readonly column: Column; readonly expr: Expr }>(items: readonly Item[]) {
    return mapItems(items, (item) => {
      const expr = this.#expr(item.expr, this.#of(item.column));
      return expr === item.expr ? item : { ...item, expr };
    });
  }

  #plan(node: Plan): Plan {
    const below = (parent: Plan) => mapInputs(pooled(parent), (input) => this.#plan(input));
    switch (node.kind) {
      case 'scan':
        return this.#scan(node);
      case 'project':
        return below(update(node, { assignments: this.#assigned(node.assignments) }));
      case 'generate':
        return below(update(node, { sets: this.#assigned(node.sets) }));
      case 'join': {
        const condition = this.#expr(node.condition, 'all');
        // The right side may use the left's columns.
        const right = this.#plan(node.right);
        return update(node, { condition, right, left: this.#plan(node.left) });
      }
      case 'unionAll':
        return mapInputs(node, (input) =>
          this.yielding(input, (place) => this.#of(nth(node.columns, place))),
        );
      case 'recursive':
        return mapInputs(node, (input) => this.yielding(input, () => 'all'));
      case 'shared':
        this.#readers.set(node.id, [...(this.#readers.get(node.id) ?? []), node.columns]);
        return node;
      case 'with': {
        const input = this.#plan(node.input);
        const readers = this.#readers.get(node.id) ?? [];
        const definition = this.yielding(node.definition, (place) =>
          readers.map((columns) => this.#of(nth(columns, place))).reduce(united, NOTHING),
        );
        return update(node, { input, definition });
      }
      // An aggregate wants whole values, so that its kept results serve any later query.
      default:
        return below(mapExpressions(node, (expr) => this.#expr(expr, 'all')));
    }
  }
}

export function pruneFields(root: Plan): Plan {
  return new Demands().yielding(root, () => 'all');
}
