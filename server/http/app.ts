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
import { type Response, runRequest } from '../../engine/session/request.ts';
import type { DocumentFormat } from '../../engine/results/encoder.ts';
import type { Authentication } from '../authentication.ts';
import { logFault } from '../log.ts';
import { checkAccess } from './access.ts';
import { Refusal, statusOf } from './errors.ts';
import { type IngestOptions, ingestRows } from './ingest.ts';
import { type Caller, cancelJob, describeJob, describeJobs, fetchResult } from './jobs.ts';
import { readQueryBody } from './request.ts';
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

interface WithBody {
  Body: Buffer | undefined;
  Querystring: Record<string, unknown>;
}

interface OfJob {
  Params: { id: string };
}

function negotiate(accept: string | undefined): DocumentFormat {
  const types = Object.values(MEDIA_TYPES);
  const type = new Negotiator({ headers: { accept } }).mediaType(types);
  const format = (Object.keys(MEDIA_TYPES) as DocumentFormat[]).find(
    (each) => MEDIA_TYPES[each] === type,
  );
  if (format) return format;
  throw new Refusal(406, sqlError('featureNotSupported', `results come as ${types.join(', ')}`));
}

function queryIn({ body = Buffer.alloc(0), headers, query }: FastifyRequest<WithBody>) {
  return readQueryBody(body, headers['content-type'] ?? '', query);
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

  function answerWithRows(
    { user }: FastifyRequest,
    format: DocumentFormat,
    reply: FastifyReply,
    run: (output: QueryResponse, caller: Caller) => Promise<Response>,
  ) {
    return whileWanted(reply.hijack(), async (signal) => {
      const output = new QueryResponse(reply.raw, format, signal);
      try {
        await output.finish(await run(output, { engine, user, signal }));
      } catch (thrown) {
        output.fail(reported(signal.aborted ? signal.reason : thrown));
      }
    });
  }

  function answerWithJson(
    { user }: FastifyRequest,
    reply: FastifyReply,
    run: (caller: Caller) => Promise<unknown>,
  ) {
    return whileWanted(reply, async (signal) => {
      try {
        const answer = await run({ engine, user, signal });
        reply.type(MEDIA_TYPES.json).send(answer);
      } catch (thrown) {
        refuse(reply, reported(signal.aborted ? signal.reason : thrown));
      }
    });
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

  app.post<WithBody>('/v1/query', guarded, async (request, reply) => {
    const format = negotiate(request.headers.accept);
    const query = queryIn(request);
    return answerWithRows(request, format, reply, (output, { user, signal }) =>
      runRequest(engine, { ...query, user, output, signal }),
    );
  });

  app.post<WithBody>('/v1/jobs', guarded, (request, reply) =>
    answerWithJson(request, reply, async ({ user, signal }) => {
      const id = await engine.upkeep.batch.submit(queryIn(request), user, signal);
      reply.status(202).header('location', `/v1/jobs/${id}`);
      return { id };
    }),
  );
  app.get('/v1/jobs', guarded, (request, reply) => answerWithJson(request, reply, describeJobs));
  app.get<OfJob>('/v1/jobs/:id', guarded, (request, reply) =>
    answerWithJson(request, reply, (caller) => describeJob(request.params.id, caller)),
  );
  app.delete<OfJob>('/v1/jobs/:id', guarded, (request, reply) =>
    answerWithJson(request, reply, (caller) => cancelJob(request.params.id, caller)),
  );
  app.get<OfJob>('/v1/jobs/:id/result', guarded, async (request, reply) =>
    answerWithRows(request, negotiate(request.headers.accept), reply, (output, caller) =>
      fetchResult(request.params.id, output, caller),
    ),
  );

  // This route reads its own body, so it has a scope in which no parser does.
  app.register(async (scope) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser('*', (_request, _body, done) => done(null));
    scope.post<{ Params: { name: string }; Querystring: Record<string, unknown> }>(
      '/v1/tables/:name/rows',
      guarded,
      (request, reply) =>
        answerWithJson(request, reply, ({ signal }) =>
          ingestRows(engine, request, options, signal),
        ),
    );
  });

  app.addHook('preClose', async () => {
    const reason = sqlError('adminShutdown', 'the server is shutting down');
    for (const controller of running.keys()) controller.abort(reason);
    await Promise.all(running.values());
  });
  return app;
}
