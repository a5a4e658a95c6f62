/** Who may use the HTTP interface. */
import type { IncomingHttpHeaders } from 'node:http';
import { sqlError } from '../../catalog/errors.ts';
import { DATABASE_NAME, type ObjectId } from '../../catalog/schema/objects.ts';
import type { Authentication } from '../authentication.ts';

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** A request without credentials is the first user's, who is named after the database. */
function credentialsOf(authorization: string | undefined): [user: string, password: string] {
  if (authorization === undefined) return [DATABASE_NAME, ''];
  const text = Buffer.from(/^basic +(.*)/i.exec(authorization)?.[1] ?? '', 'base64').toString();
  const colon = text.indexOf(':');
  if (colon >= 0) return [text.slice(0, colon), text.slice(colon + 1)];
  throw sqlError('invalidAuthorization', 'the Authorization header is not valid', {
    hint: 'Use HTTP Basic authentication.',
  });
}

/**
 * A web page can make a browser post to any address, with the credentials it remembers, so another
 * site's `Origin` is always refused. With no password, so is a `Host` that is not this machine's:
 * that is a site which has pointed its own name here.
 */
export async function checkAccess(
  headers: IncomingHttpHeaders,
  authentication: Authentication,
): Promise<ObjectId> {
  const { origin, host = 'localhost', authorization } = headers;
  if (origin !== undefined && origin.replace(/^https?:\/\//, '') !== host) {
    throw sqlError('insufficientPrivilege', `requests from ${origin} are not allowed`);
  }
  const [user, password] = credentialsOf(authorization);
  const login = await authentication.beginPlain(user);
  if (login.isOpen && !isLoopback(host.replace(/:\d+$/, ''))) {
    throw sqlError('insufficientPrivilege', `requests for the host ${host} need a password`, {
      hint: 'Start the server with PITLANE_PASSWORD set.',
    });
  }
  return login.finish(password);
}
