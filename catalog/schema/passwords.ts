/** Passwords as they are kept: SCRAM-SHA-256 verifiers (RFC 5802), in PostgreSQL's text form. */
import { createHash, createHmac, pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';

const ITERATIONS = 4096;
/** Checking a password takes a thread for as long as its verifier says, so that is bounded. */
const MAX_ITERATIONS = 1_000_000;
const SALT_BYTES = 16;
const KEY_BYTES = 32;
const VERIFIER = /^SCRAM-SHA-256\$(\d+):([\w+/=]+)\$([\w+/=]+):([\w+/=]+)$/;

export interface Verifier {
  readonly iterations: number;
  readonly salt: Buffer;
  readonly storedKey: Buffer;
  readonly serverKey: Buffer;
}

export function hmac(key: Buffer, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest();
}

function sha256(bytes: Buffer): Buffer {
  return createHash('sha256').update(bytes).digest();
}

/** As in PostgreSQL, a password that SASLprep refuses is used as it stands. */
async function normalize(password: string): Promise<string> {
  if (/^[ -~]*$/.test(password)) return password;
  const { saslprep } = (await import('@mongodb-js/saslprep')).default;
  try {
    return saslprep(password) || password;
  } catch {
    return password;
  }
}

export async function makeVerifier(
  password: string,
  salt: Buffer = randomBytes(SALT_BYTES),
  iterations = ITERATIONS,
): Promise<Verifier> {
  const normalized = await normalize(password);
  const salted = await promisify(pbkdf2)(normalized, salt, iterations, KEY_BYTES, 'sha256');
  const storedKey = sha256(hmac(salted, 'Client Key'));
  return { iterations, salt, storedKey, serverKey: hmac(salted, 'Server Key') };
}

/** Looks like a real one, has the same salt for the same seed, and matches no password. */
export function mockVerifier(seed: Buffer): Verifier {
  const key = randomBytes(KEY_BYTES);
  const salt = seed.subarray(0, SALT_BYTES);
  return { iterations: ITERATIONS, salt, storedKey: key, serverKey: key };
}

export async function matchesPassword(verifier: Verifier, password: string): Promise<boolean> {
  const { storedKey } = await makeVerifier(password, verifier.salt, verifier.iterations);
  return timingSafeEqual(storedKey, verifier.storedKey);
}

export function matchesClientKey(verifier: Verifier, clientKey: Buffer): boolean {
  return timingSafeEqual(sha256(clientKey), verifier.storedKey);
}

export function formatVerifier({ iterations, salt, storedKey, serverKey }: Verifier): string {
  const keys = `${storedKey.toString('base64')}:${serverKey.toString('base64')}`;
  return `SCRAM-SHA-256$${iterations}:${salt.toString('base64')}$${keys}`;
}

/** Nothing, for text that is not a verifier which can be used. */
export function parseVerifier(text: string): Verifier | undefined {
  const [, count, ...parts] = VERIFIER.exec(text) ?? [];
  const [salt, storedKey, serverKey] = parts.map((part) => Buffer.from(part, 'base64'));
  const iterations = Number(count);
  if (!salt || storedKey?.length !== KEY_BYTES || serverKey?.length !== KEY_BYTES) return undefined;
  if (iterations < 1 || iterations > MAX_ITERATIONS) return undefined;
  return { iterations, salt, storedKey, serverKey };
}
