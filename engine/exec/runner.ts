/** What the pool asks of a worker thread, be it one of its own or another process's. */
import { SqlError, sqlError } from '../../catalog/errors.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Demand } from './admission.ts';
import type { Output, Restart, Task, TaskResult } from './protocol.ts';
import type { Question } from './questions.ts';

/** Whoever hears from a task while it runs. */
export interface Listener {
  /** The task sends only a few outputs ahead of their acknowledgements. */
  output(output: Output, restart: Restart | undefined, acknowledge: () => void): void;
  /** It is kept waiting from outside. */
  waiting(): void;
  /** It has kept its whole thread from other work for a while, or has stopped doing so. */
  holding(isHolding: boolean): void;
  answer(question: Question): Promise<Value[]>;
}

export interface Assignment {
  readonly task: Task;
  readonly demand: Demand;
  readonly signal: AbortSignal;
  readonly listener: Listener;
}

export interface Runner {
  /** The same on every server, and for as long as its caches last. */
  readonly name: string;
  /** Bytes. */
  readonly memory: number;
  /** Its share of its machine's cores. */
  readonly cores: number;
  run(assignment: Assignment): Promise<TaskResult>;
}

/** The task itself may be sound, and is worth another try. */
export class WorkerLost extends SqlError {
  constructor(message = 'a worker stopped while it was running this query') {
    super(sqlError('internalError', message).toJSON());
  }
}

/** The task has not begun, since a process that holds some of its input does not give it. */
export class InputLost extends WorkerLost {
  constructor(readonly holder: string) {
    super('a worker was lost, and with it rows that this query had yet to read');
  }
}
