/** What a task and its interpreter's thread say to each other. All of it is plain data. */
import type { MessagePort } from 'node:worker_threads';
import type { ErrorFields } from '../../catalog/errors.ts';
import type { SqlType } from '../../catalog/types.ts';
import type { Batch, TextSettings, Value } from '../../catalog/values/value.ts';
import type { Runs, ScriptLimits } from '../sql/functions/bodies.ts';

export interface Script {
  readonly name: string;
  readonly body: string;
  readonly parameters: readonly { readonly name?: string; readonly type: SqlType }[];
  /** For a set, of one row. */
  readonly result: SqlType;
  readonly returnsSet: boolean;
  /** The name of a set's one column. */
  readonly column?: string;
  readonly isStrict: boolean;
  readonly settings: TextSettings;
  readonly limits: ScriptLimits;
}

export type Work =
  | { readonly kind: 'compile' }
  /** It goes on with the call that `firstRows` began, and with that call's clock. */
  | { readonly kind: 'moreRows' }
  | { readonly kind: 'call' | 'firstRows'; readonly args: Batch }
  | { readonly kind: 'fold'; readonly runs: Runs };

/** Work gets one reply each, in order. A script is sent with the first work for its number. */
export type Request =
  | {
      readonly kind: 'work';
      readonly number: number;
      readonly script?: Script;
      readonly work: Work;
    }
  | { readonly kind: 'forget' };

export interface Results {
  readonly values: Value[];
  /** For a set that is read in parts. */
  readonly isLast?: boolean;
}

export type Reply = Results | { readonly error: ErrorFields };

export interface ThreadData {
  readonly port: MessagePort;
  /** Counts the replies, to wake a task that sleeps. */
  readonly replies: Int32Array;
  /** When the running call began, by `process.hrtime`. Zero while none is running. */
  readonly callStart: BigInt64Array;
}
