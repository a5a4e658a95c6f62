/**
 * Connections between the members of a cluster. They are TLS with the cluster's secret as a
 * pre-shared key, so each side proves itself to the other and there are no certificates to keep.
 * The one who connects first sends a line with the name of a service.
 */
import { once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import { connect, createServer, type Server, type TLSSocket } from 'node:tls';
import { sqlError } from '../errors.ts';
import type { Address } from './members.ts';

/** TLS 1.3 would let a peer show a certificate in place of the key. */
const CIPHER = {
  ciphers: 'ECDHE-PSK-CHACHA20-POLY1305',
  minVersion: 'TLSv1.2',
  maxVersion: 'TLSv1.2',
} as const;

const HANDSHAKE_MS = 5000;
const KEEP_ALIVE_MS = 5000;
const MAX_NAME_BYTES = 64;

/** A socket's errors are ignored unless its user listens for them. It closes after any. */
export class Peers {
  readonly #services = new Map<string, (socket: TLSSocket) => void>();
  readonly #sockets = new Set<Socket>();
  #server: Server | undefined;

  constructor(private readonly secret: Uint8Array) {}

  /** Returns the port. */
  async listen(host: string, port: number): Promise<number> {
    const options = { ...CIPHER, pskCallback: () => this.secret, handshakeTimeout: HANDSHAKE_MS };
    const server = (this.#server = createServer(options, (socket) => this.#greet(socket)));
    server.on('connection', (socket: Socket) => this.#own(socket));
    server.on('tlsClientError', (_, socket) => socket.destroy());
    await once(server.listen(port, host), 'listening');
    return (server.address() as AddressInfo).port;
  }

  serve(service: string, accept: (socket: TLSSocket) => void): void {
    this.#services.set(service, accept);
  }

  async connect({ host, port }: Address, service: string): Promise<TLSSocket> {
    const socket = connect({
      ...CIPHER,
      host,
      port,
      pskCallback: () => ({ psk: this.secret, identity: 'pitlane' }),
      checkServerIdentity: () => undefined,
    });
    this.#own(socket);
    try {
      await once(socket, 'secureConnect', { signal: AbortSignal.timeout(HANDSHAKE_MS) });
    } catch (error) {
      socket.destroy();
      const why = (error as Error).message;
      throw sqlError('unableToConnect', `could not reach the member at ${host}:${port}: ${why}`);
    }
    socket.write(`${service}\n`);
    return socket;
  }

  async close(): Promise<void> {
    for (const socket of this.#sockets) socket.destroy();
    if (this.#server?.listening) await once(this.#server.close(), 'close');
  }

  #own(socket: Socket): void {
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    this.#sockets.add(socket);
    socket.on('error', () => {}).once('close', () => this.#sockets.delete(socket));
  }

  #greet(socket: TLSSocket): void {
    let name = '';
    const read = () => {
      for (let byte: Buffer | null; (byte = socket.read(1) as Buffer | null);) {
        if (byte.toString() !== '\n' && (name += byte.toString()).length <= MAX_NAME_BYTES)
          continue;
        socket.off('readable', read);
        const accept = this.#services.get(name);
        // A stream takes a tick to notice that nobody listens for 'readable' any more.
        return accept ? process.nextTick(accept, socket) : void socket.destroy();
      }
    };
    socket.on('error', () => {}).on('readable', read);
  }
}
