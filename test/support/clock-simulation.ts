/** Servers' clocks on simulated hosts, with a simulated network and store, in simulated time. */
import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { openClock } from '../../catalog/cluster/clock/clock.ts';

export const MS = 1000;
export const SECOND = 1_000_000;
const WALL_AT_START = 1_800_000_000 * SECOND;

export class Simulation {
  time = 0;
  hosts = [];
  /** The longest that a message takes. */
  delay = 200;
  isStoreAway = false;
  storeCalls = 0;
  faults = [];
  /** The highest `earliest` of any reading so far. */
  highest = 0;
  #events = [];
  #leases = [];
  #stored;

  constructor(seed) {
    this.random = () => (seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
  }

  get wall() {
    return WALL_AT_START + this.time;
  }

  /** A broken clock promises nothing. */
  get live() {
    return this.hosts.filter(
      (host) => host.clock && !host.isDead && !host.isBroken && host.wakesAt <= this.time,
    );
  }

  withRole(role) {
    return this.live.find((host) => host.clock.status().role === role);
  }

  /** Its clocks are `skew` ahead and `ppm` fast. It takes the place of one that has ended. */
  start({ skew = 0, ppm = 0, maxErrorMs = 50, replaces = undefined } = {}) {
    if (replaces) this.expire(replaces);
    const number = this.hosts.length;
    const member = { id: `s${number}`, number, role: 'server', address: { port: number } };
    const host = { member, skew, slept: 0, wakesAt: 0, cutFrom: new Set(), sockets: [], dark: 0 };
    this.hosts.push(host);
    this.#leases = [...this.#leases, member];
    const rate = 1 + ppm / 1e6;
    const timepiece = {
      wall: () => Math.floor((WALL_AT_START + this.time * rate + host.skew) / MS) * MS,
      monotonic: () => (this.time - host.slept) * rate + number * SECOND,
      after: (delay, work) => this.#schedule(host, this.time + delay / rate + 1, work),
    };
    const node = {
      members: this.#membersOf(host),
      peers: {
        serve: (_, accept) => (host.accept = accept),
        connect: ({ port }) => this.#connect(host, this.hosts[port]),
      },
      control: {
        get: () => this.#callStore(host, () => [this.#stored]),
        write: (batch) => this.#callStore(host, () => this.#write(batch)),
      },
    };
    const onFault = (error) => this.faults.push(error.message);
    void openClock(node, { maxErrorMs, onFault }, timepiece).then((clock) => (host.clock = clock));
    return host;
  }

  kill(host) {
    host.isDead = true;
    for (const socket of host.sockets) socket.destroy();
  }

  expire(host) {
    this.#leases = this.#leases.filter((member) => member !== host.member);
  }

  /** A suspended host's monotonic clock stands still too. */
  pause(host, duration, { isSuspended = false } = {}) {
    host.wakesAt = this.time + duration;
    if (isSuspended) host.slept += duration;
  }

  /** Checks the clock's promise after every event. A host's `dark` is its time with no reading. */
  async run(duration) {
    const end = this.time + duration;
    for (const { wakesAt } of this.hosts) if (wakesAt > this.time) this.#schedule({}, wakesAt);
    for (let at = this.time; at < end; at += 20 * MS) this.#schedule({}, at);
    while (this.#events[0]?.at <= end) {
      const { at, host, work } = this.#events.shift();
      this.#advanceTo(at);
      if (!work || host.isDead) continue;
      if (host.wakesAt > at) this.#schedule(host, host.wakesAt, work);
      else work();
      await new Promise(process.nextTick);
      this.#check();
    }
    this.#advanceTo(end);
  }

  #advanceTo(time) {
    const elapsed = time - this.time;
    for (const host of this.live) if (host.isDark) host.dark += elapsed;
    this.time = time;
    this.#check();
  }

  #check() {
    const readings = this.live.flatMap((host) => {
      const reading = host.clock.now();
      host.isDark = !reading;
      return reading ?? [];
    });
    for (const { earliest } of readings) this.highest = Math.max(this.highest, earliest);
    for (const { earliest, latest } of readings) {
      assert.ok(Number.isInteger(earliest) && Number.isInteger(latest));
      if (latest < this.highest) assert.fail(`${this.highest - latest} µs back at ${this.time}`);
    }
  }

  #schedule(host, at, work = undefined) {
    const event = { host, at, work };
    this.#events.splice(this.#events.findLastIndex((other) => other.at <= at) + 1, 0, event);
    return () => (event.work = undefined);
  }

  #travel(host, longest = this.delay) {
    return new Promise((done) => this.#schedule(host, this.time + this.random() * longest, done));
  }

  #membersOf(host) {
    const members = {
      self: host.member,
      all: this.#leases,
      announce() {},
      isSurely: () => this.#leases.includes(host.member),
      renew: async () => (members.all = await this.#callStore(host, () => this.#leases)),
    };
    const beat = () => {
      members.all = this.#leases;
      this.#schedule(host, this.time + SECOND, beat);
    };
    beat();
    return members;
  }

  /** An outage may begin after a write is applied, and before it is reported. */
  async #callStore(host, work) {
    this.storeCalls++;
    const reach = async () => {
      await this.#travel(host, 5 * MS);
      if (this.isStoreAway || host.cutFrom.has('store')) throw new Error('the store is away');
    };
    await reach();
    const result = work();
    await reach();
    return result;
  }

  #write({ conditions: [{ value }], changes: [[, changed]] }) {
    if (String(value ?? '') !== String(this.#stored ?? '')) return false;
    this.#stored = changed;
    return true;
  }

  async #connect(from, to) {
    await this.#travel(from);
    if (to.isDead || from.cutFrom.has(to)) throw new Error('refused');
    const ends = [new EventEmitter(), new EventEmitter()];
    [from, to].forEach((host, side, hosts) => {
      const [end, far, farHost] = [ends[side], ends[1 - side], hosts[1 - side]];
      end.write = (bytes) => {
        if (from.cutFrom.has(to)) return;
        void this.#travel(farHost).then(() => far.isClosed || far.emit('data', bytes));
      };
      end.destroy = () => {
        if (end.isClosed) return;
        end.isClosed = true;
        end.emit('close');
        void this.#travel(farHost).then(far.destroy);
      };
      host.sockets.push(end);
    });
    to.accept(ends[1]);
    return ends[0];
  }
}
