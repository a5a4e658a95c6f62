/**
 * How rows get from the tasks of one fragment to those of the next. Each attempt at a task sends to
 * a location of its own, so it can be repeated or raced, and the coordinator names to receivers
 * only the parts of attempts that finished. A sender never waits for a receiver, so no fork can
 * deadlock (F1 Query §3.3).
 */
import type { Address } from '../../catalog/cluster/members.ts';
import type { Field } from '../../catalog/types.ts';
import type { KernelQuery, TaskContext } from '../worker-connector.ts';

export type Location = string;

/** Where other processes can get a part: from the member that made it, until `location` is dropped. */
export interface Origin {
  readonly holder: string;
  readonly address: Address;
  readonly location: Location;
}

/** Some of the rows of one partition. Only the exchange that made it knows what `name` means. */
export interface Part {
  readonly partition: number;
  readonly name: string;
  readonly bytes?: number;
  readonly origin?: Origin;
  /** It is in the object store, where any process finds it. */
  readonly isDurable?: boolean;
}

export interface Sent {
  readonly rows: number;
  readonly parts: readonly Part[];
}

export interface Exchanges {
  /** So are all the parts that are sent to its locations. */
  readonly isDurable?: boolean;
  /** These two are the coordinator's. Dropping a location drops all that was sent to it. */
  allocate(): Location;
  drop(location: Location): Promise<void>;

  /** With `isPartitioned`, the query has one more column, which is each row's partition. */
  send(
    rows: { readonly query: KernelQuery; readonly fields: readonly Field[] },
    to: { readonly location: Location; readonly isPartitioned: boolean },
    task: TaskContext,
  ): Promise<Sent>;
  /** The parts' rows, one part after another. */
  receive(
    parts: readonly Part[],
    fields: readonly Field[],
    task: TaskContext,
  ): Promise<KernelQuery>;

  /** A sorted run has a format of its own. `write` fills a local file, and returns its rows. */
  sendRun(location: Location, write: (path: string) => Promise<number>): Promise<Sent>;
  /** Local files that hold the runs until the task ends. */
  receiveRuns(parts: readonly Part[], task: TaskContext): Promise<string[]>;
}
