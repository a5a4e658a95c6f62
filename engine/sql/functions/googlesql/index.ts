/** The functions that give GoogleSQL's answers, where PostgreSQL's are missing or different. */
import { aggregates } from './aggregates.ts';
import { arrays } from './arrays.ts';
import { casts } from './casts.ts';
import { dateFormats } from './date-formats.ts';
import { dates } from './dates.ts';
import { json } from './json.ts';
import { numbers } from './numbers.ts';
import { printf } from './printf.ts';
import { safeVersions } from './safe.ts';
import { strings } from './strings.ts';

const plain = [
  aggregates,
  arrays,
  casts,
  dateFormats,
  dates,
  json,
  numbers,
  printf,
  strings,
].flat();

export const googleSql = [...plain, ...safeVersions(plain)];
