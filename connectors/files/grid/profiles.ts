/** Profiles each column of a grid whose types are to be inferred. */
import {
  emptyProfile,
  isText,
  observe,
  type Profile,
  settledPattern,
} from '../inference/profile.ts';
import { csvSpellings } from '../inference/spellings.ts';
import { type Head, type RowObserver, shown } from './grid.ts';
import type { GridOptions } from './kinds.ts';

/** Whoever looks at the top of a file will not see a value this far down. */
const UNSEEN_ROWS = 100;

export function gatherProfiles(
  profiles: Profile[],
  { width }: Head,
  options: GridOptions,
): RowObserver {
  const spellings = csvSpellings(options.dateFormat);
  // A workbook's own numbers are spelled with a point, whatever its text has.
  const mark = options.decimalMark ?? (options.kind === 'sheet' ? '.' : undefined);
  while (profiles.length < width) profiles.push(emptyProfile(spellings, mark));
  return {
    observe(row, where, index) {
      for (const [column, profile] of profiles.entries()) {
        const value = row[column] ?? null;
        if (value === null || isText(profile)) continue;
        const isLate = profile.filled && index >= UNSEEN_ROWS;
        observe(profile, value, spellings);
        if (isLate && isText(profile)) profile.oddity = `${where()} has ${shown(value)}`;
      }
    },
    settled: (end) => profiles.map((profile) => settledPattern(profile, spellings, end)),
  };
}
