/** Cuts a scan of files into splits of about equal size, which keep the order of the rows. */
import type { FilesHandle, FilesSplit, Piece } from './handle.ts';

export function planSplits(
  handle: FilesHandle,
  width: number,
  isKept: (file: number) => boolean = () => true,
): FilesSplit[] {
  const units = handle.files.flatMap((source, file): { piece: Piece; bytes: number }[] => {
    if (!isKept(file)) return [];
    const { size } = source.file;
    const groups = 'groups' in source ? source.groups : [];
    const total = groups.reduce((sum, rows) => sum + rows, 0);
    if (groups.length < 2 || total === 0) return [{ piece: { file }, bytes: size + 1 }];
    let to = 0;
    return groups.map((rows) => ({
      piece: { file, rows: { from: to, to: (to += rows) } },
      bytes: (size * rows) / total,
    }));
  });
  const share = units.reduce((sum, { bytes }) => sum + bytes, 0) / width;
  const splits = Array.from({ length: width }, (): Piece[] => []);
  let before = 0;
  for (const { piece, bytes } of units) {
    splits[Math.min(Math.floor((before + bytes / 2) / share), width - 1)]?.push(piece);
    before += bytes;
  }
  return splits.filter((pieces) => pieces.length > 0).map((pieces) => joinPieces(handle, pieces));
}

/** Joins neighbouring ranges of rows, and drops a range that has come to cover its file. */
export function joinPieces(handle: FilesHandle, pieces: readonly Piece[]): Piece[] {
  const joined: Piece[] = [];
  for (const { file, rows } of pieces) {
    const last = joined.at(-1);
    if (rows && last?.file === file && last.rows?.to === rows.from) {
      joined[joined.length - 1] = { file, rows: { from: last.rows.from, to: rows.to } };
    } else joined.push({ file, rows });
  }
  return joined.map(({ file, rows }) => {
    const source = handle.files[file];
    const total = source && 'groups' in source && source.groups.reduce((sum, n) => sum + n, 0);
    return rows && (rows.from > 0 || rows.to !== total) ? { file, rows } : { file };
  });
}
