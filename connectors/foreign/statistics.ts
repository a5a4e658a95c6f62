/** Estimates what a source will send, and what it must do for that, from its own statistics. */
import type { FieldStatistics, ScanStatistics } from '../../engine/connector.ts';
import { nth, reference } from '../../engine/plan/build.ts';
import { Estimates, type KnownScan } from '../../engine/plan/estimates.ts';
import type { Expr, JoinNode, Plan } from '../../engine/plan/nodes.ts';
import { sidesOf } from '../../engine/plan/placement/join-sides.ts';
import { sourceOf } from '../../engine/plan/placement/lineage.ts';
import { unwidened } from '../../engine/plan/rules/unwrap-casts.ts';
import {
  allNodes,
  argumentsOf,
  columnsOf,
  expressionsOf,
  inputsOf,
  numberScans,
} from '../../engine/plan/traverse.ts';
import { compared } from './dialect.ts';
import { type Language, unlessRefused } from './language.ts';
import { type RemoteColumn, remoteTableOf } from './remote.ts';

const ROW_COST = 100;
const SEEK_COST = 300;

/** For a column with no statistics. One with an index is worth both joining and grouping by. */
const ROWS_PER_VALUE = 10;
const ROWS_PER_INDEXED_VALUE = 2;

/** A source may be made to look at this many rows or pairs, or at so many for each that it reads. */
const TOLERABLE_WORK = 10_000_000;
const TOLERABLE_WORK_PER_ROW = 20;

/** A source holds the rows of an `IN` in a hash table only while they fit its memory. */
const MAX_HASHED_ROWS = 50_000;

function distinctIn({ distinct, isIndexed }: RemoteColumn, rows: number): number {
  const guess = isIndexed
    ? rows / ROWS_PER_INDEXED_VALUE
    : Math.max(rows / ROWS_PER_VALUE, Math.min(rows, ROWS_PER_VALUE));
  return Math.max(distinct ?? guess, 1);
}

function storedColumn(plan: Plan, key: Expr): RemoteColumn | undefined {
  const source = sourceOf(plan, key);
  return source && nth(remoteTableOf(source.scan).columns, source.field);
}

/** Of a plan over a source's own tables. */
export class RemoteEstimates {
  readonly #plan: Plan;
  readonly #estimates: Estimates;

  constructor(plan: Plan) {
    this.#plan = numberScans(plan);
    const scans = new Map<number, KnownScan>();
    for (const node of allNodes(this.#plan)) {
      if (node.kind !== 'scan') continue;
      const table = remoteTableOf(node);
      const rows = Math.max(table.rows, 1);
      const field = (place: number) => ({
        distinct: distinctIn(nth(table.columns, place), rows),
        mayBeNull: true,
        isClustered: false,
      });
      scans.set(node.id, { rows, rowCost: ROW_COST, isSerial: false, field });
    }
    const evidence = { scans, definitions: new Map<number, Plan>(), counted: () => undefined };
    this.#estimates = new Estimates(this.#plan, evidence);
  }

  get rows(): number {
    return this.#estimates.rows(this.#plan);
  }

  /** A field is the plan's column in that place. */
  describe(): ScanStatistics {
    const { rows } = this;
    const field = (place: number): FieldStatistics => {
      const key = reference(nth(columnsOf(this.#plan), place));
      const column = storedColumn(this.#plan, key);
      return {
        distinct: this.#estimates.groups([key], rows),
        mayBeNull: true,
        isClustered: false,
        seekCost: column?.isIndexed ? SEEK_COST : undefined,
      };
    };
    return { rows: Math.ceil(rows), rowCost: ROW_COST, field };
  }

  /** Whether the source would try so many pairs of rows that we had better join them ourselves. */
  isLaborious(language: Language): boolean {
    let [read, work] = [0, 0];
    for (const node of allNodes(this.#plan)) {
      if (node.kind === 'scan') read += this.#estimates.rows(node);
      if (node.kind === 'join') work += this.#pairsTried(node, language);
      const tested = inputsOf(node).reduce((sum, input) => sum + this.#estimates.rows(input), 0);
      for (const expr of expressionsOf(node)) work += tested * this.#rowsSearched(expr);
    }
    return work > Math.max(TOLERABLE_WORK, read * TOLERABLE_WORK_PER_ROW);
  }

  #rowsSearched(expr: Expr): number {
    const below = argumentsOf(expr).reduce((sum, arg) => sum + this.#rowsSearched(arg), 0);
    if (expr.kind !== 'subquery' || expr.form !== 'any') return below;
    const rows = this.#estimates.rows(expr.plan);
    return below + (rows <= MAX_HASHED_ROWS ? 0 : rows);
  }

  #pairsTried(node: JoinNode, language: Language): number {
    const { type, left, right } = node;
    const seeks = sidesOf(node).keys.some(({ probe, build }) => {
      if (language.joinsBy === 'hash') return true;
      const a = storedColumn(left, compared(unwidened(probe)));
      const b = storedColumn(right, compared(unwidened(build)));
      if (!a || !b || type === 'full') return false;
      const sides = [a, b].map((column) => ({ sql: '', type: column.type, note: { column } }));
      if (!unlessRefused(() => language.native('=', sides))) return false;
      const makesIndex =
        language.joinsBy === 'temporary index' && /inner|left/.test(type) && a.type.kind !== 'text';
      return makesIndex || b.isIndexed || (type === 'inner' && a.isIndexed);
    });
    const rows = (plan: Plan) => this.#estimates.rows(plan);
    return seeks ? rows(node) : rows(left) * rows(right);
  }
}
