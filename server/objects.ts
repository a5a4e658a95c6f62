/** Opens a database's object store for the coordinator, once it is known to be that database's own. */
import { bindObjects, type Claim } from '../catalog/store/binding.ts';
import type { ObjectStore } from '../catalog/store/objects.ts';
import { type ObjectsSpec, openObjects } from '../catalog/store/open-objects.ts';
import type { Transactions } from '../catalog/txn/transactions.ts';
import { Manifests } from '../connectors/segments/manifest.ts';
import { isFileName } from '../connectors/segments/segment.ts';

export async function openOwnObjects(
  spec: ObjectsSpec,
  transactions: Transactions,
  owner: Pick<Claim, 'layout' | 'store' | 'database'>,
): Promise<ObjectStore> {
  const objects = openObjects(spec);
  const needed = async () =>
    new Set([...(await new Manifests(transactions).retainedNames())].filter(isFileName));
  await bindObjects({ ...owner, objects, location: spec.location, needed, isSegment: isFileName });
  return objects;
}
