/** The layouts that a table may ask for by name. */
import { sort, zorder } from './baselines.ts';
import { flood } from './flood.ts';
import { ambi, fmbi } from './fmbi.ts';
import type { Layout } from './layout.ts';
import { lmsfc } from './lmsfc.ts';
import { qdtree } from './qdtree.ts';
import { tsunami } from './tsunami.ts';

export const LAYOUTS: readonly Layout[] = [sort, zorder, qdtree, flood, tsunami, lmsfc, fmbi, ambi];

export function layoutNamed(name: string): Layout | undefined {
  return LAYOUTS.find((layout) => layout.name === name);
}
