/** `pitlane serve`: opens the database and listens until it is told to stop. */
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { sqlError, toSqlError } from '../catalog/errors.ts';
import { DATABASE_NAME } from '../catalog/schema/objects.ts';
import { createAuthentication } from './authentication.ts';
import { Pass } from './backup/pass.ts';
import { offerBackups } from './backup/route.ts';
import { openDatabase } from './database.ts';
import { isLoopback } from './http/access.ts';
import type { IngestOptions } from './http/ingest.ts';
import { log } from './log.ts';
import type { DatabaseOptions } from './options.ts';
import type { WireOptions } from './pgwire/server.ts';

export interface ServeOptions extends DatabaseOptions, IngestOptions {
  readonly host: string;
  readonly port: number;
  readonly pgPort: number;
  readonly maxConnections: number;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
}

async function loadTls({ tlsCert, tlsKey }: ServeOptions): Promise<WireOptions['encrypt']> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined) {
    throw sqlError('invalidParameterValue', '--tls-cert and --tls-key must be given together');
  }
  const { createSecureContext, TLSSocket } = await import('node:tls');
  try {
    const secureContext = createSecureContext({
      cert: await readFile(tlsCert),
      key: await readFile(tlsKey),
    });
    return (stream) => new TLSSocket(stream, { isServer: true, secureContext });
  } catch (error) {
    throw sqlError(
      'invalidParameterValue',
      `could not load the TLS certificate and key: ${toSqlError(error).message}`,
    );
  }
}

export async function serve(options: ServeOptions): Promise<void> {
  const { host, port, pgPort, maxConnections } = options;
  const password = process.env.PITLANE_PASSWORD || undefined;
  if (password === undefined && !isLoopback(host)) {
    throw sqlError('invalidPassword', `refusing to listen on ${host} without a password`, {
      hint: 'Set PITLANE_PASSWORD, or listen on 127.0.0.1.',
    });
  }
  const encrypt = await loadTls(options);
  const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  // The planner and the HTTP server load while the first worker starts.
  const [database, { createApp }, { createWireServer }] = await Promise.all([
    openDatabase(options),
    import('./http/app.ts'),
    import('./pgwire/server.ts'),
  ]);
  const authentication = createAuthentication(database.engine, password);
  const app = createApp(database.engine, authentication, options);
  const pass = new Pass();
  offerBackups(app, database, authentication, pass);
  const wire = createWireServer(database.engine, authentication, { encrypt, maxConnections });
  try {
    const address = `${host.includes(':') ? `[${host}]` : host}:${await wire.listen(host, pgPort)}`;
    log(`listening on postgres://${DATABASE_NAME}@${address}/${DATABASE_NAME}`);
    const url = await app.listen({ host, port });
    await pass.leaveIn(options.data, url);
    log(`listening on ${url}`);
    await stopped;
    log('shutting down');
    database.contents.storage.losePatience?.();
  } finally {
    await Promise.all([app.close(), wire.close()]);
    await database.close();
  }
}
