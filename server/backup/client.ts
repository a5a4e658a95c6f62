/** Asks a running server for a backup. */
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { json } from 'node:stream/consumers';
import { type ErrorFields, SqlError, sqlError } from '../../catalog/errors.ts';
import { DATABASE_NAME } from '../../catalog/schema/objects.ts';
import type { BackupFile } from './format.ts';
import { BACKUP_ROUTE, filesIn, STREAM_TYPE } from './frames.ts';
import type { Server } from './pass.ts';

const KEEP_ALIVE_MS = 30_000;

/** The text is not echoed: it may hold a password. */
export function serverAt(text: string, otherPassword = ''): Server {
  if (!/^https?:\/\//.test(text) || !URL.canParse(text))
    throw sqlError('invalidParameterValue', '--url must be the http:// address of a server');
  const { origin, pathname, username, password } = new URL(text);
  const user = decodeURIComponent(username) || DATABASE_NAME;
  const credentials = `${user}:${decodeURIComponent(password) || otherPassword}`;
  return {
    url: origin + pathname.replace(/\/$/, ''),
    authorization: `Basic ${Buffer.from(credentials).toString('base64')}`,
  };
}

export async function* filesFrom({ url, authorization }: Server): AsyncGenerator<BackupFile, void> {
  const request = (url.startsWith('https:') ? https : http)
    .request(url + BACKUP_ROUTE, { method: 'POST', headers: { authorization }, agent: false })
    .on('error', () => {});
  try {
    request.setSocketKeepAlive(true, KEEP_ALIVE_MS);
    const [response] = (await once(request.end(), 'response').catch(
      ({ message, code }: NodeJS.ErrnoException) => {
        throw sqlError('unableToConnect', `could not reach ${url}: ${message || code}`);
      },
    )) as [IncomingMessage];
    if (response.headers['content-type'] === STREAM_TYPE) return yield* filesIn(response);
    const answer = (await json(response).catch(() => null)) as { error?: ErrorFields } | null;
    if (answer?.error?.code) throw new SqlError(answer.error);
    const message = `${url} answered ${response.statusCode}, and not with a backup`;
    throw sqlError('protocolViolation', message, {
      hint: 'Give the HTTP address of a server of the same version as this command.',
    });
  } finally {
    request.destroy();
  }
}
