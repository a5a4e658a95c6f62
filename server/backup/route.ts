/** The route by which a running server gives a backup: to a superuser, or to whoever has its pass. */
import { pipeline } from 'node:stream/promises';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { sqlError } from '../../catalog/errors.ts';
import type { Authentication } from '../authentication.ts';
import type { Database } from '../database.ts';
import { checkAccess } from '../http/access.ts';
import { log } from '../log.ts';
import { BACKUP_ROUTE, framesOf, STREAM_TYPE } from './frames.ts';
import type { Pass } from './pass.ts';

/** A client that has stopped reading must not keep old versions from being collected for ever. */
const MAX_SILENCE_MS = 10 * 60_000;

export function offerBackups(
  app: FastifyInstance,
  { engine: { transactions, catalogs }, contents }: Database,
  authentication: Authentication,
  pass: Pass,
): void {
  const running = new Set<Promise<unknown>>();

  async function onRequest({ headers }: FastifyRequest) {
    if (pass.isShownBy(headers.authorization)) return;
    const user = await checkAccess(headers, authentication);
    const { result: role } = await transactions.run(async (txn) =>
      (await catalogs.of(txn)).current.get('role', user),
    );
    if (!role.superuser)
      throw sqlError('insufficientPrivilege', 'only a superuser may take a backup');
  }

  app.post(BACKUP_ROUTE, { onRequest }, async (_request, reply) => {
    const { filesOf } = await import('./snapshot.ts');
    const { raw } = reply.hijack();
    raw.setTimeout(MAX_SILENCE_MS, () => raw.destroy());
    raw.writeHead(200, { 'content-type': STREAM_TYPE });
    log('sending a backup');
    const sending = pipeline(framesOf(filesOf(contents, catalogs)), raw).catch(() =>
      log('a backup was cut short'),
    );
    running.add(sending);
    await sending;
    running.delete(sending);
  });

  // By now their connections are closed.
  app.addHook('onClose', async () => void (await Promise.all(running)));
}
