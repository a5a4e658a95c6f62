/**
 * Caps each server's connections over all threads. Every open connection has a permit, which the
 * coordinator gives out in the order of asking. Threads hear who is waiting, and make room.
 */
import { randomUUID } from 'node:crypto';
import { BroadcastChannel, threadId, type Worker } from 'node:worker_threads';

interface Claim {
  readonly ticket: string;
  readonly thread: number;
  readonly cap: number;
  readonly since: number;
}

/** A server goes by its `keyOf`. */
type Message = { readonly server: string } & (
  | { readonly kind: 'ask'; readonly claim: Claim }
  /** Gives up a permit, or the wait for one. */
  | { readonly kind: 'return'; readonly ticket: string }
  | { readonly kind: 'grant'; readonly ticket: string }
  | { readonly kind: 'queue'; readonly first?: Claim }
  | { readonly kind: 'forget' }
);

function listen(name: string, receive: (message: Message) => void) {
  const channel = new BroadcastChannel(name);
  let isOpen = true;
  channel.onmessage = (event) => receive((event as { data: Message }).data);
  return {
    post: (message: Message) => void (isOpen && channel.postMessage(message)),
    close() {
      isOpen = false;
      channel.close();
    },
  };
}

/** On the coordinator. It must be there before any worker is. */
export class PermitOffice {
  readonly channelName = randomUUID();
  readonly #channel = listen(this.channelName, (message) => this.#receive(message));
  readonly #servers = new Map<string, { held: Claim[]; waiting: Claim[] }>();

  /** A thread's connections end with it. */
  readonly #watch = (worker: Worker) => {
    const dead = worker.threadId;
    worker.once('exit', () => {
      for (const server of this.#servers.keys())
        this.#update(server, ({ thread }) => thread !== dead);
    });
  };

  constructor() {
    process.on('worker', this.#watch);
  }

  async close(): Promise<void> {
    process.off('worker', this.#watch);
    this.#channel.close();
  }

  #receive(message: Message): void {
    if (message.kind === 'ask') this.#update(message.server, () => true, message.claim);
    if (message.kind === 'return')
      this.#update(message.server, ({ ticket }) => ticket !== message.ticket);
  }

  #update(server: string, stays: (claim: Claim) => boolean, added?: Claim): void {
    const before = this.#servers.get(server) ?? { held: [], waiting: [] };
    const [held, waiting] = [before.held.filter(stays), before.waiting.filter(stays)];
    if (added) waiting.push(added);
    for (let next; (next = waiting[0]) && held.length < next.cap; waiting.shift()) {
      held.push(next);
      this.#channel.post({ kind: 'grant', server, ticket: next.ticket });
    }
    if (waiting.length + before.waiting.length > 0)
      this.#channel.post({ kind: 'queue', server, first: waiting[0] });
    if (held.length > 0) this.#servers.set(server, { held, waiting });
    else this.#servers.delete(server);
  }
}

/** One thread's dealings with the office. */
export class Permits {
  readonly #channel;
  readonly #asked = new Map<string, () => void>();
  readonly #firsts = new Map<string, Claim | undefined>();

  /** `onUnwanted` is told of a server whose idle connections should be closed: one, or all. */
  constructor(channelName: string, onUnwanted: (server: string, all: boolean) => void) {
    this.#channel = listen(channelName, (message) => {
      const { server } = message;
      if (message.kind === 'grant') this.#asked.get(message.ticket)?.();
      if (message.kind === 'forget') onUnwanted(server, true);
      if (message.kind !== 'queue') return;
      this.#firsts.set(server, message.first);
      if (this.othersWaitMs(server) !== undefined) onUnwanted(server, false);
    });
  }

  /** Returns what gives up the permit, or the wait for it. */
  ask(server: string, cap: number, onGrant: () => void): () => void {
    const claim = { ticket: randomUUID(), thread: threadId, cap, since: Date.now() };
    this.#asked.set(claim.ticket, onGrant);
    this.#channel.post({ kind: 'ask', server, claim });
    return () => {
      if (this.#asked.delete(claim.ticket))
        this.#channel.post({ kind: 'return', server, ticket: claim.ticket });
    };
  }

  /** If another thread is first in line: how long it has waited. */
  othersWaitMs(server: string): number | undefined {
    const first = this.#firsts.get(server);
    return first && first.thread !== threadId ? Date.now() - first.since : undefined;
  }

  /** Has the other threads close their idle connections to the server. */
  forget(server: string): void {
    this.#channel.post({ kind: 'forget', server });
  }

  close(): void {
    this.#channel.close();
  }
}
