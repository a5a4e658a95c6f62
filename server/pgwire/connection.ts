/** A connection once its user is known: reads one message after another, and answers each. */
import { setMaxListeners } from 'node:events';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { type SqlError, sqlError, toSqlError, unsupported } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Engine } from '../../engine/coordinator.ts';
import { Session } from '../../engine/session/session.ts';
import { type Settings, showSetting } from '../../engine/settings.ts';
import type { CopyChannel } from '../../engine/statements/context.ts';
import { logFault } from '../log.ts';
import { Fatal, Fields, type Inbox, type Message, violation } from './inbox.ts';
import { COPY_DONE, copyResponse, parameterStatus, READY_FOR_QUERY, report } from './messages.ts';
import type { Outbox } from './outbox.ts';
import { Queries } from './queries.ts';

const MAX_LARGE_MESSAGE_BYTES = 256 * 2 ** 20;
const MAX_SMALL_MESSAGE_BYTES = 10_000;
const COPY_PIECE_BYTES = 2 ** 18;

/** What a step keeps beside its messages: a portal, its parameters, and the way to undo them. */
const STEP_OVERHEAD_BYTES = 2048;

/** A long pipeline of statements that need no worker must not keep other clients waiting. */
const MESSAGES_PER_TURN = 256;

/** The settings whose values a client is told at the start, and whenever they change. */
const REPORTED = [
  'application_name',
  'client_encoding',
  'DateStyle',
  'default_transaction_read_only',
  'dialect',
  'in_hot_standby',
  'integer_datetimes',
  'IntervalStyle',
  'server_encoding',
  'server_version',
  'standard_conforming_strings',
  'TimeZone',
];

function limitOf(type: string): number | undefined {
  if ('QPBFd'.includes(type)) return MAX_LARGE_MESSAGE_BYTES;
  return 'DECHSXcf'.includes(type) ? MAX_SMALL_MESSAGE_BYTES : undefined;
}

function newController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

export class Connection {
  readonly #session: Session;
  readonly #queries: Queries;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  /** Stops the message that is being answered. */
  #work = newController();
  #isBusy = false;
  /** After an error in the extended protocol, until the next Sync. */
  #isSkipping = false;
  #idleTimer: { timer: NodeJS.Timeout; limit: number; isIdle: boolean } | undefined;
  /** The client has been told that we are ready, and the timer is running for it. */
  #isAwaited = false;
  #reported: Settings | undefined;

