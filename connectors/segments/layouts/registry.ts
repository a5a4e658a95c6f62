/** The layouts that a table may ask for by name. */
import { sort, zorder } from './baselines.ts';
import { ambi, fmbi } from './fmbi.ts';
import type { Layout } from './layout.ts';
import { lmsfc } from './lmsfc.ts';

export const LAYOUTS: readonly Layout[] = [sort, zorder, lmsfc, fmbi, ambi];

export function layoutNamed(name: string): Layout | undefined {
  return LAYOUTS.find((layout) => layout.name === name);
}
