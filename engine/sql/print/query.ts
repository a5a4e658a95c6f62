/**
 * Prints a plan as one SQL query.
 *
 * A `SELECT` applies its clauses in a fixed order. A node joins its input's `SELECT` only if its
 * clause comes later than all that are there; otherwise the input becomes a derived table. That
 * keeps a filter from crossing a limit, and keeps inner joins flat for the reader to reorder.
 */
import { isOneRow, nth } from '../../plan/build.ts';
import type {
  AggregateNode,
  Column,
  ColumnId,
  JoinNode,
  Plan,
  ProjectNode,
  GenerateNode,
  RecursiveNode,
  ScanNode,
  ValuesNode,
} from '../../plan/nodes.ts';
import { columnsOf, isCorrelated, reads, subqueriesOf } from '../../plan/traverse.ts';
import { printAggregate, printSortKeys } from './aggregates.ts';
import type { Dialect, Source, Surroundings, Term } from './dialect.ts';
import { printCondition, printExpr, withDigits } from './expressions.ts';
import { perRow, seenByFilter } from './correlation.ts';
import { fieldList } from './kernel-values.ts';

/** A `SELECT` that may still take more clauses. */
interface Select {
  readonly commonTables?: readonly string[];
  readonly from: string;
  /** `from` is a join, and needs parentheses as the right side of another. */
  readonly isJoin?: boolean;
  readonly where?: readonly string[];
  /** In output order. */
  readonly columns: ReadonlyMap<ColumnId, Term>;
  /** Some column is an expression, which later clauses must not repeat. */
  readonly isComputed?: boolean;
  readonly groupBy?: string;
  readonly orderBy?: string;
  readonly limit?: string;
}

function render(select: Select, outputs = [...select.columns.values()].map(({ sql }) => sql)) {
  const { commonTables, from, where, groupBy, orderBy, limit } = select;
  const clauses = [
    commonTables && `WITH ${commonTables.join(', ')}`,
    `SELECT ${fieldList(outputs)} FROM ${from}`,
    where?.length && `WHERE ${where.join(' AND ')}`,
    groupBy && `GROUP BY ${groupBy}`,
    orderBy && `ORDER BY ${orderBy}`,
    limit,
  ];
  return clauses.filter(Boolean).join(' ');
}

function isPlain({ isComputed, orderBy, limit }: Select): boolean {
  return !isComputed && !orderBy && !limit;
}

/** Whether the node's rows leave the query without meeting any others. */
function isOutermost(node: Plan, root: Plan): boolean {
  if (node === root) return true;
  const passesRows = root.kind === 'project' || root.kind === 'with';
  return passesRows && subqueriesOf(root).length === 0 && isOutermost(node, root.input);
}

class Printer {
  #aliases = 0;

  constructor(
    private readonly dialect: Dialect,
    private readonly root: Plan,
  ) {}

