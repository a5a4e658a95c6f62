/** The kinds of foreign server. Each loads its driver when it first connects. */
import type { Source } from '../connectors/foreign/source.ts';
import { mysql } from '../connectors/mysql/source.ts';
import { postgres } from '../connectors/postgres/source.ts';
import { sqlite } from '../connectors/sqlite/source.ts';

export const SOURCES: readonly Source[] = [postgres, mysql, sqlite];
