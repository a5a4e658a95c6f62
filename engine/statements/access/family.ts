/** Roles and privileges. */
import type { Family } from '../family.ts';

export const access: Family = {};
