/** The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), without channel binding. */
import { randomBytes } from 'node:crypto';
import { type SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import { hmac, matchesClientKey, type Verifier } from '../../catalog/schema/passwords.ts';

const NONCE_BYTES = 18;

/** The user's name in it is ignored: the startup message has given that. */
const CLIENT_FIRST = /^(([ny]|p=[^,]*),([^,]*),)(n=[^,]*,r=([!-+\--~]+)(?:,.*)?)$/s;
const CLIENT_FINAL = /^(c=([^,]*),r=([^,]*)(?:,.*)?),p=([A-Za-z\d+/]{43}=)$/s;

function malformed(detail: string): SqlError {
  return sqlError('protocolViolation', 'malformed SCRAM message', { detail });
}

export function wrongPassword(user: string): SqlError {
  return sqlError('invalidPassword', `password authentication failed for user "${user}"`);
}

export class ScramExchange {
  /** The client has shown that it knows the password. */
  isProven = false;
  #started: { header: string; nonce: string; transcript: string } | undefined;

  constructor(
    private readonly user: string,
    private readonly verifier: Verifier,
  ) {}

  /** Answers the client's first message. */
  first(clientFirst: string): string {
    const [, header, binding, identity, bare, clientNonce] = CLIENT_FIRST.exec(clientFirst) ?? [];
    if (!header) throw malformed('Expected a header, a user name and a nonce.');
    if (binding?.startsWith('p')) throw malformed('SCRAM-SHA-256 has no channel binding.');
    if (identity) throw unsupported('a SCRAM authorization identity');
    const { salt, iterations } = this.verifier;
    const nonce = clientNonce + randomBytes(NONCE_BYTES).toString('base64');
    const serverFirst = `r=${nonce},s=${salt.toString('base64')},i=${iterations}`;
    this.#started = { header, nonce, transcript: `${bare},${serverFirst}` };
    return serverFirst;
  }

  /** Answers the client's proof with the server's, or fails with 28P01. There is one try. */
  final(clientFinal: string): string {
    const started = this.#started;
    this.#started = undefined;
    const [, unproven, binding, nonce, proof] = CLIENT_FINAL.exec(clientFinal) ?? [];
    if (!started || !proof) throw malformed('Expected a channel binding, a nonce and a proof.');
    if (binding !== Buffer.from(started.header).toString('base64')) {
      throw malformed('The channel binding does not match the header.');
    }
    if (nonce !== started.nonce) throw malformed('The nonce does not match.');
    const transcript = `${started.transcript},${unproven}`;
    const signature = hmac(this.verifier.storedKey, transcript);
    const clientKey = Buffer.from(proof, 'base64');
    signature.forEach((byte, place) => (clientKey[place]! ^= byte));
    if (!matchesClientKey(this.verifier, clientKey)) throw wrongPassword(this.user);
    this.isProven = true;
    return `v=${hmac(this.verifier.serverKey, transcript).toString('base64')}`;
  }
}
