/** Who may use the HTTP interface. */
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { sqlError } from '../../catalog/errors.ts';

const USER = 'pitlane';

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

function digest(text: string | Buffer): Buffer {
  return createHash('sha256').update(text).digest();
}

/**
 * A web page can make a browser post to any address, with the credentials it remembers, so another
 * site's `Origin` is always refused. With no password, so is a `Host` that is not this machine's:
 * that is a site which has pointed its own name here.
 */
export function checkAccess(headers: IncomingHttpHeaders, password: string | undefined): void {
  const { origin, host = 'localhost', authorization = '' } = headers;
  if (origin !== undefined && origin.replace(/^https?:\/\//, '') !== host) {
    throw sqlError('insufficientPrivilege', `requests from ${origin} are not allowed`);
  }
  if (password === undefined) {
    if (isLoopback(host.replace(/:\d+$/, ''))) return;
    throw sqlError('insufficientPrivilege', `requests for the host ${host} need a password`, {
      hint: 'Start the server with PITLANE_PASSWORD set.',
    });
  }
  const given = Buffer.from(/^basic +(.*)/i.exec(authorization)?.[1] ?? '', 'base64');
  if (!timingSafeEqual(digest(given), digest(`${USER}:${password}`))) {
    throw sqlError('invalidPassword', 'password authentication failed', {
      hint: `Use HTTP Basic authentication, as the user ${USER}.`,
    });
  }
}
