/**
 * Durable claims on the past. While a pin stands, nothing that its snapshot sees is collected, by any
 * server and whatever the retention. The snapshot must be held open until its pin has committed.
 */
import { pinKey, PINS_PREFIX } from '../keyspace.ts';
import { deserialize, serialize } from '../serial.ts';
import { prefixRange } from '../store/key-value.ts';
import type { Timestamp, Transaction } from './transaction.ts';

export interface Pin {
  /** The id of the job that needs it. */
  readonly holder: number;
  readonly snapshot: Timestamp;
}

export function savePin(pin: Pin, txn: Transaction): void {
  txn.put(pinKey(pin.holder), serialize(pin));
}

export function removePin(holder: number, txn: Transaction): void {
  txn.delete(pinKey(holder));
}

/** In the order of their holders. This is no read. */
export async function listPins(txn: Transaction): Promise<Pin[]> {
  const pins: Pin[] = [];
  for await (const page of txn.scan(prefixRange(PINS_PREFIX), { untracked: true }))
    for (const { value } of page) pins.push(deserialize<Pin>(value));
  return pins;
}
