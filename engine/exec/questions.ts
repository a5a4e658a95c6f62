/**
 * How a worker asks the coordinator to compute a function. The kernel calls JavaScript
 * synchronously, so the worker's thread sleeps until the answer is there.
 */
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { type ErrorFields, SqlError, toSqlError } from '../../catalog/errors.ts';
import type { Batch, Value } from '../../catalog/values/value.ts';
import type { CallExpr } from '../plan/nodes.ts';

export interface Question {
  readonly call: CallExpr;
  readonly args: Batch;
}

/** Where the answer goes. The port must be transferred. */
export interface ReplyPath {
  readonly port: MessagePort;
  readonly isAnswered: Int32Array;
}

export type Answer = { readonly values: Value[] } | { readonly error: ErrorFields };

const WAKE_INTERVAL_MS = 50;

/** `meanwhile` is called now and then, if the answer takes long. */
export function askAndWait(send: (path: ReplyPath) => void, meanwhile: () => void): Value[] {
  const { port1: inbox, port2: port } = new MessageChannel();
  const isAnswered = new Int32Array(new SharedArrayBuffer(4));
  send({ port, isAnswered });
  while (Atomics.wait(isAnswered, 0, 0, WAKE_INTERVAL_MS) === 'timed-out') meanwhile();
  const answer = receiveMessageOnPort(inbox)?.message as Answer;
  inbox.close();
  if ('error' in answer) throw new SqlError(answer.error);
  return answer.values;
}

export async function answerOf(compute: () => Promise<Value[]>): Promise<Answer> {
  try {
    return { values: await compute() };
  } catch (error) {
    return { error: toSqlError(error).toJSON() };
  }
}

/** Always answers, or the worker would sleep for ever. */
export async function reply({ port, isAnswered }: ReplyPath, compute: () => Promise<Value[]>) {
  port.postMessage(await answerOf(compute));
  Atomics.store(isAnswered, 0, 1);
  Atomics.notify(isAnswered, 0);
}
