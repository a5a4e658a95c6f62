/** A function server's options. No message here quotes one, since it may be a secret. */
import { sqlError } from '../../catalog/errors.ts';
import type { ForeignOptions } from '../../catalog/schema/objects.ts';
import { invalidOption, limitsOf, requiredOption } from '../foreign/limits.ts';

/** The name of the wrapper, and of its connector. */
export const REMOTE = 'remote';

/** Each one's default, and the most that it may be. */
const COUNTS = {
  max_requests: [8, 256],
  batch_rows: [4096, 2 ** 20],
  max_reply_mb: [64, 1024],
  max_split_mb: [4096, 2 ** 30],
} as const;

const NAMES = ['url', 'token', 'connect_timeout', 'read_timeout', ...Object.keys(COUNTS)];

/** A server as plain data, with its secret. */
export interface Endpoint {
  readonly name: string;
  readonly options: ForeignOptions;
}

function urlOf(options: ForeignOptions): URL {
  const text = requiredOption(options, 'url');
  // What is left of a URL without these marks can be shown to anyone.
  if (/^https?:\/\/[^@?#]+$/i.test(text) && URL.canParse(text)) return new URL(text);
  throw invalidOption(
    'url',
    'Write http://host:port/path or https://…, with no user or query. A secret goes in the option token.',
  );
}

export function settingsOf(options: ForeignOptions) {
  const unknown = Object.keys(options).find((name) => !NAMES.includes(name));
  if (unknown !== undefined) {
    throw sqlError('invalidOptionName', `invalid option "${unknown}"`, {
      hint: `The options of a ${REMOTE} server are ${NAMES.join(', ')}.`,
    });
  }
  const count = (name: keyof typeof COUNTS) => {
    const [usual, most] = COUNTS[name];
    const given = Number(options[name] ?? usual);
    if (Number.isInteger(given) && given >= 1 && given <= most) return given;
    throw invalidOption(name, `Give a whole number from 1 to ${most}.`);
  };
  const { token } = options;
  if (token !== undefined && !/^[\w.~+/-]+=*$/.test(token))
    throw invalidOption('token', 'Use letters, digits and - . _ ~ + / =, as a bearer token does.');
  const { connectMs, readMs } = limitsOf(options);
  return {
    url: urlOf(options),
    token,
    connectMs,
    readMs,
    maxRequests: count('max_requests'),
    batchRows: count('batch_rows'),
    maxReplyBytes: count('max_reply_mb') * 2 ** 20,
    maxSplitBytes: count('max_split_mb') * 2 ** 20,
  };
}

export type Settings = ReturnType<typeof settingsOf>;

export function withoutToken(options: ForeignOptions): ForeignOptions {
  return Object.fromEntries(Object.entries(options).filter(([name]) => name !== 'token'));
}
