/** Plans and expressions as people read them. */
import { fullTypeName } from '../../catalog/types.ts';
import { formatValue } from '../../catalog/values/format.ts';
import type { TextSettings } from '../../catalog/values/value.ts';
import { conjuncts, nth } from './build.ts';
import type { Fragment } from './fragments.ts';
import type {
  AggregateCall,
  Assignment,
  ColumnId,
  Expr,
  Partitioning,
  Plan,
  ScanNode,
  SortKey,
} from './nodes.ts';
import { allNodes, columnsOf, inputsOf, subqueriesOf } from './traverse.ts';
import { describeWanted } from './wanted.ts';

const MAX_LISTED_VALUES = 10;

const OPERATORS: Readonly<Partial<Record<string, string>>> = {
  '~~': 'LIKE',
  '!~~': 'NOT LIKE',
  '~~*': 'ILIKE',
  '!~~*': 'NOT ILIKE',
  distinct: 'IS DISTINCT FROM',
  notDistinct: 'IS NOT DISTINCT FROM',
};

type Names = (id: ColumnId) => string;

function nameIn(signature: string): string {
  return signature.slice(0, signature.lastIndexOf('(')).replace(/^::?/, '');
}

export function describeExpr(expr: Expr, names: Names, settings: TextSettings): string {
  if (expr.kind === 'column') return names(expr.id);
  if (expr.kind === 'literal') {
    if (expr.value === null || expr.type.kind === 'bool') return String(expr.value).toUpperCase();
    const text = formatValue(expr.type, expr.value, settings);
    return /^(int\d|float|numeric|quotient)/.test(expr.type.kind) ? text : `'${text}'`;
  }
  const namesIn = (place: number): Names =>
    expr.kind === 'let' && place > 0 ? (id) => (id === expr.id ? 'value' : names(id)) : names;
  const args = expr.args.map((arg, place) => describeExpr(arg, namesIn(place), settings));
  const [first, ...rest] = args;
  const infix = (operator: string) => `(${args.join(` ${OPERATORS[operator] ?? operator} `)})`;
  switch (expr.kind) {
    case 'call': {
      const name = nameIn(expr.signature);
      const [record, place] = expr.args;
      if (name === 'field' && record?.type.kind === 'record' && place?.kind === 'literal')
        return `${first ? `${first}.` : ''}${nth(record.type.fields, place.value as number).name}`;
      if (!/^\w/.test(name) && args.length === 2) return infix(name);
      return `${name}(${args.join(', ')})${describeWanted(expr.type, expr.wanted)}`;
    }
    case 'cast':
      return `${first}::${fullTypeName(expr.type)}`;
    case 'compare':
      return infix(expr.operator);
    case 'and':
    case 'or':
      return infix(expr.kind.toUpperCase());
    case 'not':
      return `NOT ${first}`;
    case 'isNull':
      return `(${first} IS NULL)`;
    case 'in': {
      const more = rest.length > MAX_LISTED_VALUES ? `, … ${rest.length} in all` : '';
      return `(${first} IN (${rest.slice(0, MAX_LISTED_VALUES).join(', ')}${more}))`;
    }
    case 'subquery':
      if (expr.form === 'any') return `(${first} ${expr.operator} ANY subquery)`;
      return expr.form === 'exists' ? 'EXISTS subquery' : 'subquery';
    case 'case':
    case 'coalesce':
    case 'let':
      return `${expr.kind}(${args.join(', ')})`;
  }
}

export interface ExplainContext {
  readonly settings: TextSettings;
  /** What the connector says it will read. */
  scanSummary(scan: ScanNode): string | undefined;
  /** The number that a fragment is shown under. */
  numberOf(fragment: number): number;
}

function isPick({ expr }: Assignment): boolean {
  return expr.kind === 'column';
}

class Describer {
  readonly #names: Map<ColumnId, string>;

