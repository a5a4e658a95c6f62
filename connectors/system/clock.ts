/** `sys.clock`: what each server knows of the time. */
import type { ClockStatus, IntervalClock } from '../../catalog/cluster/interval-clock.ts';
import { systemClock } from '../../catalog/txn/timestamps.ts';
import { type Row, type SystemTable, view } from './declaration.ts';

const milliseconds = (micros: number | undefined) => micros && micros / 1000;

function columnsOf(status: ClockStatus): Row {
  const { role, epoch, parent, backupParent, interval, sinceSync, problem } = status;
  return {
    role,
    epoch: epoch === undefined ? null : BigInt(epoch),
    parent,
    backup_parent: backupParent,
    earliest: interval && BigInt(interval.earliest),
    latest: interval && BigInt(interval.latest),
    bound_ms: milliseconds(interval && (interval.latest - interval.earliest) / 2),
    since_sync_ms: milliseconds(sinceSync),
    may_commit: problem === undefined,
    problem,
  };
}

/** A server with no cluster is its own root. */
function embeddedRow(): Row {
  const now = systemClock();
  const interval = { earliest: now, latest: now };
  return { server: 0, is_self: true, ...columnsOf({ role: 'root', interval, sinceSync: 0 }) };
}

export const clock = (intervalClock: IntervalClock | undefined): SystemTable =>
  view(
    'clock',
    `server:int4 address:text is_self:bool role:text epoch:int8 parent backup_parent:int4
  earliest latest:timestamptz bound_ms since_sync_ms:float8 may_commit:bool=f problem:text`,
    async () => {
      if (!intervalClock) return [embeddedRow()];
      return (await intervalClock.survey()).map(({ member, isSelf, status }) => ({
        server: member.number,
        address: `${member.address.host}:${member.address.port}`,
        is_self: isSelf,
        ...(status ? columnsOf(status) : { problem: 'it is starting' }),
      }));
    },
  );
