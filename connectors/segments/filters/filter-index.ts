/** An index, as far as its filters depend on it. */
import type { ColumnDefinition, ObjectId } from '../../../catalog/schema/objects.ts';

export interface FilterIndex {
  readonly id: ObjectId;
  readonly method: string;
  readonly column: ColumnDefinition;
  /** Those that were given, each of which its method has accepted. */
  readonly options?: Readonly<Record<string, string>>;
}
