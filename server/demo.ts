/** `pitlane demo`: loads public flight data into a scratch database, and runs a federated query. */
import { copyFile, mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { parse as parseJson } from 'lossless-json';
import { type Field, isFloat, isInteger } from '../catalog/types.ts';
import { FIRST_ROLE_ID } from '../catalog/schema/objects.ts';
import type { Engine } from '../engine/coordinator.ts';
import { type RequestOutput, runRequest } from '../engine/session/request.ts';
import { DEFAULT_SETTINGS } from '../engine/settings.ts';
import { openDatabase } from './database.ts';
import { defaultOptions } from './options.ts';
import { serveInProcess } from './shell/embedded.ts';
import { isInteractive, runSession } from './shell/session.ts';
import { stopSignal } from './shell/stopping.ts';
import { formatTable, type TableColumn, type TableRow } from './shell/table.ts';

/** The package's index downloads what it is asked for, so it is located but never imported. */
const PACKAGE = new URL('..', import.meta.resolve('vega-datasets'));

const FILES = {
  flights: 'flights-3m.parquet',
  airports: 'airports.csv',
  routes: 'flights-airport.csv',
};

const QUERY = `SELECT o.city AS origin, d.city AS destination, count(*) AS flights,
       round(avg(f.delay), 1) AS average_delay, r.count AS flights_in_2008
FROM flights f
JOIN airports o ON o.iata = f.origin
JOIN airports d ON d.iata = f.destination
JOIN read_csv('${FILES.routes}') r ON r.origin = f.origin AND r.destination = f.destination
WHERE f.date >= '2001-06-01' AND f.date < '2001-07-01'
GROUP BY o.city, d.city, f.origin, f.destination, r.count
HAVING count(*) >= 500
ORDER BY avg(f.delay) DESC
LIMIT 10`;

/** A statement, after what is said of it. */
const STEPS: readonly (readonly [string, string])[] = [
  [
    'Three million flights of 2001 go into a Procella table, which stores columns.',
    `CREATE TABLE flights USING procella AS SELECT * FROM read_parquet('${FILES.flights}')`,
  ],
  [
    'Airports go into a Spanner table, which stores transactional rows.',
    `CREATE TABLE airports (
  iata text PRIMARY KEY, name text, city text, state text, country text,
  latitude double precision, longitude double precision
) USING spanner`,
  ],
  ['', `COPY airports FROM '${FILES.airports}' (FORMAT csv, HEADER)`],
  ['One query joins both with a CSV file: the busy routes that ran latest in June.', QUERY],
];

interface DataPackage {
  readonly resources: readonly {
    readonly path: string;
    readonly sources: readonly { readonly title: string; readonly path: string }[];
  }[];
}

/** Holds a result in memory. */
class HeldResult implements RequestOutput {
  readonly format = 'json';
  fields: readonly Field[] | undefined;
  #chunks: Uint8Array[] = [];

  begin(fields: readonly Field[]): void {
    this.fields = fields;
  }

  async write(bytes: Uint8Array): Promise<void> {
    this.#chunks.push(bytes);
  }

  retract(): boolean {
    this.fields = undefined;
    this.#chunks = [];
    return true;
  }

  /** Numbers stay as they were spelled. The demo selects nothing but numbers and text. */
  rows(): TableRow[] {
    return parseJson(`[${Buffer.concat(this.#chunks).toString()}]`, null, String) as TableRow[];
  }
}

function print(text = ''): void {
  process.stdout.write(`${text}\n`);
}

function columnOf({ name, type }: Field): TableColumn {
  const isNumber =
    isInteger(type) || isFloat(type) || type.kind === 'numeric' || type.kind === 'quotient';
  return { name, align: isNumber ? 'right' : 'left' };
}

async function printCredits(): Promise<void> {
  const text = await readFile(new URL('datapackage.json', PACKAGE), 'utf8');
  print('The data comes from the vega-datasets package, which gives these sources:');
  for (const { path, sources } of (JSON.parse(text) as DataPackage).resources) {
    if (!Object.values(FILES).includes(path)) continue;
    for (const source of sources) print(`  ${path}: ${source.title}\n    ${source.path}`);
  }
}

async function runSteps(engine: Engine, signal: AbortSignal): Promise<void> {
  const settings = { ...DEFAULT_SETTINGS, execution_mode: 'distributed' } as const;
  const run = async (sql: string) => {
    const output = new HeldResult();
    const response = await runRequest(engine, {
      user: FIRST_ROLE_ID,
      sql,
      parameters: [],
      settings,
      output,
      signal,
    });
    return { ...response, output };
  };
  for (const [remark, sql] of STEPS) {
    print(`\n${remark && `-- ${remark}\n`}${sql};`);
    const start = performance.now();
    const { command, rowCount, output } = await run(sql);
    const elapsed = performance.now() - start;
    if (output.fields) print(`\n${formatTable(output.fields.map(columnOf), output.rows())}`);
    const tag = rowCount === undefined ? command : `${command} ${rowCount}`;
    print(`${output.fields ? `(${rowCount} rows)` : tag}\nTime: ${elapsed.toFixed(0)} ms`);
  }
  print(
    "\n-- EXPLAIN ANALYZE of that query. Like the rest, it runs with execution_mode = 'distributed'.",
  );
  for (const [line] of (await run(`EXPLAIN ANALYZE ${QUERY}`)).output.rows()) print(line ?? '');
}

export async function demo(): Promise<void> {
  let isInShell = false;
  const signal = stopSignal(() => isInShell);
  const origin = process.cwd();
  const scratch = await mkdtemp(resolve(tmpdir(), 'pitlane-demo-'));
  try {
    // The statements name their files relative to here, and whatever the user writes goes here too.
    process.chdir(scratch);
    for (const file of Object.values(FILES)) await copyFile(new URL(`data/${file}`, PACKAGE), file);
    await printCredits();
    const database = await openDatabase({
      ...defaultOptions(),
      data: resolve('data'),
      allowDir: ['.'],
    });
    try {
      await runSteps(database.engine, signal);
      if (!isInteractive([])) return;
      isInShell = true;
      print(`\nTry your own queries. The database and all else in ${scratch} go when you quit.`);
      await serveInProcess(database.engine, (target) =>
        runSession(target, { steps: [], format: 'aligned' }, signal),
      );
    } finally {
      await database.close();
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    process.chdir(origin);
    await rm(scratch, { recursive: true, force: true });
  }
}
