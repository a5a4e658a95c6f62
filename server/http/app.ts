/** The HTTP routes. */
import {
  fastify,
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
} from 'fastify';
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
import { type IngestOptions, ingestRows } from './ingest.ts';
import { type QueryBody, readQueryBody } from './request.ts';
import { MEDIA_TYPES, QueryResponse } from './response.ts';

declare module 'fastify' {
  interface FastifyRequest {
    user: ObjectId;
  }
}

const MAX_BODY_BYTES = 32 * 2 ** 20;

/** Enough for a table's name of three parts, with every byte percent-encoded. */
const MAX_PARAMETER_LENGTH = 1024;

function refuse(reply: FastifyReply, error: SqlError, status = statusOf(error)) {
  if (status === 401) reply.header('www-authenticate', 'Basic realm="pitlane"');
  if (status === 503) reply.header('retry-after', '1');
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

export function createApp(
  engine: Engine,
  authentication: Authentication,
  options: IngestOptions,
): FastifyInstance {
  const app = fastify({
    bodyLimit: MAX_BODY_BYTES,
    forceCloseConnections: true,
    routerOptions: { maxParamLength: MAX_PARAMETER_LENGTH },
  });
  const running = new Map<AbortController, Promise<void>>();
  const guarded = {
    async onRequest(request: FastifyRequest) {
      request.user = await checkAccess(request.headers, authentication);
    },
  };

  /** The signal fires if the client goes or the server stops. `work` answers, and never fails. */
  async function whileWanted(reply: FastifyReply, work: (signal: AbortSignal) => Promise<void>) {
    const controller = new AbortController();
    const onGone = () => controller.abort(sqlError('queryCanceled', 'the client has gone'));
    if (reply.raw.socket?.destroyed) onGone();
    reply.raw.once('close', onGone);
    const answered = work(controller.signal);
    running.set(controller, answered);
    await answered;
    running.delete(controller);
    reply.raw.off('close', onGone);
    return reply;
  }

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
    guarded,
    async ({ body = Buffer.alloc(0), headers, query, user }, reply) => {
      const format = negotiate(headers.accept);
      if (!format) {
        const message = `results come as ${Object.values(MEDIA_TYPES).join(', ')}`;
        return refuse(reply, sqlError('featureNotSupported', message), 406);
      }
      const request = readQueryBody(body, headers['content-type'] ?? '', query);
      return whileWanted(reply.hijack(), (signal) =>
        answer({ ...request, user }, format, reply, signal),
      );
    },
  );

  // This route reads its own body, so it has a scope in which no parser does.
  app.register(async (scope) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', (_request, _body, done) => done(null));
    scope.post<{ Params: { name: string }; Querystring: Record<string, unknown> }>(
      '/v1/tables/:name/rows',
      guarded,
      (request, reply) =>
        whileWanted(reply, async (signal) => {
          try {
            const answer = await ingestRows(engine, request, options, signal);
            reply.type(MEDIA_TYPES.json).send(answer);
          } catch (thrown) {
            refuse(reply, reported(signal.aborted ? signal.reason : thrown));
          }
        }),
    );
  });

  app.addHook('preClose', async () => {
    const reason = sqlError('adminShutdown', 'the server is shutting down');
    for (const controller of running.keys()) controller.abort(reason);
    await Promise.all(running.values());
  });
  return app;
}
