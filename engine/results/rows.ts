/** Lays a batch out as text, row by row, for the formats that are text. */
import type { Batch, Value } from '../../catalog/values/value.ts';

export interface RowLayout {
  /** For each column, what comes before its value, and how the value is written. */
  readonly cells: readonly { prefix: string; format: (value: Value) => string }[];
  readonly open: string;
  readonly close: string;
}

const encoder = new TextEncoder();

/** The bytes have a buffer to themselves, which can be transferred to another thread. */
export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function formatRows({ cells, open, close }: RowLayout, batch: Batch): string {
  let text = '';
  for (let row = 0; row < batch.rowCount; row++) {
    text += open;
    for (let column = 0; column < cells.length; column++) {
      const { prefix, format } = cells[column]!;
      text += prefix + format(batch.columns[column]![row] as Value);
    }
    text += close;
  }
  return text;
}
