/**
 * What placement would like to know, and what has been found out (Procella §3.6.2). A plan is
 * placed on estimates, its inquiries are answered by running parts of it, and it is placed again.
 */
import type { Value } from '../../../catalog/values/value.ts';
import { sameExpr } from '../equality.ts';
import type { AggregateNode, Expr, HashPartitioning, Plan } from '../nodes.ts';

/** Run a subplan, keep its rows in an exchange, and count them. */
export interface StoreInquiry {
  readonly kind: 'store';
  readonly subject: Plan;
  readonly partitioning?: HashPartitioning;
}

/** Run a small query about a subplan, and bring its rows to the coordinator. */
export interface FetchInquiry {
  readonly kind: 'fetch';
  readonly subject: Plan;
  /** These two tell it from the others on that subject. `EXPLAIN ANALYZE` shows the first. */
  readonly purpose: string;
  readonly about: Expr;
  readonly query: Plan;
}

export type Inquiry = StoreInquiry | FetchInquiry;

type Question = StoreInquiry | Omit<FetchInquiry, 'query'>;

/** A subplan is stored once, however it is partitioned. */
export function asksTheSame(a: Question, b: Question): boolean {
  if (a.subject !== b.subject) return false;
  if (a.kind === 'store' || b.kind === 'store') return a.kind === b.kind;
  return a.purpose === b.purpose && sameExpr(a.about, b.about);
}

export interface StoredRows {
  readonly fragment: number;
  readonly rows: number;
  readonly partitioning?: HashPartitioning;
}

/** A query's rows, column by column. */
export type Fetched = readonly (readonly Value[])[];

/** Subplans are known by identity, so the plan must not be rebuilt between rounds. */
export interface Findings {
  readonly stored: Map<Plan, StoredRows>;
  readonly fetched: Map<FetchInquiry, Fetched>;
  /** Each aggregate that has been split, as a final step over a partial one. */
  readonly halves: Map<AggregateNode, AggregateNode>;
}

export function noFindings(): Findings {
  return { stored: new Map(), fetched: new Map(), halves: new Map() };
}
