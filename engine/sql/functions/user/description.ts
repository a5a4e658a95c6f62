/**
 * A call of a user's function carries all that is needed to run it, inside its signature. So a
 * worker needs no catalog, and what is cached by plan is not found again once the function changes.
 */
import type { Layout } from '../../../../catalog/schema/messages.ts';
import type { ForeignOptions } from '../../../../catalog/schema/objects.ts';
import type { Volatility } from '../../../../catalog/schema/routines.ts';
import { deserialize, serialize } from '../../../../catalog/serial.ts';
import type { Field, SqlType } from '../../../../catalog/types.ts';
import type { Transitions } from '../bodies.ts';

interface Described {
  readonly name: string;
  /** The arguments have just these types. A table comes as an array of records. A name may be empty. */
  readonly parameters: readonly Field[];
  /** For a set, the type of one row. */
  readonly result: SqlType;
}

/** A scalar or table function in a language other than SQL. */
export interface UserFunction extends Described {
  readonly kind: 'function';
  readonly language: string;
  readonly body: string;
  /** The second string after `AS`. */
  readonly symbol?: string;
  readonly returnsSet: boolean;
  /** The name of a set's one column, where that is not the function's own. */
  readonly column?: string;
  readonly strict: boolean;
  /** This call takes a state and an array of rows, and applies the function to each in turn. */
  readonly isFold?: boolean;
  readonly volatility: Volatility;
  /** As `COST` declared it. */
  readonly cost?: number;
  readonly options: Readonly<Record<string, string>>;
  /** What `SET server` named, as it is now. Its options may hold a secret. */
  readonly server?: {
    readonly name: string;
    readonly wrapper: string;
    readonly options: ForeignOptions;
  };
}

/** It gives its state. Its final function is an ordinary call on that. */
export interface UserAggregate extends Described {
  readonly kind: 'aggregate';
  readonly transitions: Transitions;
}

/** The cast from `bytea` to a loaded message's type. */
export interface MessageDecoder extends Described {
  readonly kind: 'decoder';
  readonly layout: Layout;
  /** Bytes that are no such message give NULL. */
  readonly isSafe: boolean;
}

export type Description = UserFunction | UserAggregate | MessageDecoder;

/** No built-in function's signature starts so, whatever the user's is called. */
const MARK = '::';

/** Not to be shown, beyond the name before its last parenthesis. */
export function signatureOf(description: Description): string {
  return `${MARK}${description.name}(${Buffer.from(serialize(description)).toString('base64url')})`;
}

export function isUserSignature(signature: string): boolean {
  return signature.startsWith(MARK);
}

/** Nothing, for a built-in function. */
export function descriptionOf(signature: string): Description | undefined {
  if (!isUserSignature(signature)) return undefined;
  return deserialize(Buffer.from(signature.slice(signature.lastIndexOf('(') + 1, -1), 'base64url'));
}
