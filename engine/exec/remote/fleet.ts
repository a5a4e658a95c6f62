/** A server's worker processes: it keeps a link to each for as long as that has its lease. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address, Member } from '../../../catalog/cluster/members.ts';
import type { Exchanges } from '../exchange.ts';
import type { ProcessReport, WorkerPool } from '../pool.ts';
import { Depot } from './depot.ts';
import { Link } from './link.ts';
import { type Neighbourhood, type Offer, TASK_SERVICE } from './messages.ts';

const RECONNECT_MS = 250;

/** A member that has been out of reach for this many tries in a row is worth a line in the log. */
const TRIES_TO_REPORT = 60;

export interface FleetOptions {
  readonly node: Neighbourhood;
  readonly pool: WorkerPool;
  /** Those of the server's own threads. */
  readonly exchanges: Exchanges;
  readonly version: string;
  readonly log: (message: string) => void;
}

interface Contact {
  readonly address: Address;
  readonly gone: AbortController;
  link?: Link;
}

export function addressText({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

export class Fleet {
  /** The server's own, whose drops now reach every process that holds a part or a copy of one. */
  readonly exchanges: Exchanges;
  /** By member id. */
  readonly #contacts = new Map<string, Contact>();
  #isClosed = false;

  constructor(private readonly options: FleetOptions) {
    const { node, pool, exchanges } = options;
    const depot = new Depot(node, exchanges);
    this.exchanges = {
      ...exchanges,
      drop: async (location) => {
        for (const { link } of this.#contacts.values()) link?.drop(location);
        await Promise.all([depot.drop(location), exchanges.drop(location)]);
      },
    };
    pool.network = {
      address: addressText(node.members.self.address),
      traffic: depot.traffic,
      carry: (...args) => depot.carry(...args),
      others: () => this.#reports(),
    };
    node.members.onChange(() => this.#review());
    this.#review();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#review();
  }

  #review(): void {
    const { all } = this.options.node.members;
    const workers = this.#isClosed ? [] : all.filter(({ role }) => role === 'worker');
    for (const [id, { gone, link }] of this.#contacts) {
      if (workers.some((member) => member.id === id)) continue;
      this.#contacts.delete(id);
      gone.abort();
      link?.close();
    }
    for (const member of workers) if (!this.#contacts.has(member.id)) void this.#keep(member);
  }

  async #keep({ id, address }: Member): Promise<void> {
    const { node, pool, version, log } = this.options;
    const contact: Contact = { address, gone: new AbortController() };
    const { signal } = contact.gone;
    const name = `the worker at ${addressText(address)}`;
    this.#contacts.set(id, contact);
    const accepts = (offer: Offer) => {
      if (offer.version !== version) log(`${name} is not used: it has version ${offer.version}`);
      return offer.version === version;
    };
    for (let failures = 0; !signal.aborted;) {
      try {
        const socket = await node.peers.connect(address, TASK_SERVICE);
        if (signal.aborted) return void socket.destroy();
        failures = 0;
        contact.link = new Link(socket, pool);
        await contact.link.serve(node.members.self.id, accepts);
      } catch (error) {
        if (++failures === TRIES_TO_REPORT) log(`${name} is not used: ${(error as Error).message}`);
      }
      contact.link = undefined;
      await sleep(RECONNECT_MS, undefined, { signal }).catch(() => undefined);
    }
  }

  async #reports(): Promise<ProcessReport[]> {
    const reports = [...this.#contacts.values()].map(async ({ address, link }) => {
      const report = await link?.report();
      return report ? [{ ...report, address: addressText(address) }] : [];
    });
    return (await Promise.all(reports)).flat();
  }
}
