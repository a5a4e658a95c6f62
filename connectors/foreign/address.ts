/** Where a server's URL leads, and how it is to be secured. No message here quotes the URL. */
import { readFile } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import type { ForeignOptions } from '../../catalog/schema/objects.ts';
import { type Bounds, confine } from '../files/confinement.ts';
import { invalidOption, requiredOption } from './limits.ts';

export const ADDRESS_OPTIONS = ['url', 'user', 'password'];

const PARAMETERS = ['user', 'password', 'host', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey'];
const TLS_MODES = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full'];

/** MySQL's spellings of parameters and modes. */
const SYNONYMS = new Map([
  ['socket', 'host'],
  ['ssl-mode', 'sslmode'],
  ['ssl-ca', 'sslrootcert'],
  ['ssl-cert', 'sslcert'],
  ['ssl-key', 'sslkey'],
  ['disabled', 'disable'],
  ['preferred', 'prefer'],
  ['required', 'require'],
  ['verify_ca', 'verify-ca'],
  ['verify_identity', 'verify-full'],
]);

export interface Scheme {
  readonly names: readonly [string, ...string[]];
  readonly port: number;
}

export interface Tls {
  readonly isOptional: boolean;
  readonly checksName: boolean;
  /** As `tls.connect` takes them. */
  readonly options: { rejectUnauthorized: boolean; ca?: string; cert?: string; key?: string };
}

export interface Address {
  /** A name, an IP address, or the path of a Unix socket. */
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly password: string;
  readonly database: string;
  readonly tls?: Tls;
}

function standard(word: string): string {
  return SYNONYMS.get(word.toLowerCase()) ?? word.toLowerCase();
}

/** An `@` past the host means that a password has spilled into the parts that are shown. */
function parseUrl(text: string): URL | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isSpilled = url && (url.hash || url.pathname.includes('@') || /^\?[^=]*@/.test(url.search));
  return isSpilled ? undefined : url;
}

async function tlsOf(parameters: Map<string, string>, bounds: Bounds): Promise<Tls | undefined> {
  const mode = standard(parameters.get('sslmode') ?? 'prefer');
  if (!TLS_MODES.includes(mode))
    throw invalidOption('url', `Its sslmode must be one of ${TLS_MODES.join(', ')}.`);
  if (mode === 'disable') return undefined;
  const [ca, cert, key] = await Promise.all(
    ['sslrootcert', 'sslcert', 'sslkey'].map(async (name) => {
      const path = parameters.get(name);
      return path === undefined ? path : readFile(await confine(bounds, path), 'utf8');
    }),
  );
  // Anyone can have a certificate from one of the public authorities.
  if (mode === 'verify-ca' && !ca) throw invalidOption('url', 'verify-ca needs an sslrootcert.');
  const rejectUnauthorized = mode === 'verify-full' || ca !== undefined;
  return {
    isOptional: mode === 'prefer',
    checksName: mode === 'verify-full',
    options: { rejectUnauthorized, ca, cert, key },
  };
}

export async function addressOf(
  options: ForeignOptions,
  scheme: Scheme,
  bounds: Bounds,
): Promise<Address> {
  const malformed = invalidOption(
    'url',
    `Write ${scheme.names[0]}://user:password@host:port/database, with special characters percent-encoded.`,
  );
  const decode = (part: string) => {
    try {
      return decodeURIComponent(part);
    } catch {
      throw malformed;
    }
  };
  const url = parseUrl(requiredOption(options, 'url'));
  if (!url || !scheme.names.includes(url.protocol.slice(0, -1))) throw malformed;
  const parameters = new Map([...url.searchParams].map(([name, value]) => [standard(name), value]));
  if ([...parameters.keys()].some((name) => !PARAMETERS.includes(name)))
    throw invalidOption('url', `Its parameters may be ${PARAMETERS.join(', ')}.`);
  const address = {
    host: parameters.get('host') ?? decode(url.hostname).replace(/^\[(.*)\]$/, '$1'),
    port: Number(url.port || scheme.port),
    user: options.user ?? parameters.get('user') ?? decode(url.username),
    password: options.password ?? parameters.get('password') ?? decode(url.password),
    database: decode(url.pathname.slice(1)),
  };
  if (!address.host || !address.user || Object.values(address).join().includes('\0'))
    throw malformed;
  const tls = await tlsOf(parameters, bounds);
  return { ...address, tls: address.host.startsWith('/') ? undefined : tls };
}

export function withoutPassword(options: ForeignOptions): ForeignOptions {
  const shown = { ...options };
  delete shown.password;
  delete shown.url;
  const url = parseUrl(options.url ?? '');
  if (!url) return shown;
  url.password = '';
  for (const name of [...url.searchParams.keys()])
    if (standard(name) === 'password') url.searchParams.delete(name);
  return { url: url.href, ...shown };
}

export function openSocket({ host, port }: Pick<Address, 'host' | 'port'>): Socket {
  return (host.startsWith('/') ? connect(host) : connect(port, host)).setNoDelay();
}
