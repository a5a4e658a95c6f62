/** The start of a connection: encryption, the startup packet and authentication. */
import type { Duplex } from 'node:stream';
import { sqlError, unsupported } from '../../catalog/errors.ts';
import { DATABASE_NAME, type ObjectId } from '../../catalog/schema/objects.ts';
import { changeSetting, DEFAULT_SETTINGS, type Settings } from '../../engine/settings.ts';
import type { Authentication } from '../authentication.ts';
import type { Channel } from './channel.ts';
import { decodeText, Fields, violation } from './inbox.ts';
import { authenticationMessage, negotiateProtocolVersion } from './messages.ts';
import type { Outbox } from './outbox.ts';

const MAX_STARTUP_BYTES = 10_000;
const PROTOCOL_3_0 = 3 << 16;
const [CANCEL_REQUEST, SSL_REQUEST, GSSENC_REQUEST] = [80877102, 80877103, 80877104];
const MECHANISM = 'SCRAM-SHA-256';

export type Opening =
  | { readonly kind: 'cancel'; readonly id: number; readonly secret: Buffer }
  | { readonly kind: 'startup'; readonly parameters: ReadonlyMap<string, string> };

export async function readOpening(
  channel: Channel,
  encrypt: ((stream: Duplex) => Duplex) | undefined,
  signal: AbortSignal,
): Promise<Opening> {
  const unasked = new Set([SSL_REQUEST, GSSENC_REQUEST]);
  for (;;) {
    const fields = new Fields(await channel.inbox.packet(MAX_STARTUP_BYTES, signal));
    const code = fields.int32();
    if (code === CANCEL_REQUEST)
      return { kind: 'cancel', id: fields.int32(), secret: fields.bytes() };
    if (!unasked.delete(code))
      return { kind: 'startup', parameters: readParameters(code, fields, channel.outbox) };
    if (code !== SSL_REQUEST || !encrypt) {
      channel.stream.write('N');
      continue;
    }
    // Anyone on the way could have added these bytes, which would then pass for encrypted.
    if (!channel.inbox.isEmpty) throw violation('received unencrypted data after SSL request');
    channel.stream.write('S');
    channel.upgrade(encrypt);
  }
}

function readParameters(version: number, fields: Fields, outbox: Outbox): Map<string, string> {
  if (version >>> 16 !== 3)
    throw unsupported(`frontend protocol ${version >>> 16}.${version & 0xffff}`);
  const parameters = new Map<string, string>();
  for (let name; (name = fields.string()) !== '';) parameters.set(name, fields.string());
  fields.end();
  const extensions = [...parameters.keys()].filter((name) => name.startsWith('_pq_.'));
  for (const name of extensions) parameters.delete(name);
  if (version !== PROTOCOL_3_0 || extensions.length > 0) {
    outbox.add(negotiateProtocolVersion(PROTOCOL_3_0, extensions));
  }
  return parameters;
}

export async function authenticate(
  { inbox, outbox }: Channel,
  authentication: Authentication,
  user: string,
  signal: AbortSignal,
): Promise<ObjectId> {
  const login = await authentication.begin(user);
  if (login.scram) {
    const ask = async (challenge: Buffer) => {
      outbox.add(challenge);
      outbox.flush();
      return (await inbox.message((type) => (type === 'p' ? MAX_STARTUP_BYTES : undefined), signal))
        .body;
    };
    const first = new Fields(await ask(authenticationMessage('sasl', `${MECHANISM}\0\0`)));
    if (first.string() !== MECHANISM)
      throw violation('client selected an invalid SASL authentication mechanism');
    const challenge = login.scram.first(decodeText(first.bytes(first.int32())));
    const proof = decodeText(await ask(authenticationMessage('saslContinue', challenge)));
    outbox.add(authenticationMessage('saslFinal', login.scram.final(proof)));
  }
  return login.finish();
}

/** The `-c name=value` and `--name=value` items of the `options` parameter. */
function readOptions(text: string): [string, string][] {
  const words = (text.match(/(?:\\.|\S)+/gs) ?? []).map((word) => word.replace(/\\(.)/gs, '$1'));
  const options: [string, string][] = [];
  for (let word; (word = words.shift()) !== undefined;) {
    const [, name, value] =
      /^-[c-]([^=]+)=(.*)$/s.exec(word === '-c' ? word + (words.shift() ?? '') : word) ?? [];
    if (name === undefined || value === undefined) {
      throw sqlError('syntaxError', `invalid command-line argument for server process: ${word}`);
    }
    options.push([name.replaceAll('-', '_'), value]);
  }
  return options;
}

/** The settings that a startup packet asks for. It must ask for the one database. */
export function startupSettings(parameters: ReadonlyMap<string, string>): Settings {
  const {
    user,
    database,
    options = '',
    replication = 'off',
    ...named
  } = Object.fromEntries(parameters);
  if (!/^(off|false|no|0)$/i.test(replication)) throw unsupported('replication');
  if ((database || user) !== DATABASE_NAME) {
    throw sqlError('invalidCatalogName', `database "${database || user}" does not exist`, {
      hint: `The database is called ${DATABASE_NAME}.`,
    });
  }
  return [...readOptions(options), ...Object.entries(named)].reduce(
    (settings, [name, text]) => changeSetting(settings, name, text),
    DEFAULT_SETTINGS,
  );
}
