/**
 * Takes the rows of a `COPY` out of the server's stream of messages. Each row is a message, and the
 * objects that a driver makes for it would cost more than the kernel's parsing does.
 */

const COPY_DATA = 'd'.charCodeAt(0);

/** A type, and a length that counts itself. */
const HEADER_BYTES = 5;

/** Up to here a loop is quicker than a call. */
const MAX_LOOPED_BYTES = 48;

/** Starts between two messages. `onData` gets the bodies of `CopyData`, and `onOther` all else, whole. */
export function copyDataFilter(
  onData: (bytes: Buffer) => void,
  onOther: (bytes: Buffer) => void,
): (chunk: Buffer) => void {
  /** What the last chunk ended in: a part of a header, or a message with so many bytes to come. */
  let begun = Buffer.alloc(0);
  let owed = 0;
  let isData = false;
  return (chunk) => {
    const bytes = begun.length > 0 ? Buffer.concat([begun, chunk]) : chunk;
    const others: Buffer[] = [];
    // The bodies are moved up to the start of the chunk.
    let [from, to] = [0, 0];
    while (from < bytes.length) {
      if (owed === 0) {
        if (from + HEADER_BYTES > bytes.length) break;
        isData = bytes[from] === COPY_DATA;
        owed = Math.max(HEADER_BYTES, 1 + bytes.readUInt32BE(from + 1));
        if (isData) {
          from += HEADER_BYTES;
          owed -= HEADER_BYTES;
        }
      }
      const length = Math.min(owed, bytes.length - from);
      if (!isData) others.push(Buffer.from(bytes.subarray(from, from + length)));
      else if (length > MAX_LOOPED_BYTES) bytes.copyWithin(to, from, from + length);
      else for (let step = 0; step < length; step++) bytes[to + step] = bytes[from + step]!;
      if (isData) to += length;
      from += length;
      owed -= length;
    }
    begun = Buffer.from(bytes.subarray(from));
    if (to > 0) onData(bytes.subarray(0, to));
    for (const other of others) onOther(other);
  };
}
