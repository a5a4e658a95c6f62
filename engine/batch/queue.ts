/** How work finds a free server. An errand is only a hint: it may be lost, repeated or out of date. */
import type { ObjectId } from '../../catalog/schema/objects.ts';

/** To run one of a job's stages, or without one to plan the job and see it through. */
export interface Errand {
  readonly job: ObjectId;
  readonly stage?: string;
}

export type ErrandKind = 'jobs' | 'stages';

export interface Queue {
  /** Other servers take from it too. */
  readonly isShared: boolean;
  /** Does nothing if the same errand is waiting. */
  send(errand: Errand): Promise<void>;
  /** Removes the one that has waited longest. */
  take(kind: ErrandKind): Promise<Errand | undefined>;
  close(): Promise<void>;
}

export function kindOfErrand({ stage }: Errand): ErrandKind {
  return stage === undefined ? 'jobs' : 'stages';
}

export function nameOfErrand({ job, stage }: Errand): string {
  return stage === undefined ? `batch job ${job}` : `stage ${stage} of batch job ${job}`;
}

/** For a server that is alone. */
export function localQueue(): Queue {
  const waiting = new Map<string, Errand>();
  return {
    isShared: false,
    send: async (errand) => void waiting.set(nameOfErrand(errand), errand),
    async take(kind) {
      const errand = [...waiting.values()].find((each) => kindOfErrand(each) === kind);
      if (errand) waiting.delete(nameOfErrand(errand));
      return errand;
    },
    close: async () => {},
  };
}
