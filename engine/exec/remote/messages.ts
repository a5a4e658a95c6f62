/**
 * What a server and a worker process say to each other. It is what threads say (../protocol.ts),
 * with messages in place of shared memory, and a few more for exchanges and for the process itself.
 */
import type { Members } from '../../../catalog/cluster/members.ts';
import type { Peers } from '../../../catalog/cluster/peers.ts';
import type { Demand } from '../admission.ts';
import type { Location } from '../exchange.ts';
import type { Report } from '../pool.ts';
import type { FromWorker, Task } from '../protocol.ts';
import type { Answer, Question } from '../questions.ts';

export const TASK_SERVICE = 'tasks';

/** A process's place in its cluster. */
export interface Neighbourhood {
  readonly members: Members;
  readonly peers: Peers;
}

export interface Offer {
  /** The same after a restart, if its caches are. */
  readonly name: string;
  /** Plans are understood only by the version that made them. */
  readonly version: string;
  readonly threads: number;
  /** Bytes, for each thread. */
  readonly memory: number;
  /** For all of them. */
  readonly cores: number;
}

export type ToProcess =
  /** Always the first. */
  | { readonly kind: 'hello'; readonly member: string }
  | {
      readonly kind: 'start';
      readonly id: number;
      readonly task: Task;
      readonly demand: Pick<Demand, 'isShort' | 'memory' | 'patienceMs' | 'prefers'>;
    }
  | { readonly kind: 'acknowledge' | 'cancel'; readonly id: number }
  | { readonly kind: 'answer'; readonly id: number; readonly answer: Answer }
  | { readonly kind: 'drop'; readonly location: Location }
  | { readonly kind: 'report' };

export type FromProcess =
  /** Always the first. */
  | { readonly kind: 'offer'; readonly offer: Offer; readonly report: Report }
  | Extract<FromWorker, { kind: 'output' | 'done' | 'failed' | 'waiting' | 'holding' }>
  /** A task has one question open at most, since its thread sleeps. */
  | { readonly kind: 'ask'; readonly id: number; readonly question: Question }
  /** It is worth another try. With `holder`, that process did not give it its input. */
  | { readonly kind: 'lost'; readonly id: number; readonly holder?: string }
  | { readonly kind: 'report'; readonly report: Report }
  /** It wants no more tasks, and will leave when its parts have been dropped. */
  | { readonly kind: 'draining' };
