/** Sets the learned Bloom filter beside the plain one: their sizes, and the rates that they reach. */
import { createHash } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { INT8, type SqlType, TEXT } from '../../catalog/types.ts';
import {
  comparePositions,
  type Model,
  plainModel,
  positionOf,
  regionOf,
} from '../../connectors/segments/filters/bloom/model.ts';
import {
  BloomBuilder,
  blocksWith,
  readHeader,
} from '../../connectors/segments/filters/bloom/pages.ts';
import { bitsFor, DEFAULT_BITS_PER_KEY } from '../../connectors/segments/filters/bloom/sizing.ts';
import { train } from '../../connectors/segments/filters/bloom/training.ts';
import { coderOf } from '../../connectors/segments/filters/codes.ts';
import { BLOCK_ROWS } from '../../connectors/segments/segment.ts';
import { formatTable } from '../../server/shell/table.ts';
import { Peer } from '../peer.ts';
import type { Suite } from '../suite.ts';
import { quoted } from '../workloads/workload.ts';

const ROWS = 300_000;
const LOGGED = 4096;
const SAMPLED_KEYS = 2 ** 15;
const PROBES = 100_000;

type Key = string | bigint;

interface Data {
  readonly name: string;
  readonly type: SqlType;
  /** Both in random order. The first misses are logged, and the rest measure the rate. */
  readonly keys: readonly Key[];
  readonly misses: readonly Key[];
}

function dataFile(name: string): string {
  return quoted(fileURLToPath(new URL(`../data/${name}`, import.meta.resolve('vega-datasets'))));
}

function generated(rows: number): Data[] {
  const digest = (seed: string) => createHash('md5').update(seed).digest();
  const draw = (count: number, salt: string, make: (bytes: Buffer) => Key) =>
    Array.from({ length: count }, (_, at) => make(digest(`${salt}${at}`)));
  const pair = (name: string, type: SqlType, make: (bytes: Buffer, isKey: boolean) => Key) => ({
    name,
    type,
    keys: draw(rows, 'key', (bytes) => make(bytes, true)),
    misses: draw(LOGGED + PROBES, 'miss', (bytes) => make(bytes, false)),
  });
  return [
    pair('uniform integers', INT8, (bytes) => bytes.readBigInt64LE()),
    pair('clustered integers', INT8, (bytes, isKey) => {
      const stretch = isKey ? 20 * (bytes[8]! % 51) : bytes.readUInt16LE(8) % 1000;
      return (BigInt(stretch) << 32n) + BigInt(bytes.readUInt32LE());
    }),
    pair('URLs, by host', TEXT, (bytes, isKey) => {
      const isOwn = isKey === bytes[0]! >= 26;
      return `https://host${2 * (bytes[1]! % 20) + Number(isOwn)}.example/${bytes.toString('hex', 4)}`;
    }),
  ];
}

async function real(peer: Peer, rows: number): Promise<Data[]> {
  const list = async (sql: string, limit: number) => {
    const shuffled = `SELECT key::text FROM (${sql}) AS keys (key) ORDER BY md5(key::text) LIMIT ${limit}`;
    return (await peer.query(shuffled)).rows.map(([key]) => key as string);
  };
  const pair = async (name: string, type: SqlType, keys: string, asked: string): Promise<Data> => {
    const typed = (texts: string[]) => (type === TEXT ? texts : texts.map(BigInt));
    return {
      name,
      type,
      keys: typed(await list(keys, rows)),
      misses: typed(await list(`(${asked}) EXCEPT (${keys})`, LOGGED + PROBES)),
    };
  };
  const [flights, zips] = [dataFile('flights-3m.parquet'), dataFile('zipcodes.csv')];
  const trips = `SELECT DISTINCT origin || destination || date FROM ${flights} WHERE month(date) = 1`;
  const minutes = `SELECT DISTINCT epoch(date)::bigint // 60 FROM ${flights} WHERE month(date) = 1`;
  const codes = `SELECT zip_code::bigint FROM ${zips}`;
  return [
    await pair('flights: late, of all', TEXT, `${trips} AND delay > 15`, trips),
    await pair(
      'flights: minutes with one',
      INT8,
      minutes,
      `SELECT epoch(date '2001-01-01')::bigint // 60 + range FROM range(31 * 1440)`,
    ),
    await pair('ZIP codes, of all five digits', INT8, codes, 'FROM range(100000)'),
  ];
}

