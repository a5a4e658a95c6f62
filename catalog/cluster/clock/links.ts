/**
 * The connections that carry syncs. A child always has one request waiting at its parent, which
 * answers as soon as it has a beat that the child has not had. So syncs are relayed on receipt,
 * silence spreads down the tree (Sundial §4.1.1), and each sync is also a round trip.
 */
import type { Duplex } from 'node:stream';
import type { Member } from '../members.ts';
import type { Peers } from '../peers.ts';
import { Estimate, type Sync, type TimeSource } from './estimate.ts';
import { MILLISECOND, SECOND, type Timepiece } from './timepiece.ts';

export const SERVICE = 'clock';

const REQUEST = Buffer.of(0);
const FIELDS = ['epoch', 'beat', 'ceiling', 'earliest', 'latest', 'held'] as const;
const FIELD_BYTES = 8;
const SYNC_BYTES = FIELDS.length * FIELD_BYTES;

const REDIAL_AFTER = 250 * MILLISECOND;
/** A connection may be dead with no word from the network. */
const HANG_UP_AFTER = 5 * SECOND;

function encode(sync: Sync): Buffer {
  const bytes = Buffer.allocUnsafe(SYNC_BYTES);
  FIELDS.forEach((field, place) => bytes.writeDoubleLE(sync[field], place * FIELD_BYTES));
  return bytes;
}

function decode(bytes: Buffer): Sync {
  const entries = FIELDS.map((field, place) => [field, bytes.readDoubleLE(place * FIELD_BYTES)]);
  return Object.fromEntries(entries) as Record<(typeof FIELDS)[number], number>;
}

interface Child {
  askedAt?: number;
  epoch?: number;
  beat?: number;
}

export class Children {
  /** The highest ceiling that any has been told. */
  ceiling = 0;
  readonly #all = new Map<Duplex, Child>();

  constructor(
    private readonly timepiece: Timepiece,
    private readonly sourceAt: (moment: number) => TimeSource | undefined,
  ) {}

  accept(socket: Duplex): void {
    const child: Child = {};
    this.#all.set(socket, child);
    socket.on('close', () => this.#all.delete(socket));
    socket.on('data', () => {
      child.askedAt = this.timepiece.monotonic();
      this.#answer(child, socket);
    });
  }

  relay(): void {
    for (const [socket, child] of this.#all) this.#answer(child, socket);
  }

  close(): void {
    for (const socket of this.#all.keys()) socket.destroy();
  }

  #answer(child: Child, socket: Duplex): void {
    const moment = this.timepiece.monotonic();
    const source = this.sourceAt(moment);
    if (!source || child.askedAt === undefined) return;
    const { epoch, beat, ceiling, drift } = source;
    if (child.epoch === epoch && child.beat === beat) return;
    const { earliest, latest } = source.at(moment);
    // A reading drops the time's fraction of a microsecond, which the child must allow for.
    const held = (moment - child.askedAt) * (1 - drift) - 1;
    socket.write(encode({ epoch, beat, ceiling, earliest, latest, held }));
    this.ceiling = Math.max(this.ceiling, ceiling);
    Object.assign(child, { askedAt: undefined, epoch, beat });
  }
}

/** A child's connection to one parent. */
export class Uplink {
  /** When the parent last answered, or else when it was chosen. */
  heardAt: number;
  /** That of its last answer. */
  epoch = Infinity;
  #socket: Duplex | undefined;
  #dialledAt = -Infinity;
  #isDialling = false;
  #isClosed = false;

  constructor(
    readonly parent: Member,
    private readonly peers: Pick<Peers, 'connect'>,
    private readonly timepiece: Timepiece,
    private readonly onSample: (sample: Estimate, parent: Member) => void,
  ) {
    this.heardAt = timepiece.monotonic();
  }

  /** Connects, if that is needed and due. */
  maintain(): void {
    const moment = this.timepiece.monotonic();
    if (moment - Math.max(this.heardAt, this.#dialledAt) > HANG_UP_AFTER) this.#socket?.destroy();
    if (this.#socket || this.#isDialling || moment - this.#dialledAt < REDIAL_AFTER) return;
    [this.#isDialling, this.#dialledAt] = [true, moment];
    void this.peers
      .connect(this.parent.address, SERVICE)
      .then((socket) => this.#listen(socket))
      // A parent that cannot be reached is a silent one.
      .catch(() => undefined)
      .finally(() => (this.#isDialling = false));
  }

  close(): void {
    this.#isClosed = true;
    this.#socket?.destroy();
  }

  #listen(socket: Duplex): void {
    if (this.#isClosed) return void socket.destroy();
    this.#socket = socket;
    let received: Buffer;
    let askedAt: number;
    const ask = () => {
      received = Buffer.alloc(0);
      askedAt = this.timepiece.monotonic();
      socket.write(REQUEST);
    };
    socket.on('close', () => (this.#socket = undefined));
    socket.on('data', (chunk: Buffer) => {
      const moment = this.timepiece.monotonic();
      received = Buffer.concat([received, chunk]);
      if (this.#isClosed || received.length < SYNC_BYTES) return;
      const sample = new Estimate(decode(received), askedAt, moment);
      [this.heardAt, this.epoch] = [moment, sample.epoch];
      ask();
      this.onSample(sample, this.parent);
    });
    ask();
  }
}
