/**
 * A cluster's queue of errands: pg-boss, in a schema of the home group. It hands each to one server.
 * Its retries are not used, since it tells a dead server only by a fixed timeout, and leases do better.
 */
import PgBoss from 'pg-boss';
import { Primary } from '../../catalog/store/postgres-connections.ts';
import { type Errand, type ErrandKind, kindOfErrand, nameOfErrand, type Queue } from './queue.ts';

const KINDS: readonly ErrandKind[] = ['jobs', 'stages'];
const CONNECTIONS = 2;
const PATIENCE_MS = 5000;

/** Whoever still wants an errand sends it again, so pg-boss may soon clear away what is left. */
const BRIEFLY = { retryLimit: 0, expireInSeconds: 60, retentionMinutes: 60 };

/** It connects when it is first used, and again after a failure to. */
export function postgresQueue(url: string, onFault: (error: unknown) => void): Queue {
  const primary = new Primary(url, CONNECTIONS);
  const executeSql = (text: string, values: unknown[]) =>
    primary.use(performance.now() + PATIENCE_MS, (client) => client.query(text, values));
  let opening: Promise<PgBoss> | undefined;

  async function open(): Promise<PgBoss> {
    const boss = new PgBoss({ db: { executeSql }, schema: 'pitlane_queue', schedule: false });
    await boss.on('error', onFault).start();
    try {
      for (const name of KINDS) await boss.createQueue(name, { name, policy: 'short', ...BRIEFLY });
      return boss;
    } catch (error) {
      await boss.stop({ graceful: false });
      throw error;
    }
  }

  const opened = () =>
    (opening ??= open().catch((error: unknown) => {
      opening = undefined;
      throw error;
    }));

  return {
    isShared: true,
    async send(errand) {
      const options = { singletonKey: nameOfErrand(errand) };
      await (await opened()).send(kindOfErrand(errand), errand, options);
    },
    async take(kind) {
      const boss = await opened();
      const [message] = await boss.fetch<Errand>(kind);
      if (message) await boss.deleteJob(kind, message.id);
      return message?.data;
    },
    async close() {
      primary.losePatience();
      await (await opening?.catch(() => undefined))?.stop({ graceful: false });
      await primary.close();
    },
  };
}
