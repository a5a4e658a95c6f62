/** Collection across groups. A commit's notes lie in the group that decided it, and its versions anywhere. */
import type { Key, KeyValueStore } from '../store/key-value.ts';
import { collectInBatches } from '../txn/collection.ts';
import type { SpanTable } from '../txn/spans.ts';
import type { PendingWrite, Timestamp } from '../txn/transaction.ts';
import { FIRST_USER_KEY, HORIZON_KEY } from '../txn/version-keys.ts';
import { HOME } from './groups.ts';
import { COMMITS_PREFIX } from './keys.ts';
import { commitKey } from './records.ts';
import type { Router } from './router.ts';
import { finishDecided } from './two-phase.ts';

const RECORDS_PER_BATCH = 2048;

/** One group's notes, with every group's versions. A note goes only after its work is done. */
function withNotesOf(group: KeyValueStore, router: Router): KeyValueStore {
  const isNote = (key: Key) => key < FIRST_USER_KEY;
  return {
    maxKeyBytes: router.maxKeyBytes,
    get: (keys) => router.get(keys),
    scan: (requests) => (requests.some(({ end }) => isNote(end)) ? group : router).scan(requests),
    scanBackward: (request) => router.scanBackward(request),
    sample: (range, most) => router.sample(range, most),
    close: async () => {},
    async write({ changes }) {
      const all: PendingWrite[] = [...changes];
      await router.group(HOME).write({ changes: all.filter(([key]) => key === HORIZON_KEY) });
      await router.write({ changes: all.filter(([key]) => !isNote(key)) });
      return group.write({ changes: all.filter(([key]) => isNote(key) && key !== HORIZON_KEY) });
    },
  };
}

/** Every commit up to the horizon must have been applied, and every server have heard up to `heard`. */
export async function* collectGroups(
  router: Router,
  spans: SpanTable,
  { horizon, heard }: { horizon: Timestamp; heard: Timestamp },
): AsyncGenerator<void> {
  for (const [number, group] of router.groups.entries()) {
    await finishDecided((each) => router.group(each), number, heard);
    const spent = { start: COMMITS_PREFIX, end: commitKey(heard), limit: RECORDS_PER_BATCH };
    for (let count = RECORDS_PER_BATCH; count === RECORDS_PER_BATCH;) {
      const [records = []] = await group.scan([spent]);
      if ((count = records.length) > 0)
        yield void (await group.write({ changes: records.map(({ key }) => [key, null]) }));
    }
    yield* collectInBatches(withNotesOf(group, router), spans, horizon);
  }
}
