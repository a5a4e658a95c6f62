/** What PostgreSQL can be asked to do with no change to an answer. */
import { createPushdown } from '../foreign/pushdown.ts';

export const pushdown = createPushdown((name) => `"${name.replaceAll('"', '""')}"`);
