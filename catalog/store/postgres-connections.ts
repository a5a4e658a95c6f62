/** Connections to whichever of a PostgreSQL database's servers is its primary. */
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { SqlError, sqlError } from '../errors.ts';

const CONNECT_TIMEOUT_MS = 3000;
const RETRY_MS = 100;
const QUERY_TIMEOUT_MS = 120_000;

/**
 * A commit must be on the disk before it is acknowledged, and a process that is stopped within a
 * transaction must not keep its locks. A condition must see what its lock has waited for. The
 * statements are few, and no value changes their plans.
 */
const PREPARE_SESSION = `
  SELECT pg_is_in_recovery() AS is_standby,
    CASE current_setting('synchronous_commit')
      WHEN 'off' THEN set_config('synchronous_commit', 'on', false) END,
    set_config('idle_in_transaction_session_timeout', '30s', false),
    set_config('default_transaction_isolation', 'read committed', false),
    set_config('plan_cache_mode', 'force_generic_plan', false),
    set_config('enable_seqscan', 'off', false),
    set_config('enable_bitmapscan', 'off', false),
    set_config('jit', 'off', false)`;

const URL_PARTS = /^(postgres(?:ql)?:\/\/(?:[^/?]*@)?)([^/?@]*)(.*)$/;

/** As for libpq, the hosts may be several, with commas between them. */
function urlsOf(url: string): string[] {
  const [, before, hosts = '', after] = URL_PARTS.exec(url) ?? [];
  if (!before)
    throw sqlError('invalidParameterValue', 'a store must be given as a postgres:// URL');
  // A password with / or ? in it would be taken for the address, which messages show.
  if (after?.includes('@')) {
    throw sqlError('invalidParameterValue', 'the URL of a store has an @ after its host', {
      hint: 'In a password or an option, write / as %2F, ? as %3F and @ as %40.',
    });
  }
  return hosts.split(',').map((host) => `${before}${host}${after}`);
}

/** Where a store is, without its user, password or options. */
export function describeStore(url: string): string {
  const [, , hosts = '', after = ''] = URL_PARTS.exec(url) ?? [];
  return hosts + after.replace(/\?.*/, '');
}

/** Whether the server went away or is no longer the primary, as against refusing a statement. */
export function isDisconnection(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return /^(08|57P0|25006|53300)/.test(error.code ?? '');
  return !(error instanceof SqlError);
}

export class Primary {
  readonly #pools: pg.Pool[];
  readonly #prepared = new WeakSet<pg.PoolClient>();
  #current = 0;
  #isClosed = false;

  constructor(
    readonly url: string,
    connections: number,
  ) {
    this.#pools = urlsOf(url).map((connectionString) =>
      new pg.Pool({
        connectionString,
        application_name: 'pitlane',
        max: connections,
        keepAlive: true,
        connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
        query_timeout: QUERY_TIMEOUT_MS,
      })
        .on('connect', (client) => client.on('error', () => {}))
        .on('error', () => {}),
    );
  }

  /** Lends a connection, which it seeks until the deadline. One whose work fails is not used again. */
  async use<T>(deadline: number, work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    const client = await this.#connect(deadline);
    try {
      const result = await work(client);
      client.release();
      return result;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  /** Whoever is waiting for the server to come back stops at the next failure. */
  losePatience(): void {
    this.#isClosed = true;
  }

  async close(): Promise<void> {
    await Promise.all(this.#pools.map((pool) => pool.end()));
  }

  async #connect(deadline: number): Promise<pg.PoolClient> {
    for (let tries = 1; ; tries++) {
      const place = this.#current;
      try {
        return await this.#connectTo(this.#pools[place]!);
      } catch (error) {
        const hasTriedAll = tries % this.#pools.length === 0;
        const isLate = this.#isClosed || performance.now() > deadline;
        if (!isDisconnection(error) || (hasTriedAll && isLate)) {
          const { message, code } = error as NodeJS.ErrnoException;
          const where = describeStore(this.url);
          throw sqlError('unableToConnect', `could not reach store ${where}: ${message || code}`);
        }
        if (this.#current === place) this.#current = (place + 1) % this.#pools.length;
        if (hasTriedAll) await sleep(RETRY_MS);
      }
    }
  }

  async #connectTo(pool: pg.Pool): Promise<pg.PoolClient> {
    const client = await pool.connect();
    if (this.#prepared.has(client)) return client;
    try {
      const { rows } = await client.query<{ is_standby: boolean }>(PREPARE_SESSION);
      if (rows[0]!.is_standby) throw new Error('the server is a standby');
    } catch (error) {
      client.release(true);
      throw error;
    }
    this.#prepared.add(client);
    return client;
  }
}
