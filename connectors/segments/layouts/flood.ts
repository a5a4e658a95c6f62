/** Flood (Nathan et al., 2020): one grid over the table, with equally full columns and sorted cells. */
import type { Grid } from './grid/grid.ts';
import { placeRegions } from './grid/regions.ts';
import { searchGrid } from './grid/search.ts';
import { wholeTable } from './grid/territory.ts';
import type { Layout } from './layout.ts';

export const flood: Layout<Grid> = {
  name: 'flood',
  needsQueries: true,
  learn: (training) => searchGrid(wholeTable(training)).fit(),
  open: (grid) => placeRegions(grid),
};
