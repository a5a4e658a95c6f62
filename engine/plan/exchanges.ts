/**
 * Places exchanges (F1 Query §3.2). Each node delivers its rows in one task, or spread over many in
 * some way, and an exchange goes wherever its parent requires another.
 */
import { nth, project, reference } from './build.ts';
import type { Expr, HashPartitioning, Plan, SharedNode, UnionAllNode } from './nodes.ts';
import { isSorted } from './orderings.ts';
import { Costs } from './placement/costs.ts';
import { dealtOut, orderFreeUnder } from './placement/dealing.ts';
import {
  broadcast,
  BY_CHANCE,
  gather,
  type Placed,
  scatter,
  spreadOf,
  spreadThrough,
} from './placement/distribution.ts';
import { asksTheSame, type Fetched, type Inquiry } from './placement/findings.ts';
import { placeAggregate, placeWindow } from './placement/grouping.ts';
import { placeJoin } from './placement/joins.ts';
import { isPortable, type PlacementContext, type Placer } from './placement/placer.ts';
import { standsAlone } from './placement/sharing.ts';
import { placeLimit, placeSort } from './placement/sorting.ts';
import {
  columnsOf,
  expressionsOf,
  inputsOf,
  mapChildren,
  mapInputs,
  mapSubqueries,
  subqueriesOf,
} from './traverse.ts';

class Placement implements Placer {
  readonly inquiries: Inquiry[] = [];
  readonly ids;
  readonly isDistributed;
  readonly settings;
  readonly capacity;
  readonly estimates;
  readonly definitions;
  readonly findings;
  readonly accepts;
  readonly costs;
  readonly #placed = new Map<Plan, Placed>();
  readonly #orderFree = new Set<Plan>();
  readonly #forks = new Map<Plan, number>();

  constructor(context: PlacementContext) {
    this.ids = context.ids;
    this.isDistributed = context.isDistributed;
    this.settings = context.settings;
    this.capacity = context.capacity;
    this.estimates = context.estimates;
    this.definitions = context.definitions;
    this.findings = context.findings;
    this.accepts = context.accepts;
    this.costs = new Costs(context.estimates, context.capacity);
  }

  place(node: Plan): Placed {
    const placed = this.#placed.get(node) ?? this.#received(node) ?? this.#placeAnew(node);
    this.#placed.set(node, placed);
    return placed;
  }

  placeInput(input: Plan, user: Plan): Placed {
    const parts = [...inputsOf(user).slice(1), ...subqueriesOf(user)];
    const repeated = parts
      .filter((part) => !standsAlone(part, this.definitions))
      .reduce((sum, part) => sum + this.costs.work(part), 0);
    if (repeated <= this.costs.work(input) / this.capacity.workers) {
      const placed = this.place(input);
      return this.#orderFree.has(user) ? dealtOut(placed, input, user, this) : placed;
    }
    // The kernel narrows a subquery's scans by the outer rows, and does so best where it reads those.
    const isPlain = this.isRepeatable(input) && this.estimates.work(input).serial === 0;
    return { plan: isPlain ? this.#repeated(input) : this.whole(input, false) };
  }

  whole(node: Plan, isSpread: boolean): Plan {
    if (!standsAlone(node, this.definitions)) return this.#withWholeParts(node, isSpread);
    if (this.isRepeatable(node) && this.costs.favoursRepeating(node, isSpread))
      return this.#repeated(node);
    const rows = this.estimates.rows(node);
    return (isSpread ? broadcast : gather)(this.place(node), rows);
  }

  over(node: Plan, { plan: input, spread }: Placed): Plan {
    return mapSubqueries(
      mapInputs(node, () => input),
      (part) => this.whole(part, spread !== undefined),
    );
  }

  isRepeatable(node: Plan): boolean {
    if (this.findings.stored.has(node)) return true;
    if (node.kind === 'scan') return !this.estimates.scan(node).isRemote;
    // A join that is repeated is the kernel's own, whatever strategy was asked for.
    if (node.kind === 'join' && this.settings.join_strategy !== 'auto') return false;
    const isPlain = /^(values|shared|filter|project|join|unionAll)$/.test(node.kind);
    if (!isPlain || !expressionsOf(node).every(isPortable)) return false;
    return inputsOf(node).every((input) => this.isRepeatable(input));
  }

  store(node: Plan, partitioning?: HashPartitioning): Placed {
    const known = this.#received(node);
    if (known) return known;
    const { plan: input } = this.place(node);
    this.#ask({ kind: 'store', subject: node, partitioning });
    const fork = this.#forks.get(node) ?? this.ids.next();
    this.#forks.set(node, fork);
    const rows = this.estimates.rows(node);
    const { type, spread } = this.#reading(rows, partitioning);
    return { plan: { kind: 'exchange', type, input, rows, partitioning, fork }, spread };
  }

  fetch(subject: Plan, purpose: string, about: Expr, query: () => Plan): Fetched | undefined {
    const question = { kind: 'fetch', subject, purpose, about } as const;
    for (const [asked, answer] of this.findings.fetched) {
      if (asksTheSame(asked, question)) return answer;
    }
    this.#ask({ ...question, query: query() });
    return undefined;
  }

  /** What runs over and over stays as it is. So does a sort in it, or its order would be lost. */
  #withWholeParts(node: Plan, isSpread: boolean): Plan {
    return mapChildren(node, (child) =>
      child.kind === 'sort' ? this.#withWholeParts(child, isSpread) : this.whole(child, isSpread),
    );
  }

