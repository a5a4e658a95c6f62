/** What the coordinator asks of workers about a table's columnar copy. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { KeyRange } from '../../../catalog/store/key-value.ts';
import type { RangeView, Timestamp } from '../../../catalog/txn/transaction.ts';
import type { Expr } from '../../../engine/plan/nodes.ts';
import type { Piece } from '../../segments/segment.ts';

/** The name under which workers take the calls below. */
export const COLUMNAR = 'columnar copy';

export interface DeltaPieces {
  readonly rows: readonly Piece[];
  /** Each hides its key in all earlier deltas. */
  readonly retractions: readonly Piece[];
}

/** A whole scan: the kernel spreads it over its own threads. */
export interface CopySplit {
  /** Oldest first. */
  readonly deltas: readonly DeltaPieces[];
  /** The ids of the columns that hold a minus zero. */
  readonly signed: readonly number[];
  /** The rows that the scan is to yield. All are read from here if a segment is damaged. */
  readonly view: RangeView;
  /** The parts of the view that may differ from the copy, which was taken at `since`. */
  readonly changed: readonly KeyRange[];
  readonly since: Timestamp;
  /** Whether any of those changes replaced or deleted a row. */
  readonly removes: boolean;
  /** The filters that the scan has promised to apply. */
  readonly exact: readonly Expr[];
}

export type CopyRequest =
  /** Answers with the `Contents` of what the view has changed since then, or else of all its rows. */
  | {
      readonly kind: 'write';
      readonly table: TableDefinition;
      readonly stem: string;
      readonly view: RangeView;
      readonly change?: { readonly since: Timestamp; readonly removes: boolean };
    }
  /** Answers with how many rows are in only one of the copy and the table. */
  | { readonly kind: 'compare'; readonly table: TableDefinition; readonly split: CopySplit };
