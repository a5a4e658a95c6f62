/** How a kind of table offers `OPTIMIZE` what a user could give it too: an index or an option. */
import type { Structure, TableDefinition } from '../catalog/schema/objects.ts';
import type { ConnectorContext } from './connector.ts';
import type { Expr, Table } from './plan/nodes.ts';

/** What one template asks of a table. A column's id is its place there. */
export interface Asking {
  /** The conditions of each logged run. */
  readonly runs: readonly (readonly Expr[])[];
  /** The columns that it reads. */
  readonly fields: readonly number[];
  /** How many runs it stands for. */
  readonly weight: number;
}

export interface Design {
  readonly kind: Structure['kind'];
  /** For people. */
  readonly definition: string;
  readonly bytes: number;
  readonly means:
    | { readonly method: string; readonly column: number }
    | { readonly option: string; readonly value: string };
}

/** The work of one template's scan of the table, in rows' worth, without the structure and with it. */
export interface Offer {
  /** Nothing, where an index of the user's does this already. */
  readonly design?: Design;
  readonly before: number;
  readonly after: number;
}

/** Alternatives that the kind has judged to pay, however small the gain on each read. */
export interface Recommendation {
  /** How many reads, and the work of one without any of them. */
  readonly weight: number;
  readonly before: number;
  readonly ways: readonly { readonly design: Design; readonly after: number }[];
}

export interface StructureAdvice {
  /** For each template, the structures that could serve it. */
  readonly offers: readonly (readonly Offer[])[];
  /** For the table as a whole, which includes the reads that are not logged. */
  readonly recommendations: readonly Recommendation[];
}

/** It changes nothing. It goes on offering what `OPTIMIZE` has built, for as long as that pays. */
export type Structures = (
  table: Table<TableDefinition>,
  asked: readonly Asking[],
  context: ConnectorContext,
) => Promise<StructureAdvice>;
