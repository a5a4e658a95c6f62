/** Lets a statement be cancelled while it waits for a group, for the clock or for another server. */
import { abandonable } from '../signals.ts';
import type { KeyRange, KeyValueReader } from '../store/key-value.ts';
import { rangesAround } from '../txn/ranges.ts';
import type { Transaction } from '../txn/transaction.ts';

/** A wait that is as short as usual runs to its end, since it may be a cursor's and not the statement's. */
const GRACE_MS = 200;

/** The work must change nothing of the transaction's, since it may outlast the wait. */
export function waitFor<T>(txn: Pick<Transaction, 'signal'>, work: Promise<T>): Promise<T> {
  return abandonable(work, txn.signal, GRACE_MS);
}

/** Has each read of the store go through `read`, with its ranges. */
export function guarded(
  store: KeyValueReader,
  read: <T>(ranges: readonly KeyRange[], work: () => Promise<T>) => Promise<T>,
): KeyValueReader {
  return {
    get: (keys) => read(rangesAround(keys, Infinity), () => store.get(keys)),
    scan: (requests) => read(requests, () => store.scan(requests)),
    scanBackward: (request) => read([request], () => store.scanBackward(request)),
    sample: (range, most) => store.sample(range, most),
    close: async () => {},
  };
}

/** For the reads that a connector makes by itself, of a transaction's views. */
export function readerFor(txn: Transaction, store: KeyValueReader): KeyValueReader {
  return guarded(store, (_, work) => waitFor(txn, work()));
}