  /** When `life` is aborted the connection ends, with the reason as its last message. */
  constructor(
    engine: Engine,
    { inbox, outbox }: { inbox: Inbox; outbox: Outbox },
    user: ObjectId,
    settings: Settings,
    private readonly life: AbortController,
  ) {
    this.#inbox = inbox;
    this.#outbox = outbox;
    this.#session = new Session(engine, user, settings, {
      notify: (notice) => outbox.add(report(notice.severity, notice)),
      mark: () => outbox.mark(),
    });
    this.#queries = new Queries(this.#session, outbox, (signal) => this.#copyChannel(signal));
    life.signal.addEventListener('abort', () => this.#work.abort(life.signal.reason));
  }

  get id(): number {
    return this.#session.state.id;
  }

  /** Does nothing between statements. */
  cancel(): void {
    if (this.#isBusy)
      this.#work.abort(sqlError('queryCanceled', 'canceling statement due to user request'));
  }

  /** Returns when the client says goodbye, and throws what else ends the connection. */
  async serve(): Promise<void> {
    const { signal } = this.life;
    try {
      this.#ready();
      for (let count = 1; ; count++) {
        if (this.#outbox.isFull) await this.#outbox.makeRoom(signal);
        if (count % MESSAGES_PER_TURN === 0) await yieldToEventLoop();
        let message: Message | number;
        while (typeof (message = this.#inbox.poll(limitOf)) === 'number')
          await this.#inbox.arrival(message, signal);
        signal.throwIfAborted();
        this.#isAwaited = false;
        if (message.type === 'X') return;
        if (message.type === 'S') this.#isSkipping = false;
        // In a block, a Sync has nothing to commit.
        if (message.type === 'S' && this.#session.transaction.status !== 'implicit') this.#ready();
        else if (!this.#isSkipping) await this.#answer(message);
      }
    } finally {
      clearTimeout(this.#idleTimer?.timer);
      await this.#session
        .close()
        .catch((error: unknown) => logFault('ending a session failed', error));
    }
  }

  async #answer(message: Message): Promise<void> {
    const { type } = message;
    // The rest of a COPY that has failed.
    if ('dcf'.includes(type)) return;
    if (type === 'H') return this.#outbox.flush();
    const endsExchange = 'QSF'.includes(type);
    if (this.#work.signal.aborted) this.#work = newController();
    this.#isBusy = true;
    try {
      await this.#run(message, this.#work.signal);
    } catch (thrown) {
      this.life.signal.throwIfAborted();
      if (thrown instanceof Fatal) throw thrown;
      this.#reportError(toSqlError(thrown));
      this.#isSkipping = !endsExchange;
    } finally {
      this.#isBusy = false;
    }
    if (endsExchange) this.#ready();
  }

  #run(message: Message, signal: AbortSignal): Promise<void> {
    const session = this.#session;
    switch (message.type) {
      case 'Q':
        return this.#queries.simple(message.body, signal);
      case 'S':
        return session.step((inTime) => session.commitImplicit(inTime), signal);
      case 'F':
        return session.step(() => Promise.reject(unsupported('the function call message')), signal);
      default: {
        const messages = this.#upToExecute(message);
        const bytes = messages.reduce((sum, { body }) => sum + body.length, STEP_OVERHEAD_BYTES);
        return session.step(this.#queries.extended(messages), signal, bytes);
      }
    }
  }

  /** A Bind, with the Describe and Execute that have arrived after it. They make one step. */
  #upToExecute(first: Message): Message[] {
    const messages = [first];
    for (const type of first.type === 'B' ? ['D', 'E'] : []) {
      const next = this.#inbox.nextType === type ? this.#inbox.poll(limitOf) : 0;
      if (typeof next !== 'number') messages.push(next);
    }
    return messages;
  }

  #reportError(error: SqlError): void {
    if (error.code.startsWith('XX')) logFault('a statement failed', error);
    this.#outbox.add(report('ERROR', error));
    this.#outbox.flush();
  }

  #ready(): void {
    const { state, transaction, journal } = this.#session;
    const { settings } = state;
    if (settings !== this.#reported) {
      for (const name of REPORTED) {
        const value = showSetting(settings, name);
        const isKnown = this.#reported && showSetting(this.#reported, name) === value;
        if (!isKnown) this.#outbox.add(parameterStatus(name, value));
      }
      this.#reported = settings;
    }
    journal.abandon();
    const isIdle = transaction.status === 'implicit';
    if (isIdle) this.#queries.forgetPortals();
    this.#outbox.add(READY_FOR_QUERY[transaction.status]);
    this.#outbox.flushSoon();
    const limit = isIdle
      ? settings.idle_session_timeout
      : settings.idle_in_transaction_session_timeout;
    this.#isAwaited = true;
    const last = this.#idleTimer;
    if (last?.limit === limit && last.isIdle === isIdle) return void last.timer.refresh();
    // A timer that is kept costs less than one for each transaction.
    if (limit === 0) return void (this.#isAwaited = false);
    clearTimeout(last?.timer);
    const condition = isIdle ? 'idleSessionTimeout' : 'idleInTransactionTimeout';
    const message = `terminating connection due to idle-${isIdle ? 'session' : 'in-transaction'} timeout`;
    const expire = () => this.#isAwaited && this.life.abort(sqlError(condition, message));
    this.#idleTimer = { timer: setTimeout(expire, limit), limit, isIdle };
  }

  #copyChannel(signal: AbortSignal): CopyChannel {
    const outbox = this.#outbox;
    return {
      receive: (columnCount) => this.#receiveCopy(columnCount, signal),
      async send(columnCount, produce) {
        outbox.add(copyResponse('out', columnCount));
        const result = await produce((bytes) => outbox.write(bytes, signal));
        outbox.add(COPY_DONE);
        return result;
      },
    };
  }

  /** Clients send a message for each row, so rows are gathered into larger pieces. */
  async *#receiveCopy(columnCount: number, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    this.#outbox.add(copyResponse('in', columnCount));
    this.#outbox.flush();
    let pieces: Buffer[] = [];
    let size = 0;
    for (;;) {
      const { type, body } = await this.#inbox.message(limitOf, signal);
      if (type === 'f')
        throw sqlError('queryCanceled', `COPY from stdin failed: ${new Fields(body).string()}`);
      if (type === 'H' || type === 'S') continue;
      if (type !== 'd' && type !== 'c')
        throw violation(`unexpected message type "${type}" during COPY from stdin`);
      if (type === 'c') break;
      pieces.push(body);
      size += body.length + 1;
      if (size < COPY_PIECE_BYTES) continue;
      yield Buffer.concat(pieces);
      [pieces, size] = [[], 0];
    }
    yield Buffer.concat(pieces);
  }
}