  constructor(
    root: Plan,
    private readonly context: ExplainContext,
  ) {
    this.#names = new Map(
      allNodes(root)
        .flatMap(columnsOf)
        .map(({ id, name }) => [id, name]),
    );
  }

  lines(node: Plan, depth: number): string[] {
    // Below the top, a projection that only drops or renames columns says little.
    const onlyPicks = node.kind === 'project' && node.assignments.every(isPick);
    if (onlyPicks && depth > 1) return this.lines(node.input, depth);
    const indent = '  '.repeat(depth);
    const subqueries = subqueriesOf(node).flatMap((plan) => [
      `${indent}  Subquery`,
      ...this.lines(plan, depth + 2),
    ]);
    const inputs = inputsOf(node).flatMap((input) => this.lines(input, depth + 1));
    return [indent + this.#describe(node), ...subqueries, ...inputs];
  }

  sending(partitioning?: Partitioning): string[] {
    if (!partitioning) return [];
    if (partitioning.kind === 'run') return ['  Send a sorted run'];
    const into = `  Send ${partitioning.count} partitions by ${partitioning.kind} of`;
    if (partitioning.kind === 'range') return [`${into} ${this.#sortKeys(partitioning.keys)}`];
    const { keys, heavy = [] } = partitioning;
    const scattered = heavy.length > 0 ? `; heavy keys scattered: ${heavy.length}` : '';
    return [`${into} ${keys.map((key) => this.#expr(key)).join(', ')}${scattered}`];
  }

  #expr(expr: Expr, names: Names = (id) => this.#names.get(id) ?? 'value'): string {
    return describeExpr(expr, names, this.context.settings);
  }

  #condition(condition: Expr, names?: Names): string {
    const parts = conjuncts(condition).map((part) => this.#expr(part, names));
    return parts.map((part) => part.replace(/^\((.*)\)$/, '$1')).join(' AND ');
  }

  #assignments(assignments: readonly Assignment[]): string {
    return assignments.map(({ expr }) => this.#expr(expr)).join(', ');
  }

  #sortKeys(keys: readonly SortKey[]): string {
    return keys.map((key) => this.#expr(key.expr) + (key.descending ? ' DESC' : '')).join(', ');
  }

  #aggregate({ signature, args, distinct, filter }: AggregateCall): string {
    const list = args.map((arg) => this.#expr(arg)).join(', ') || '*';
    const only = filter ? ` FILTER (${this.#condition(filter)})` : '';
    return `${nameIn(signature)}(${distinct ? 'DISTINCT ' : ''}${list})${only}`;
  }

  #scan(node: ScanNode): string {
    const { table, columns, filters, access: { share, lookup, hints = [] } = {} } = node;
    const pushed = filters.slice(0, filters.length - (node.advisory ?? 0));
    const nameOf = (field: number) => nth(table.fields, field).name;
    const list = (parts: readonly Expr[]) =>
      parts.map((each) => this.#condition(each, nameOf)).join(' AND ');
    return [
      `Scan ${table.connector} ${table.name} (${columns.map(({ name, type, wanted }) => name + describeWanted(type, wanted)).join(', ')})`,
      pushed.length > 0 && `pushed: ${list(pushed)}`,
      hints.length > 0 && `from the join: ${list(hints)}`,
      lookup && `lookup by ${nameOf(lookup.field)}`,
      typeof share === 'object' && `shared by ranges of ${nameOf(share.field)}`,
      this.context.scanSummary(node),
      table.parts && `cached parts: ${table.parts.names.length}`,
    ]
      .filter(Boolean)
      .join('; ');
  }

  #describe(node: Plan): string {
    switch (node.kind) {
      case 'scan':
        return this.#scan(node);
      case 'values':
        return `Values: ${node.rows.length} ${node.rows.length === 1 ? 'row' : 'rows'}`;
      case 'generate':
        return `Generate ${this.#assignments(node.sets)}`;
      case 'window':
        return `Window ${node.calls.map((call) => this.#aggregate(call)).join(', ')}`;
      case 'recursive':
        return `Recursive union${node.distinct ? '' : ' all'}`;
      case 'filter':
        return `Filter ${this.#condition(node.condition)}`;
      case 'project':
        return `Project ${this.#assignments(node.assignments)}`.trim();
      case 'join': {
        const condition = this.#condition(node.condition);
        const words = ['Join', node.type, node.strategy && `(${node.strategy})`];
        return [...words, condition && `on ${condition}`].filter(Boolean).join(' ');
      }
      case 'aggregate': {
        const calls = node.aggregates.map((call) => this.#aggregate(call)).join(', ');
        const keys = node.keys.length > 0 && `by ${this.#assignments(node.keys)}`;
        const words = ['Aggregate', node.step, node.method && '(in stream)', calls, keys];
        const level = node.level === undefined ? '' : `; shredded level ${node.level}`;
        return words.filter(Boolean).join(' ') + level;
      }
      case 'sort': {
        const method = node.presorted ? `ovc, ${node.presorted} presorted` : node.method;
        return `Sort ${method ? `(${method}) ` : ''}${this.#sortKeys(node.keys)}`;
      }
      case 'limit':
        return `Limit ${node.count ?? 'all'}${node.offset ? ` offset ${node.offset}` : ''}`;
      case 'unionAll':
        return 'Union all';
      case 'with':
        return `With ${node.name}`;
      case 'shared':
        return `Read ${node.name}`;
      case 'exchange':
        return `Exchange ${node.type}`;
      case 'receive':
        return `Receive ${node.type} from fragment ${this.context.numberOf(node.fragment)}`;
    }
  }
}

/** One line a node, indented under its parent. */
export function explainFragment({ plan, partitioning }: Fragment, context: ExplainContext) {
  const describer = new Describer(plan, context);
  return [...describer.sending(partitioning), ...describer.lines(plan, 1)];
}
