/** The HTTP routes. */
import { fastify, type FastifyError, type FastifyInstance, type FastifyReply } from 'fastify';
import Negotiator from 'negotiator';
import { SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Engine } from '../../engine/coordinator.ts';
import { runRequest } from '../../engine/session/request.ts';
import type { DocumentFormat } from '../../engine/results/encoder.ts';
import type { Authentication } from '../authentication.ts';
import { logFault } from '../log.ts';
import { checkAccess } from './access.ts';
import { statusOf } from './errors.ts';
import { type QueryBody, readQueryBody } from './request.ts';
import { MEDIA_TYPES, QueryResponse } from './response.ts';

declare module 'fastify' {
  interface FastifyRequest {
    user: ObjectId;
  }
}

const MAX_BODY_BYTES = 32 * 2 ** 20;

function refuse(reply: FastifyReply, error: SqlError, status = statusOf(error)) {
  if (status === 401) reply.header('www-authenticate', 'Basic realm="pitlane"');
  return reply.status(status).send({ error });
}

function negotiate(accept: string | undefined): DocumentFormat | undefined {
  const type = new Negotiator({ headers: { accept } }).mediaType(Object.values(MEDIA_TYPES));
  return (Object.keys(MEDIA_TYPES) as DocumentFormat[]).find(
    (format) => MEDIA_TYPES[format] === type,
  );
}

function reported(thrown: unknown): SqlError {
  const error = toSqlError(thrown);
  if (error.code.startsWith('XX')) logFault('a request failed', error);
  return error;
}

export function createApp(engine: Engine, authentication: Authentication): FastifyInstance {
  const app = fastify({ bodyLimit: MAX_BODY_BYTES, forceCloseConnections: true });
  const running = new Map<AbortController, Promise<void>>();

  async function answer(
    body: QueryBody & { readonly user: ObjectId },
    format: DocumentFormat,
    reply: FastifyReply,
    signal: AbortSignal,
  ) {
    const output = new QueryResponse(reply.raw, format, signal);
    try {
      await output.finish(await runRequest(engine, { ...body, output, signal }));
    } catch (thrown) {
      output.fail(reported(signal.aborted ? signal.reason : thrown));
    }
  }

  app.decorateRequest('user');
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));

  app.setErrorHandler((thrown: FastifyError | SqlError, _request, reply) => {
    const status = thrown instanceof SqlError ? undefined : thrown.statusCode;
    if (status === undefined || status >= 500) return refuse(reply, reported(thrown));
    const condition = status === 413 ? 'programLimitExceeded' : 'protocolViolation';
    return refuse(reply, sqlError(condition, thrown.message), status);
  });
  app.setNotFoundHandler(({ method, url }, reply) =>
    refuse(reply, sqlError('undefinedObject', `there is no route ${method} ${url}`), 404),
  );

  app.get('/healthz', async () => ({ status: 'ok' }));

  app.post<{ Body: Buffer | undefined; Querystring: Record<string, unknown> }>(
    '/v1/query',
    {
      onRequest: async (request) => {
        request.user = await checkAccess(request.headers, authentication);
      },
    },
    async ({ body = Buffer.alloc(0), headers, query, user }, reply) => {
      const format = negotiate(headers.accept);
      if (!format) {
        const message = `results come as ${Object.values(MEDIA_TYPES).join(', ')}`;
        return refuse(reply, sqlError('featureNotSupported', message), 406);
      }
      const request = readQueryBody(body, headers['content-type'] ?? '', query);
      const controller = new AbortController();
      const onGone = () => controller.abort(sqlError('queryCanceled', 'the client has gone'));
      if (reply.raw.socket?.destroyed) onGone();
      reply.hijack().raw.once('close', onGone);
      const answered = answer({ ...request, user }, format, reply, controller.signal);
      running.set(controller, answered);
      await answered;
      running.delete(controller);
      reply.raw.off('close', onGone);
      return reply;
    },
  );

  app.addHook('preClose', async () => {
    const reason = sqlError('adminShutdown', 'the server is shutting down');
    for (const controller of running.keys()) controller.abort(reason);
    await Promise.all(running.values());
  });
  return app;
}
