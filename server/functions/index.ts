/** `pitlane-sql/functions`: answers the protocol's requests from JavaScript definitions. */
import { createHash, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { sqlError } from '../../catalog/errors.ts';
import { ARROW, ERROR_TRAILER, JSON_MEDIA, VERSION } from '../../connectors/remote/protocol.ts';
import type * as Api from './api.d.ts';
import { answerCall, defineFunction, type FunctionDefinition } from './calls.ts';
import { answerAbout, defineTable, type Schemas } from './tables.ts';

const MAX_REQUEST_BYTES = 2 ** 30;

const CALLS = ['scalar', 'set', 'fold'];
const QUESTIONS = ['tables', 'describe', 'splits', 'scan'];

const STATUSES: Readonly<Record<string, number>> = { '28000': 401, '42883': 404, '08P01': 400 };

type Offer = Parameters<typeof Api.functionServer>[0];

export const scalar: typeof Api.scalar = (given) => defineFunction('scalar', given);
export const setOf: typeof Api.setOf = (given) => defineFunction('set', given);
export const table: typeof Api.table = (given) => defineTable(given);

function isAuthorized({ headers }: IncomingMessage, token: string | undefined): boolean {
  const digest = (text = '') => createHash('sha256').update(text).digest();
  return (
    token === undefined || timingSafeEqual(digest(headers.authorization), digest(`Bearer ${token}`))
  );
}

async function* bodyOf(request: IncomingMessage): AsyncGenerator<Buffer> {
  let bytes = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    if ((bytes += (chunk as Buffer).length) > MAX_REQUEST_BYTES)
      throw sqlError('programLimitExceeded', 'the request is too large');
    yield chunk as Buffer;
  }
}

async function answer({ functions = {}, schemas = {}, token }: Offer, request: IncomingMessage) {
  if (!isAuthorized(request, token))
    throw sqlError('invalidAuthorization', 'the token is missing or wrong');
  const [path = '', query] = (request.url ?? '').split('?');
  const [version, operation = ''] = path.split('/').slice(-2);
  if (
    request.method !== 'POST' ||
    version !== VERSION ||
    ![...CALLS, ...QUESTIONS].includes(operation)
  )
    throw sqlError('undefinedFunction', `this server answers version ${VERSION} of the protocol`);
  if (QUESTIONS.includes(operation))
    return answerAbout(schemas as Schemas, operation, bodyOf(request));
  const parameters = new URLSearchParams(query);
  const name = parameters.get('function') ?? '';
  const definition = Object.hasOwn(functions, name) && (functions[name] as FunctionDefinition);
  const kind = operation === 'set' ? 'set' : 'scalar';
  if (!definition || definition.kind !== kind)
    throw sqlError('undefinedFunction', `there is no ${kind} function "${name}"`);
  return answerCall(definition, operation, parameters.has('strict'), bodyOf(request));
}

/** Nothing is sent before the first rows are made, so that an early failure has its own status. */
async function send(parts: AsyncIterable<Uint8Array>, response: ServerResponse): Promise<void> {
  const closed = new AbortController();
  response.once('close', () => closed.abort());
  for await (const part of parts) {
    if (response.destroyed) return;
    if (!response.headersSent) response.writeHead(200, { 'content-type': ARROW });
    if (!response.write(part)) await once(response, 'drain', { signal: closed.signal });
  }
  response.end();
}

function report(thrown: unknown, response: ServerResponse): void {
  const {
    message = String(thrown),
    code,
    detail,
    hint,
  } = Object(thrown) as Record<string, unknown>;
  const texts = Object.entries({ message, code, detail, hint }).flatMap(([name, text]) =>
    typeof text === 'string' ? [[name, text.slice(0, 400).toWellFormed()]] : [],
  );
  const body = JSON.stringify(Object.fromEntries(texts));
  if (response.headersSent) {
    response.addTrailers({ [ERROR_TRAILER]: encodeURIComponent(body) });
    response.end();
  } else
    response.writeHead(STATUSES[String(code)] ?? 500, { 'content-type': JSON_MEDIA }).end(body);
}

export const functionServer: typeof Api.functionServer = (offer) => (request, response) => {
  answer(offer, request)
    .then(async (reply) => {
      if (Symbol.asyncIterator in reply) return send(reply as AsyncIterable<Uint8Array>, response);
      response.writeHead(200, { 'content-type': JSON_MEDIA }).end(JSON.stringify(reply));
    })
    .catch((thrown: unknown) => report(thrown, response))
    .finally(() => request.resume());
};
