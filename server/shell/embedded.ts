/** Serves a database of this process to the shell, by the same protocol as any other server. */
import { type Duplex, duplexPair } from 'node:stream';
import { DATABASE_NAME } from '../../catalog/schema/objects.ts';
import type { Engine } from '../../engine/coordinator.ts';
import { createAuthentication } from '../authentication.ts';
import { createWireServer } from '../pgwire/server.ts';
import type { Target } from './connection.ts';

/** Whoever can open the data directory is the first user, and needs no password. */
export async function serveInProcess<T>(
  engine: Engine,
  use: (target: Target) => Promise<T>,
): Promise<T> {
  const server = createWireServer(engine, createAuthentication(engine, undefined));
  function open(): Duplex {
    const [near, far] = duplexPair();
    near.once('close', () => far.destroy());
    far.once('close', () => near.destroy());
    server.accept(far, DATABASE_NAME);
    return near;
  }
  return use({ open }).finally(() => server.close());
}
