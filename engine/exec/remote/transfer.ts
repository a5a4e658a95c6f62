/** Moves the file of a part from the process that holds it to one that needs it. */
import { open } from 'node:fs/promises';
import type { Duplex } from 'node:stream';
import type { Origin } from '../exchange.ts';
import type { Traffic } from '../pool.ts';
import { InputLost } from '../runner.ts';
import { Semaphore } from '../semaphore.ts';
import { withChildSignal } from '../signals.ts';
import { Channel } from './channel.ts';
import type { Neighbourhood } from './messages.ts';

const PART_SERVICE = 'parts';
const CHUNK_BYTES = 2 ** 18;
const CONNECTIONS_PER_HOLDER = 4;

/** A request is a part's name. These answer it, until one is no chunk. */
type Piece = Uint8Array | 'end' | 'missing';

interface Holder {
  readonly turns: Semaphore;
  readonly channels: Set<Channel<Piece, string>>;
  readonly idle: Channel<Piece, string>[];
}

export class Transfers {
  readonly traffic: Traffic = { bytesServed: 0, bytesFetched: 0 };
  /** By member id. */
  readonly #holders = new Map<string, Holder>();

  /** Peers get only the files that `isOffered` knows. */
  constructor(
    private readonly node: Neighbourhood,
    private readonly isOffered: (name: string) => boolean,
  ) {
    node.peers.serve(PART_SERVICE, (socket) => void this.#serve(socket));
    node.members.onChange(() => {
      for (const [id, { channels }] of this.#holders) {
        if (this.#isMember(id)) continue;
        this.#holders.delete(id);
        for (const channel of channels) channel.close();
      }
    });
  }

  /** Copies a part to `path`. A holder that falls silent is given up when its lease goes. */
  async fetch(name: string, origin: Origin, path: string, signal: AbortSignal): Promise<number> {
    const { holder: id, address } = origin;
    if (await this.node.members.isGone(id)) throw new InputLost(id);
    const holder = this.#holders.get(id) ?? {
      turns: new Semaphore(CONNECTIONS_PER_HOLDER),
      channels: new Set(),
      idle: [],
    };
    this.#holders.set(id, holder);
    await holder.turns.acquire(signal);
    let channel = holder.idle.pop();
    try {
      if (!channel?.isOpen && this.#isMember(id)) {
        const socket = await this.node.peers.connect(address, PART_SERVICE).catch(() => undefined);
        channel = socket && new Channel(socket);
      }
      if (!channel || !this.#isMember(id)) throw new InputLost(id);
      holder.channels.add(channel);
      const bytes = await this.#copy(channel, name, path, signal);
      if (bytes === undefined) throw new InputLost(id);
      holder.idle.push(channel);
      return bytes;
    } catch (error) {
      channel?.close();
      if (channel) holder.channels.delete(channel);
      throw error;
    } finally {
      holder.turns.release();
    }
  }

  #isMember(id: string): boolean {
    return this.node.members.all.some((member) => member.id === id);
  }

  /** Returns its size, or nothing if the part did not come whole. */
  #copy(channel: Channel<Piece, string>, name: string, path: string, parent: AbortSignal) {
    return withChildSignal(parent, async ({ signal }) => {
      signal.addEventListener('abort', () => channel.close());
      channel.send(name);
      const file = await open(path, 'wx');
      try {
        for (let bytes = 0; ;) {
          const piece = await channel.receive();
          if (!(piece instanceof Uint8Array)) return piece === 'end' ? bytes : undefined;
          await file.writeFile(piece);
          bytes += piece.length;
          this.traffic.bytesFetched += piece.length;
        }
      } finally {
        await file.close();
      }
    });
  }

  async #serve(socket: Duplex): Promise<void> {
    const channel = new Channel<string, Piece>(socket);
    for (let name; (name = await channel.receive()) !== undefined;) {
      const isSent = this.isOffered(name) && (await this.#send(name, channel).catch(() => false));
      channel.send(isSent ? 'end' : 'missing');
    }
  }

  async #send(name: string, channel: Channel<string, Piece>): Promise<boolean> {
    const file = await open(name);
    for await (const chunk of file.createReadStream({ highWaterMark: CHUNK_BYTES })) {
      if (!channel.isOpen) return false;
      channel.send(chunk as Buffer);
      this.traffic.bytesServed += (chunk as Buffer).length;
      await channel.drained();
    }
    return true;
  }
}
