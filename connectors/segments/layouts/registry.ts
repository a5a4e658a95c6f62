/** The layouts that a table may ask for by name. */
import { sort, zorder } from './baselines.ts';
import type { Layout } from './layout.ts';

export const LAYOUTS: readonly Layout[] = [sort, zorder];

export function layoutNamed(name: string): Layout | undefined {
  return LAYOUTS.find((layout) => layout.name === name);
}
