/** The languages that a function can be written in, besides SQL. */
import { javascript } from '../../../javascript/language.ts';
import type { Language } from './language.ts';
import { remote } from './remote.ts';

export const LANGUAGES: Readonly<Record<string, Language>> = { javascript, remote };
