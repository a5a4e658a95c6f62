/** `pitlane serve`: opens the database and listens until it is told to stop. */
import { once } from 'node:events';
import { sqlError } from '../catalog/errors.ts';
import { createAuthentication } from './authentication.ts';
import { openDatabase } from './database.ts';
import { isLoopback } from './http/access.ts';
import { log } from './log.ts';
import type { DatabaseOptions } from './options.ts';

export interface ServeOptions extends DatabaseOptions {
  readonly host: string;
  readonly port: number;
}

export async function serve(options: ServeOptions): Promise<void> {
  const { host, port } = options;
  const password = process.env.PITLANE_PASSWORD || undefined;
  if (password === undefined && !isLoopback(host)) {
    throw sqlError('invalidPassword', `refusing to listen on ${host} without a password`, {
      hint: 'Set PITLANE_PASSWORD, or listen on 127.0.0.1.',
    });
  }
  const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  // The planner and the HTTP server load while the first worker starts.
  const [database, { createApp }] = await Promise.all([
    openDatabase(options),
    import('./http/app.ts'),
  ]);
  const app = createApp(database.engine, createAuthentication(database.engine, password));
  try {
    log(`listening on ${await app.listen({ host, port })}`);
    await stopped;
    log('shutting down');
  } finally {
    await app.close();
    await database.close();
  }
}
