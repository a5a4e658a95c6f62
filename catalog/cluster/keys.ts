/**
 * The cluster's own records in a group's store. This is part of the format. None is versioned, and
 * all start with a zero byte, beside the transaction layer's own.
 */

/** In every group: which cluster it belongs to, and its number there. */
export const GROUP_KEY = '\x00g';
/** In every group: commits that are under way, their writes, their outcomes, and the recent ones. */
export const PREPARED_PREFIX = '\x00P';
export const WRITES_PREFIX = '\x00W';
export const DECISIONS_PREFIX = '\x00D';
export const COMMITS_PREFIX = '\x00C';
/** In every group: the token of the one mover that may write there. */
export const MOVER_KEY = '\x00m';

/** The rest are in the home group, which is number 0. */
export const CLUSTER_KEY = '\x00i';
export const LEASES_PREFIX = '\x00l';
export const CLAIMS_PREFIX = '\x00L';
export const DUTIES_PREFIX = '\x00y';
export const CLOCK_KEY = '\x00k';