async function measure({ type, keys }: Data, model: Model, probes: readonly Key[]) {
  const blocks = Math.ceil(keys.length / BLOCK_ROWS);
  const starts = Array.from({ length: blocks + 1 }, (_, at) =>
    Math.min(at * BLOCK_ROWS, keys.length),
  );
  const [builder, coder] = [new BloomBuilder(model, starts), coderOf(type)];
  keys.forEach((key, row) =>
    builder.add(row, coder.of(key), regionOf(model, positionOf(key, type))),
  );
  const built = [...builder.pages()];
  const pages = { count: built.length, read: (page: number) => built[page]! };
  const header = await readHeader(pages);
  const blocksFor = (key: Key) => blocksWith(pages, header, coder.of(key), positionOf(key, type));
  let [passed, others] = [0, 0];
  for (const probe of probes) passed += (await blocksFor(probe)).length;
  const hits = keys.slice(0, PROBES);
  for (const [row, key] of hits.entries()) {
    const found = await blocksFor(key);
    if (!found.includes(Math.floor(row / BLOCK_ROWS))) throw new Error('a filter lost a key');
    others += found.length - 1;
  }
  return {
    bits: (8 * built.reduce((sum, { length }) => sum + length, 0)) / keys.length,
    rate: passed / probes.length / blocks,
    shiftedRate: others / hits.length / Math.max(1, blocks - 1),
  };
}

async function compare(data: Data): Promise<string[]> {
  const positions = (values: readonly Key[]) => values.map((each) => positionOf(each, data.type));
  const sorted = positions(data.keys).sort(comparePositions);
  const [least, greatest] = [sorted[0]!, sorted.at(-1)!];
  const misses = data.misses.filter((miss) => {
    const position = positionOf(miss, data.type);
    return position >= least && position <= greatest;
  });
  const logged = Math.min(LOGGED, misses.length >> 1);
  const evidence = {
    keys: positions(data.keys.slice(0, SAMPLED_KEYS)),
    keyCount: data.keys.length,
    least,
    greatest,
    misses: positions(misses.slice(0, logged)),
  };
  const model = train(evidence, DEFAULT_BITS_PER_KEY);
  const probes = misses.slice(logged);
  const plain = await measure(data, plainModel(DEFAULT_BITS_PER_KEY), probes);
  const first = [
    data.name,
    String(data.keys.length),
    plain.bits.toFixed(1),
    plain.rate.toExponential(1),
  ];
  if (!model) return [...first, 'stays plain', '', '', ''];
  const { bits, rate, shiftedRate } = await measure(data, model, probes);
  // A lower rate earns nothing, and a higher one is charged what it would save the plain filter.
  const equal = Math.min(plain.bits, bitsFor(rate));
  const rest = [rate.toExponential(1), (bits / equal).toFixed(2), shiftedRate.toExponential(1)];
  return [...first, bits.toFixed(1), ...rest];
}

export const bloom: Suite = {
  name: 'bloom',
  description: 'the size of a learned Bloom filter and of a plain one, at an equal rate',
  async run({ scale }) {
    const count = Math.max(BLOCK_ROWS, Math.round(ROWS * scale));
    using peer = await Peer.open();
    const rows = [];
    for (const data of [...generated(count), ...(await real(peer, count))])
      rows.push(await compare(data));
    const names = ['keys', 'plain bits', 'rate', 'learned bits', 'rate', 'ratio', 'shifted rate'];
    const figures = names.map((name) => ({ name, align: 'right' }) as const);
    console.log(formatTable([{ name: 'data', align: 'left' }, ...figures], rows));
  },
};
