/** What crosses between the host and a script, as JSON. Both sides import this file. */
import type { SqlType } from '../../catalog/types.ts';

/** A JavaScript value. What JSON cannot spell is an array that starts with a tag. */
export type Wire =
  | null
  | boolean
  | number
  | string
  | readonly [tag: 'number' | 'bigint' | 'numeric' | 'bytes', text: string]
  | readonly [tag: 'date', milliseconds: number, microseconds: number]
  | readonly [tag: 'list', items: readonly Wire[]]
  | readonly [tag: 'object', keys: readonly string[], values: readonly Wire[]]
  | readonly [tag: 'jsonNull']
  // These only go in, and spare the interpreter a step for each item.
  | readonly [tag: 'plain', value: unknown]
  | readonly [tag: 'json', text: string]
  | readonly [tag: 'bigints', items: readonly (number | string | null)[]]
  // This only comes out.
  | readonly [tag: 'other', description: string];

/** About how many bytes cross at once, so that wide rows do not fill a script's memory. */
export const SLICE_BYTES = 2 ** 19;

/** What a value is taken to weigh besides its characters. */
export const VALUE_BYTES = 32;

export interface Slice {
  readonly rowCount: number;
  readonly columns: readonly Wire[];
}

export type Order =
  | { readonly kind: 'call' | 'callSet'; readonly rowCount: number }
  | {
      readonly kind: 'fold';
      readonly state: SqlType;
      readonly isStrict: boolean;
      /** Empty, for a run that goes on from the one before. */
      readonly starts: readonly (readonly [Wire] | readonly [])[];
      readonly lengths: readonly number[];
    }
  | { readonly kind: 'firstRows' | 'moreRows' };

export interface Thrown {
  readonly text: string;
  readonly stack: string;
  readonly code: string;
}

export interface Outcome {
  /** For a set, how many of the results belong to each call that has ended. */
  readonly counts?: readonly number[];
  readonly thrown?: Thrown;
}

/** All that the driver can ask of the host. A user's code can reach none of it. */
export interface Host {
  /** The next `Slice` of arguments. */
  readonly take: () => string;
  /** A list of results. */
  readonly give: (results: string) => void;
  /** The value, as it would arrive if it were returned and then passed back. */
  readonly settle: (value: string) => string;
  /** Restarts the clock of the time limit. */
  readonly beat: () => void;
}