  #ask(inquiry: Inquiry): void {
    if (!this.inquiries.some((other) => asksTheSame(other, inquiry))) this.inquiries.push(inquiry);
  }

  /** Rows that one task can handle are not worth spreading. */
  #reading(rows: number, partitioning?: HashPartitioning) {
    if (partitioning) return { type: 'hash', spread: spreadOf(partitioning) } as const;
    const { isDistributed, capacity } = this;
    if (isDistributed && rows > capacity.taskRows)
      return { type: 'split', spread: BY_CHANCE } as const;
    return { type: 'gather', spread: undefined } as const;
  }

  #received(node: Plan): Placed | undefined {
    const stored = this.findings.stored.get(node);
    if (!stored) return undefined;
    const { type, spread } = this.#reading(stored.rows, stored.partitioning);
    const { fragment } = stored;
    return { plan: { kind: 'receive', type, fragment, columns: columnsOf(node) }, spread };
  }

  #repeated(node: Plan): Plan {
    if (node.kind === 'shared' || this.findings.stored.has(node))
      return broadcast(this.place(node), this.estimates.rows(node));
    return mapInputs(node, (input) => this.#repeated(input));
  }

  #placeAnew(node: Plan): Placed {
    if (node.kind === 'aggregate' || node.kind === 'sort') {
      for (const each of orderFreeUnder(node)) this.#orderFree.add(each);
    }
    switch (node.kind) {
      case 'scan':
        if (!this.isDistributed) return { plan: node };
        return { plan: { ...node, access: { share: 'splits' } }, spread: BY_CHANCE };
      case 'generate':
      case 'filter':
      case 'project': {
        const input = this.placeInput(node.input, node);
        const spread =
          node.kind === 'project' ? spreadThrough(input.spread, node.assignments) : input.spread;
        return { plan: this.over(node, input), spread };
      }
      case 'shared':
        return this.#shared(node);
      case 'unionAll':
        return this.#unionAll(node);
      case 'join':
        return placeJoin(node, this);
      case 'aggregate':
        return placeAggregate(node, this);
      case 'window':
        return placeWindow(node, this);
      case 'sort':
        return placeSort(node, this);
      case 'limit':
        return placeLimit(node, this);
      default:
        return { plan: mapChildren(node, (child) => this.whole(child, false)) };
    }
  }

  #shared({ id, columns }: SharedNode): Placed {
    const definition = this.definitions.get(id);
    if (!definition) throw new Error(`shared rows ${id} have no definition`);
    const { plan, spread } = this.store(definition);
    const sources = columnsOf(definition).map(reference);
    const renamed = columns.map((column, place) => ({ column, expr: nth(sources, place) }));
    return { plan: project(plan, renamed), spread: spreadThrough(spread, renamed) };
  }

  #unionAll(node: UnionAllNode): Placed {
    const { estimates } = this;
    // People expect sorted sides to come one after the other, and spread ones would take turns.
    if (node.inputs.some(isSorted) || !node.inputs.some((input) => this.place(input).spread))
      return { plan: mapInputs(node, (input) => gather(this.place(input), estimates.rows(input))) };
    const plan = mapInputs(node, (input) => scatter(this.place(input), estimates.rows(input)));
    return { plan, spread: BY_CHANCE };
  }
}

/**
 * The same rows, in the order of the tasks that yield them. The plan can run as it is, unless
 * there are inquiries: then it shows what would run if the estimates held.
 */
export function addExchanges(plan: Plan, context: PlacementContext) {
  const placement = new Placement(context);
  return { plan: placement.place(plan).plan, inquiries: placement.inquiries };
}
