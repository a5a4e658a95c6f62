/** One process's place in a cluster: its groups' stores, its lease, and its way to its peers. */
import { readFile, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import type { KeyValueStore } from '../store/key-value.ts';
import { PostgresStore } from '../store/postgres.ts';
import { arrangeGroups, type ClusterRecord, HOME } from './groups.ts';
import { type Member, Members } from './members.ts';
import { Peers } from './peers.ts';

/** In the data directory, whose lock shows that the member named there has ended. */
const MEMBER_FILE = 'member';

export interface NodeOptions {
  /** A URL for each group. */
  readonly store: readonly string[];
  /** Where to listen for peers, and the name that they know this host by. */
  readonly host?: string;
  readonly peerPort: number;
  readonly advertise?: string;
  /** The term of its lease, in milliseconds. */
  readonly lease: number;
}

export interface ClusterNode {
  readonly cluster: ClusterRecord;
  /** By group number. */
  readonly urls: readonly string[];
  readonly groups: readonly KeyValueStore[];
  /** The home group again, for small and urgent writes that must not wait behind commits. */
  readonly control: KeyValueStore;
  readonly members: Members;
  readonly peers: Peers;
  /** For a process that is about to stop: nothing waits for a group that is away any more. */
  readonly losePatience: () => void;
  close(): Promise<void>;
}

export interface Joining {
  readonly role: Member['role'];
  /** A directory that this process has locked. */
  readonly directory: string;
  readonly onFault: (what: string, error: unknown) => void;
}

export async function joinCluster(options: NodeOptions, joining: Joining): Promise<ClusterNode> {
  const { role, directory, onFault } = joining;
  const { host = '127.0.0.1', advertise = ['0.0.0.0', '::'].includes(host) ? hostname() : host } =
    options;
  const stores: PostgresStore[] = [];
  let [peers, members]: [Peers?, Members?] = [];
  const losePatience = () => stores.forEach((store) => store.losePatience());
  const close = async () => {
    losePatience();
    await members?.leave();
    await peers?.close();
    await Promise.all(stores.map((store) => store.close()));
  };
  try {
    for (const url of options.store) stores.push(await PostgresStore.open(url));
    const { cluster, places } = await arrangeGroups(stores);
    const urls = places.map((place) => options.store[place]!);
    const groups = places.map((place) => stores[place]!);
    const control = new PostgresStore(urls[HOME]!, { connections: 2 });
    stores.push(control);
    peers = new Peers(cluster.secret);
    const port = await peers.listen(host, options.peerPort);
    const file = join(directory, MEMBER_FILE);
    members = new Members(control, {
      role,
      address: { host: advertise, port },
      termMs: options.lease,
      predecessor: await readFile(file, 'utf8').catch(() => undefined),
      onFault: (error) => onFault('renewing the lease failed', error),
    });
    const joined = members;
    members.announce('groups', () => groups.length);
    members.onChange(() => void writeFile(file, joined.self.id).catch(() => undefined));
    await members.join();
    return { cluster, urls, groups, control, members, peers, losePatience, close };
  } catch (error) {
    await close();
    throw error;
  }
}
