/** A stream of events in small batches over HTTP into a Procella table, beside ClickHouse. */
import {
  makeVector,
  Table,
  tableToIPC,
  TimestampMillisecond,
  Utf8,
  vectorFromArray,
} from 'apache-arrow';
import { ClickHouse } from '../clickhouse.ts';
import { Pitlane } from '../pitlane.ts';
import type { Bench, Suite } from '../suite.ts';
import { type Figure, inTurns, medians, printFigures, time } from '../timing.ts';

const FULL_BATCHES = 3000;
const BATCH_ROWS = 1000;
const CLIENTS = 8;

/** The first client looks for its rows after every so many of its batches. */
const CHECK_INTERVAL = 50;

/** The columns are in the order of the table's. */
interface Event {
  readonly id: number;
  readonly at: string;
  readonly page: string;
  readonly ms: number;
}

interface Format {
  readonly name: string;
  readonly mediaType: string;
  /** ClickHouse's name for it, where a statement can carry it. */
  readonly peerName?: string;
  encode(events: readonly Event[]): Uint8Array;
}

const FORMATS: readonly Format[] = [
  {
    name: 'NDJSON',
    mediaType: 'application/x-ndjson',
    peerName: 'JSONEachRow',
    encode: (events) => Buffer.from(events.map((event) => `${JSON.stringify(event)}\n`).join('')),
  },
  {
    name: 'CSV',
    mediaType: 'text/csv',
    peerName: 'CSVWithNames',
    encode: (events) =>
      Buffer.from(
        `id,at,page,ms\n${events.map((event) => `${Object.values(event).join()}\n`).join('')}`,
      ),
  },
  {
    name: 'Arrow',
    mediaType: 'application/vnd.apache.arrow.stream',
    encode: (events) =>
      tableToIPC(
        new Table({
          id: makeVector(BigInt64Array.from(events, ({ id }) => BigInt(id))),
          at: vectorFromArray(
            events.map(({ at }) => Date.parse(`${at}Z`)),
            new TimestampMillisecond(),
          ),
          page: vectorFromArray(
            events.map(({ page }) => page),
            new Utf8(),
          ),
          ms: makeVector(Int32Array.from(events, ({ ms }) => ms)),
        }),
      ),
  },
];

function eventsOf(batch: number): Event[] {
  return Array.from({ length: BATCH_ROWS }, (_, place) => {
    const id = batch * BATCH_ROWS + place;
    const at = new Date(Date.UTC(2026, 0) + id * 5).toISOString().slice(0, -1).replace('T', ' ');
    return { id, at, page: `/videos/${(id * 7919) % 10_007}`, ms: (id * 31) % 1000 };
  });
}

function requireEqual(found: unknown, wanted: string, what: string): void {
  const text = String(found).trim();
  if (text !== wanted) throw new Error(`${what} is ${text}, and should be ${wanted}`);
}

const TOTALS = 'SELECT count(*), sum(id) FROM events';

function totalsOf(batches: number): string {
  const rows = BigInt(batches * BATCH_ROWS);
  return `${rows},${(rows * (rows - 1n)) / 2n}`;
}

async function intoPitlane(bench: Bench, format: Format, bodies: readonly Uint8Array[]) {
  await using pitlane = await Pitlane.start(bench.settings);
  await pitlane.query(
    `CREATE TABLE events (id bigint NOT NULL, at timestamp, page text, ms int) USING procella
      WITH (partition_by = 'at::date', order_by = 'page')`,
  );
  let next = 0;
  async function send(client: number) {
    for (let sent = 0, body; (body = bodies[next]); sent++) {
      const batch = next++;
      const headers = { 'content-type': format.mediaType, 'idempotency-key': `batch-${batch}` };
      await pitlane.ingest('events', headers, body);
      if (client > 0 || sent % CHECK_INTERVAL > 0) continue;
      const own = `id >= ${batch * BATCH_ROWS} AND id < ${(batch + 1) * BATCH_ROWS}`;
      const seen = await pitlane.answer(`SELECT count(*) FROM events WHERE ${own}`);
      requireEqual(seen, String(BATCH_ROWS), `what is visible of acknowledged batch ${batch}`);
    }
  }
  const ms = await time(() => Promise.all(Array.from({ length: CLIENTS }, (_, at) => send(at))));
  requireEqual(await pitlane.answer(TOTALS), totalsOf(bodies.length), "Pitlane's count and sum");
  return ms;
}

async function intoClickHouse(peer: ClickHouse, format: string, bodies: readonly Uint8Array[]) {
  await peer.run(`CREATE TABLE events (id Int64, at DateTime64(6), page String, ms Int32)
    ENGINE = MergeTree PARTITION BY toDate(at) ORDER BY page SETTINGS fsync_after_insert = 1`);
  const inserts = bodies.map(
    (body) => `INSERT INTO events FORMAT ${format}\n${Buffer.from(body).toString()}`,
  );
  const ms = await time(async () => {
    for (const insert of inserts) await peer.run(insert);
  });
  requireEqual(await peer.run(TOTALS), totalsOf(bodies.length), "ClickHouse's count and sum");
  await peer.run('DROP TABLE events SYNC');
  return ms;
}

export const ingest: Suite = {
  name: 'ingest',
  description: `batches of ${BATCH_ROWS} rows over HTTP, each durable and visible when acknowledged`,
  async run(bench) {
    const batches = Math.ceil(FULL_BATCHES * bench.scale);
    const rate = (ms: number) => `${Math.round((batches * BATCH_ROWS * 1000) / ms)} rows a second`;
    using clickHouse = ClickHouse.open();
    const figures: Figure[] = [];
    for (const format of FORMATS) {
      const { name, peerName } = format;
      const bodies = Array.from({ length: batches }, (_, batch) => format.encode(eventsOf(batch)));
      const samples = await inTurns(bench.runs, {
        ours: () => intoPitlane(bench, format, bodies),
        theirs: async () =>
          clickHouse && peerName ? intoClickHouse(clickHouse, peerName, bodies) : NaN,
      });
      const { ours, theirs } = medians(samples);
      console.log(`${name}: ${rate(ours)}`);
      if (Number.isNaN(theirs)) continue;
      const note = `ClickHouse takes ${rate(theirs)}`;
      figures.push({ name: `${batches} batches of ${name}`, unit: 'ms', ours, theirs, note });
    }
    if (figures.length > 0) printFigures('ClickHouse', figures);
  },
};
