/** The PostgreSQL protocol's listener: admits connections, and passes cancel requests on. */
import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import type { Duplex } from 'node:stream';
import { sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Engine } from '../../engine/coordinator.ts';
import type { Authentication } from '../authentication.ts';
import { logFault } from '../log.ts';
import { Channel } from './channel.ts';
import { Connection } from './connection.ts';
import { authenticationMessage, backendKeyData, parameterStatus, report } from './messages.ts';
import { authenticate, readOpening, startupSettings } from './startup.ts';

const AUTHENTICATION_TIMEOUT_MS = 60_000;

export interface WireOptions {
  /** Wraps a connection in TLS. Without it, requests for encryption are declined. */
  readonly encrypt?: (stream: Duplex) => Duplex;
  readonly maxConnections?: number;
}

export interface WireServer {
  /** Returns the port that was bound. */
  listen(host: string, port: number): Promise<number>;
  /** Serves a stream. With `trustedUser`, it is that user's and no password is asked for. */
  accept(stream: Duplex, trustedUser?: string): void;
  /** Cancels what is running, and resolves once every session has ended. */
  close(): Promise<void>;
}

function findRole({ transactions, catalogs }: Engine, wanted: string | ObjectId) {
  return transactions.run(async (txn) => {
    const { current } = await catalogs.of(txn);
    const role = typeof wanted === 'string' ? current.role(wanted) : current.objects.get(wanted);
    if (role?.object === 'role') return role;
    throw sqlError('invalidAuthorization', `role "${wanted}" does not exist`);
  });
}

export function createWireServer(
  engine: Engine,
  authentication: Authentication,
  options: WireOptions = {},
): WireServer {
  const { encrypt, maxConnections = Infinity } = options;
  const running = new Map<AbortController, Promise<void>>();
  const sessions = new Map<number, { connection: Connection; secret: Buffer }>();

  function cancel(id: number, secret: Buffer): void {
    const target = sessions.get(id);
    if (target?.secret.length === secret.length && timingSafeEqual(target.secret, secret))
      target.connection.cancel();
  }

  /** Nothing, if the client came only to cancel another's statement. */
  async function admit(channel: Channel, signal: AbortSignal, trustedUser?: string) {
    const opening = await readOpening(channel, encrypt, signal);
    if (opening.kind === 'cancel') return cancel(opening.id, opening.secret);
    const name = opening.parameters.get('user');
    if (!name) throw sqlError('invalidAuthorization', 'no user name specified in startup packet');
    const user = trustedUser ?? (await authenticate(channel, authentication, name, signal));
    const { result: role } = await findRole(engine, user);
    channel.outbox.add(authenticationMessage('ok'));
    return { role, settings: startupSettings(opening.parameters) };
  }

  async function converse(channel: Channel, life: AbortController, trustedUser?: string) {
    const tooSlow = () =>
      life.abort(sqlError('queryCanceled', 'canceling authentication due to timeout'));
    const timer = setTimeout(tooSlow, AUTHENTICATION_TIMEOUT_MS);
    const admitted = await admit(channel, life.signal, trustedUser).finally(() =>
      clearTimeout(timer),
    );
    if (!admitted) return;
    if (sessions.size >= maxConnections)
      throw sqlError('tooManyConnections', 'sorry, too many clients already');
    const { role, settings } = admitted;
    const connection = new Connection(engine, channel, role.id, settings, life);
    const secret = randomBytes(4);
    channel.outbox.add(parameterStatus('session_authorization', role.name));
    channel.outbox.add(parameterStatus('is_superuser', role.superuser ? 'on' : 'off'));
    channel.outbox.add(backendKeyData(connection.id, secret));
    sessions.set(connection.id, { connection, secret });
    await connection.serve().finally(() => sessions.delete(connection.id));
  }

  function accept(stream: Duplex, trustedUser?: string): void {
    const life = new AbortController();
    const channel = new Channel(stream, () =>
      life.abort(sqlError('connectionFailure', 'the client has gone')),
    );
    const ended = converse(channel, life, trustedUser)
      .catch((thrown: unknown) => {
        const error = toSqlError(life.signal.aborted ? life.signal.reason : thrown);
        if (error.code.startsWith('XX')) logFault('a connection failed', error);
        if (!error.is('connectionFailure')) channel.outbox.add(report('FATAL', error));
      })
      .finally(() => {
        running.delete(life);
        channel.close();
      });
    running.set(life, ended);
  }

  const listener = createServer(
    { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 },
    (socket) => accept(socket),
  );
  // Beyond the sessions, there is room for cancel requests and for those who will be turned away.
  listener.maxConnections = 2 * maxConnections + 16;

  return {
    accept,
    async listen(host, port) {
      await once(listener.listen(port, host), 'listening');
      listener.on('error', (error) => logFault('accepting a connection failed', error));
      return (listener.address() as AddressInfo).port;
    },
    async close() {
      listener.close();
      const reason = sqlError(
        'adminShutdown',
        'terminating connection due to administrator command',
      );
      for (const life of running.keys()) life.abort(reason);
      await Promise.all(running.values());
    },
  };
}
