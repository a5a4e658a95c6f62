/** The options after `WITH`, for tables and indexes. */
import type { Node } from 'libpg-query';
import { unsupported } from '../../../catalog/errors.ts';
import { at, expect } from '../../sql/parse.ts';

/** These tune PostgreSQL's pages and its vacuum. They change no answer, and dumps are full of them. */
const PAGE_OPTIONS =
  /^(fillfactor|toast_tuple_target|parallel_workers|deduplicate_items|user_catalog_table|(log_)?(auto)?vacuum_\w+)$/;

export function acceptStorageOptions(nodes: readonly Node[] = []): void {
  for (const option of nodes.map((node) => expect(node, 'DefElem'))) {
    const { defname = '', arg } = option;
    const saysNoOids = defname === 'oids' && /false|off/.test(JSON.stringify(arg ?? true));
    if (PAGE_OPTIONS.test(defname) || saysNoOids) continue;
    throw unsupported(`the table option "${defname}"`, at(option));
  }
}
