/**
 * Decides who a client is, by the same rules for every protocol. A server whose first user has no
 * password is open: it trusts the roles that have none. Any other server admits only those that
 * give theirs.
 */
import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { sqlError } from '../catalog/errors.ts';
import { FIRST_ROLE_ID, type ObjectId, type RoleDefinition } from '../catalog/schema/objects.ts';
import {
  formatVerifier,
  hmac,
  makeVerifier,
  matchesPassword,
  mockVerifier,
  parseVerifier,
  type Verifier,
} from '../catalog/schema/passwords.ts';
import type { Engine } from '../engine/coordinator.ts';
import { ScramExchange, wrongPassword } from './pgwire/scram.ts';

const MAX_REMEMBERED_PASSWORDS = 1000;

export interface Login {
  /** Without one, no password is asked for. */
  readonly scram?: ScramExchange;
  /** The role, once the exchange is over. */
  finish(): ObjectId;
}

export interface PlainLogin {
  /** The first user has no password. */
  readonly isOpen: boolean;
  finish(password: string): Promise<ObjectId>;
}

export interface Authentication {
  begin(user: string): Promise<Login>;
  /** For a client that sends the password itself. */
  beginPlain(user: string): Promise<PlainLogin>;
}

interface Account {
  readonly role: RoleDefinition | undefined;
  /** Absent for a role that is trusted. One that cannot be let in has a mock. */
  readonly verifier: Verifier | undefined;
  readonly isOpen: boolean;
}

function admit(user: string, role: RoleDefinition | undefined, isProven: boolean): ObjectId {
  if (!role || !isProven) throw wrongPassword(user);
  if (role.login) return role.id;
  throw sqlError('invalidAuthorization', `role "${user}" is not permitted to log in`);
}

/** `password` is the first user's, in place of any that the catalog has. */
export function createAuthentication(
  { transactions, catalogs }: Pick<Engine, 'transactions' | 'catalogs'>,
  password: string | undefined,
): Authentication {
  const secret = randomBytes(32);
  const configured = password === undefined ? undefined : makeVerifier(password);
  /** Keyed by verifier and password together, so a change of password takes effect at once. */
  const matches = new LRUCache<string, Promise<boolean>>({ max: MAX_REMEMBERED_PASSWORDS });

  async function accountOf(user: string): Promise<Account> {
    const { result: catalog } = await transactions.run(
      async (txn) => (await catalogs.of(txn)).current,
    );
    const role = catalog.role(user);
    const isOpen = !configured && catalog.get('role', FIRST_ROLE_ID).password === undefined;
    if (role && isOpen && role.password === undefined) return { role, verifier: undefined, isOpen };
    const verifier =
      (role?.id === FIRST_ROLE_ID ? await configured : undefined) ??
      parseVerifier(role?.password ?? '') ??
      mockVerifier(hmac(secret, `salt ${user}`));
    return { role, verifier, isOpen };
  }

  async function isRight(verifier: Verifier, given: string): Promise<boolean> {
    const key = hmac(secret, `${formatVerifier(verifier)} ${given}`).toString('base64');
    const match = matches.get(key) ?? matchesPassword(verifier, given);
    matches.set(key, match);
    if (await match) return true;
    // Remembering a failure would let the time it takes tell which users exist.
    matches.delete(key);
    return false;
  }

  return {
    async begin(user) {
      const { role, verifier } = await accountOf(user);
      const scram = verifier && new ScramExchange(user, verifier);
      return { scram, finish: () => admit(user, role, scram?.isProven ?? true) };
    },
    async beginPlain(user) {
      const { role, verifier, isOpen } = await accountOf(user);
      return {
        isOpen,
        finish: async (given) => admit(user, role, !verifier || (await isRight(verifier, given))),
      };
    },
  };
}