  select(node: Plan, outer?: Surroundings): Select {
    const source = this.dialect.source(node);
    if (source) return this.#fromSource(source, columnsOf(node));
    const reshaped = this.dialect.reshape(node, outer);
    if (reshaped !== node) return this.select(reshaped, outer);
    switch (node.kind) {
      case 'scan':
        return this.#scan(node);
      case 'receive':
      case 'exchange':
        throw new Error(`a ${node.kind} has no source to print`);
      case 'values':
        return this.#values(node, outer);
      case 'generate':
        return this.#generate(node, outer);
      case 'window': {
        const input = this.#plain(node.input, outer);
        const around = this.#around(input.columns, outer);
        const calls = node.calls.map(
          (call) => [call.column.id, printAggregate(call, around)] as const,
        );
        return this.#derive({ ...input, columns: new Map([...input.columns, ...calls]) });
      }
      case 'recursive':
        return this.#recursive(node, outer);
      case 'shared':
        return this.#fromTable(`shared${node.id}`, node.columns);
      case 'with': {
        const definition = render(this.select(node.definition, outer));
        const input = this.select(node.input, outer);
        const own = `shared${node.id} AS MATERIALIZED (${definition})`;
        return { ...input, commonTables: [own, ...(input.commonTables ?? [])] };
      }
      case 'filter': {
        const input = this.#plain(node.input, outer);
        const sql = printCondition(
          node.condition,
          this.#around(input.columns, seenByFilter(outer)),
        );
        return { ...input, where: [...(input.where ?? []), sql] };
      }
      case 'project':
        return this.#project(node, outer);
      case 'join':
        return this.#join(node, outer);
      case 'aggregate':
        return this.#aggregate(node, outer);
      case 'unionAll': {
        const sides = node.inputs.map((input) => `(${render(this.select(input, outer))})`);
        return this.#fromSource({ query: sides.join(' UNION ALL ') }, node.columns);
      }
      case 'sort': {
        const input = this.#plain(node.input, outer);
        return { ...input, orderBy: printSortKeys(node.keys, this.#around(input.columns, outer)) };
      }
      case 'limit': {
        const input = this.select(node.input, outer);
        // In a correlated subquery the kernel loses every row to an offset with no limit.
        const count = node.count ?? Number.MAX_SAFE_INTEGER;
        const limit = `LIMIT ${count}${node.offset ? ` OFFSET ${node.offset}` : ''}`;
        const limited = { ...(input.limit ? this.#derive(input) : input), limit };
        const mayLeak = this.dialect.leaksPastLimits && !isOutermost(node, this.root);
        return mayLeak ? this.#sealed(limited) : limited;
      }
    }
  }

  #around(columns: ReadonlyMap<ColumnId, Term>, outer?: Surroundings): Surroundings {
    return {
      dialect: this.dialect,
      isPerRow: outer?.isPerRow,
      isFallible: outer?.isFallible,
      subquery: (plan, around) =>
        render(this.select(plan, isCorrelated(plan) ? perRow(plan, around) : around)),
      column(id) {
        const term = columns.get(id) ?? outer?.column(id);
        if (!term) throw new Error(`column ${id} is not in scope`);
        return term;
      },
    };
  }

  #scan(node: ScanNode): Select {
    const table = this.dialect.table?.(node, `t${++this.#aliases}`);
    if (!table) throw new Error('a scan has no source to print');
    const { from, where, terms } = table;
    return {
      from,
      where,
      columns: new Map(node.columns.map(({ id }, at) => [id, nth(terms, at)])),
    };
  }

  #fromTable(
    table: string,
    columns: readonly (Pick<Term, 'type' | 'digits' | 'note'> & { id: ColumnId })[],
  ): Select {
    const alias = `t${++this.#aliases}`;
    const terms = columns.map(
      ({ id, type, digits, note }, index) =>
        [id, { sql: `${alias}.f${index}`, type, digits, note }] as const,
    );
    return { from: `${table} AS ${alias}`, columns: new Map(terms) };
  }

  #fromSource({ query, digits }: Source, columns: readonly Column[]): Select {
    const narrow = ({ id, type }: Column, at: number) => ({
      id,
      type: withDigits(type, digits?.[at]),
      digits: digits?.[at],
    });
    return this.#fromTable(`(${query})`, columns.map(narrow));
  }

