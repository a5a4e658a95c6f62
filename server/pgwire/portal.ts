/** A prepared statement with its parameters, which a client may run a few rows at a time. */
import type { Node } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import type { Field } from '../../catalog/types.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { checkResultType } from '../../engine/session/prepared.ts';
import { isPlainQuery } from '../../engine/session/read-only.ts';
import type { Session } from '../../engine/session/session.ts';
import { Suspended } from '../../engine/session/suspended.ts';
import type { Reader } from '../../engine/session/transaction.ts';
import type { Completion, CopyChannel, ResultOutput } from '../../engine/statements/context.ts';
import { commandComplete, EMPTY_QUERY, PORTAL_SUSPENDED } from './messages.ts';
import type { Outbox } from './outbox.ts';

export interface PortalDefinition {
  readonly name: string;
  readonly statement?: Node;
  readonly parameters: readonly Expr[];
  readonly fields?: readonly Field[];
  readonly binary: readonly boolean[];
}

/** How far a portal has come. */
class Progress implements Reader {
  /** DataRow messages that have been made and not sent. */
  readonly ahead: Uint8Array[] = [];
  rest?: Suspended<Uint8Array>;
  completion?: Completion;
  isAdopted = false;
  isClosed = false;

  async close(): Promise<void> {
    this.isClosed = true;
    this.ahead.length = 0;
    await this.rest?.close();
  }
}

/** The length of at most `limit` messages from the start of `bytes`, and how many those are. */
function measure(bytes: Uint8Array, limit: number): [number, number] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let [end, count] = [0, 0];
  for (; end < bytes.length && count < limit; count++) end += 1 + view.getInt32(end + 1);
  return [end, count];
}

export class Portal {
  #progress: Progress | undefined;

  constructor(
    readonly definition: PortalDefinition,
    private readonly session: Session,
    private readonly outbox: Outbox,
  ) {}

  /** Once the transaction that it ran in has ended. */
  get isClosed(): boolean {
    return this.#progress?.isClosed ?? false;
  }

  /** Whether it is run a few rows at a time, and so holds something until it is closed. */
  get isReading(): boolean {
    return this.#progress?.isAdopted ?? false;
  }

  /** `limit` is the most rows to send, or `Infinity`. */
  async execute(limit: number, copy: CopyChannel, signal: AbortSignal): Promise<void> {
    const { session, outbox } = this;
    const { name, statement, fields } = this.definition;
    if (!statement) return outbox.add(EMPTY_QUERY);
    if (this.#progress) {
      if (fields && (this.#progress.rest ?? this.#progress.completion))
        return this.#send(this.#progress, limit, signal);
      throw sqlError('objectNotInPrerequisiteState', `portal "${name}" cannot be run`);
    }
    const progress = new Progress();
    this.#progress = progress;
    session.journal.onRewind(() => (this.#progress = undefined));
    const run = async (write: ResultOutput['write'], signal: AbortSignal) => {
      const { parameters, binary } = this.definition;
      const output: ResultOutput = {
        format: { kind: 'DataRow', binary },
        begin: (actual) => checkResultType(fields, actual),
        write,
      };
      return (progress.completion = await session.execute(statement, {
        parameters,
        output,
        copy,
        signal,
      }));
    };
    if (limit === Infinity || !fields) {
      return outbox.add(commandComplete(await run((bytes) => outbox.write(bytes, signal), signal)));
    }
    if (isPlainQuery(statement)) {
      const rest: Suspended<Uint8Array> = new Suspended((push) => run(push, rest.signal));
      progress.rest = rest;
    } else {
      // A statement that writes is done whole, however few of its rows are read.
      await run(async (bytes) => void progress.ahead.push(bytes), signal);
    }
    session.transaction.adopt(progress);
    progress.isAdopted = true;
    return this.#send(progress, limit, signal);
  }

  async close(): Promise<void> {
    if (!this.#progress) return;
    this.session.transaction.giveUp(this.#progress);
    await this.#progress.close();
  }

  async #send(progress: Progress, limit: number, signal: AbortSignal): Promise<void> {
    let rowCount = 0;
    while (rowCount < limit) {
      const bytes = progress.ahead.shift() ?? (await progress.rest?.next(signal));
      if (!bytes)
        return this.outbox.add(
          commandComplete({ command: progress.completion?.command ?? '', rowCount }),
        );
      const [end, count] = measure(bytes, limit - rowCount);
      if (end < bytes.length) progress.ahead.unshift(bytes.subarray(end));
      rowCount += count;
      await this.outbox.write(bytes.subarray(0, end), signal);
    }
    this.outbox.add(PORTAL_SUSPENDED);
  }
}