  #derive(select: Select): Select {
    const columns = [...select.columns].map(([id, { type, digits, note }]) => ({
      id,
      type,
      digits,
      note,
    }));
    return this.#fromTable(`(${render(select)})`, columns);
  }

  /** Hides from the reader which columns a limit's rows come from. */
  #sealed(limited: Select): Select {
    const select = this.#derive(limited);
    const hidden = [...select.columns].map(
      ([id, term]) => [id, { ...term, sql: this.dialect.opaque(term) }] as const,
    );
    return this.#derive({ ...select, columns: new Map(hidden) });
  }

  /** The node as no more than `FROM` and `WHERE`. */
  #plain(node: Plan, outer?: Surroundings): Select {
    const select = this.select(node, outer);
    return isPlain(select) ? select : this.#derive(select);
  }

  #values({ columns, rows }: ValuesNode, outer?: Surroundings): Select {
    const around = this.#around(new Map(), outer);
    const cells = rows.map((row) => row.map((cell) => printExpr(cell, around).sql));
    const [first = columns.map(({ type }) => this.dialect.literal(type, null))] = cells;
    if (cells.length <= 1) {
      const query = `SELECT ${fieldList(first)}${cells.length ? '' : ' WHERE false'}`;
      return this.#fromSource({ query }, columns);
    }
    const list = cells.map((row) => `(${row.join(', ') || 'true'})`).join(', ');
    const names = columns.map((_, index) => `f${index}`).join(', ') || 'present';
    return this.#fromSource({ query: `SELECT * FROM (VALUES ${list}) AS v(${names})` }, columns);
  }

  #project({ input: source, assignments }: ProjectNode, outer?: Surroundings): Select {
    let input = this.select(source, outer);
    const picked = assignments.flatMap(({ expr }) =>
      expr.kind === 'column' && input.columns.has(expr.id) ? expr.id : [],
    );
    const onlyPicks = picked.length === assignments.length;
    const repeats = input.isComputed && new Set(picked).size < picked.length;
    // Computing under a limit could fail on a row that the limit drops.
    if (repeats || (!onlyPicks && (input.isComputed || input.limit))) input = this.#derive(input);
    const around = this.#around(input.columns, outer);
    const terms = assignments.map(
      ({ column, expr }) =>
        [
          column.id,
          expr.kind === 'column' ? around.column(expr.id) : printExpr(expr, around),
        ] as const,
    );
    return { ...input, columns: new Map(terms), isComputed: input.isComputed || !onlyPicks };
  }

  /** A side that an outer join pads with NULLs must have its filters applied before the join. */
  #joinSide(node: Plan, canDeferFilters: boolean, outer?: Surroundings): Select {
    const side = this.select(node, outer);
    const fits = isPlain(side) && !side.commonTables && (canDeferFilters || !side.where?.length);
    return fits ? side : this.#derive(side);
  }

  #join(node: JoinNode, outer?: Surroundings): Select {
    const left = this.#joinSide(node.left, node.type !== 'full', outer);
    const isLateral = reads(node.right, node.left);
    const right = isLateral
      ? this.#derive(this.select(node.right, perRow(node.right, this.#around(left.columns, outer))))
      : this.#joinSide(node.right, node.type === 'inner', outer);
    const both = new Map([...left.columns, ...right.columns]);
    const condition = printCondition(node.condition, this.#around(both, outer));
    const other = right.isJoin ? `(${right.from})` : `${isLateral ? 'LATERAL ' : ''}${right.from}`;
    const { from, where: own = [] } = this.dialect.join(node.type, left.from, other, condition);
    const where = [...(left.where ?? []), ...(right.where ?? []), ...own];
    const isFilter = node.type === 'semi' || node.type === 'anti';
    return { from, isJoin: true, where, columns: isFilter ? left.columns : both };
  }

  #aggregate(node: AggregateNode, outer?: Surroundings): Select {
    const input = this.#plain(node.input, outer);
    const around = this.#around(input.columns, outer);
    const columns = new Map<ColumnId, Term>();
    // A column that the select list does not name would shift these positions, so derive at once.
    const groups = node.keys.map(({ column, expr }, index) => {
      const { value, by } = this.dialect.groupKey(printExpr(expr, around));
      columns.set(column.id, value);
      return by ?? index + 1;
    });
    for (const call of node.aggregates) {
      columns.set(call.column.id, printAggregate(call, around, node.step === 'final'));
    }
    const grouped = { ...input, columns, groupBy: groups.join(', ') };
    if (!outer || groups.length > 0 || !this.dialect.losesEmptyAggregates)
      return this.#derive(grouped);
    const outputs = [...[...columns.values()].map(({ sql }) => sql), 'count(*)'];
    return this.#fromTable(
      `(${render(grouped, outputs)})`,
      [...columns].map(([id, { type }]) => ({ id, type })),
    );
  }

  #generate(node: GenerateNode, outer?: Surroundings): Select {
    const { sets, ordinality } = node;
    const input = this.#plain(node.input, outer);
    const around = this.#around(input.columns, outer);
    const added = columnsOf(node).slice(input.columns.size);
    const { expr: first } = nth(sets, 0);
    if (isOneRow(node.input) && sets.length === 1 && first.kind === 'call') {
      const args = first.args.map((arg) => printExpr(arg, around));
      const source = this.dialect.stream(first, args, ordinality !== undefined);
      if (source) return this.#fromSource(source, added);
    }
    // The arrays are computed in a step of their own, since numbering their rows uses them twice.
    const arrays = sets.map(({ column, expr }) => [column.id, printExpr(expr, around)] as const);
    const held = this.#derive({ ...input, columns: new Map([...input.columns, ...arrays]) });
    const items = this.dialect.unnest(
      [...held.columns.values()].slice(input.columns.size),
      ordinality !== undefined,
    );
    const columns = added.map(
      ({ id, type }, place) => [id, { sql: nth(items, place), type }] as const,
    );
    return this.#derive({ ...held, columns: new Map([...held.columns, ...columns]) });
  }

  #recursive({ id, columns, anchor, step, distinct }: RecursiveNode, outer?: Surroundings): Select {
    const sides = [anchor, step].map((side) => {
      const select = this.select(side, outer);
      const terms = [...select.columns.values()];
      return `(${render(
        select,
        terms.map(({ sql }, at) => this.dialect.typed(sql, nth(columns, at).type)),
      )})`;
    });
    const rows = sides.join(distinct ? ' UNION ' : ' UNION ALL ');
    return this.#fromSource(
      { query: `WITH RECURSIVE shared${id} AS (${rows}) SELECT * FROM shared${id}` },
      columns,
    );
  }
}

/** Each column is given its final form inside the `SELECT` that carries the order. */
export function printQuery(plan: Plan, dialect: Dialect): string {
  const select = new Printer(dialect, plan).select(plan);
  const terms = [...select.columns.values()];
  return render(
    select,
    columnsOf(plan).map(({ type }, index) => dialect.output(nth(terms, index), type)),
  );
}
