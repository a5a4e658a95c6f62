/** Where a bucket is and who we are to it, from a URL and the environment. No error repeats a secret. */
import { sqlError } from '../../errors.ts';

export interface BucketAddress {
  /** Names the place in messages. */
  readonly location: string;
  /** The bucket's own URL, with no slash at its end. */
  readonly url: string;
  /** Empty, or it ends in a slash. */
  readonly prefix: string;
  readonly region: string;
  /** How often a request is tried, and for how long its connection may be silent. */
  readonly attempts: number;
  readonly timeoutMs: number;
}

export interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

type Environment = Readonly<Record<string, string | undefined>>;

const PARAMETERS = ['endpoint', 'region', 'path-style', 'attempts', 'timeout'];
const FORM = 'Write s3://bucket/prefix?endpoint=https://host:port&region=name.';
const KEYS = 'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in the environment.';

function refuse(fault: string, hint = FORM): never {
  throw sqlError('invalidParameterValue', `the URL of the object store ${fault}`, { hint });
}

function endpointOf(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.search || url.hash)
    refuse('has an endpoint that is no plain http or https URL');
  if (url.username || url.password) refuse('must not hold credentials', KEYS);
  return url;
}

function prefixOf({ pathname }: URL): string {
  try {
    const parts = decodeURIComponent(pathname).split('/').filter(Boolean);
    if (!parts.some((part) => /^\.\.?$|\p{Cc}/u.test(part)))
      return parts.map((part) => `${part}/`).join('');
  } catch {
    // A stray percent sign is refused with the rest.
  }
  refuse('has an invalid prefix');
}

export function bucketAddress(text: string, environment: Environment = process.env): BucketAddress {
  if (/^[^?]*@/.test(text)) refuse('must not hold credentials', KEYS);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 's3:') refuse('must start with s3://');
  const { host: bucket, searchParams: query } = url;
  if (!/^[a-z\d][\w.-]*$/i.test(bucket) || url.hash) refuse('does not name a bucket');
  if ([...query.keys()].some((name) => !PARAMETERS.includes(name)))
    refuse('has an unknown parameter', `It may have ${PARAMETERS.join(', ')}.`);
  const setting = (name: string, ...variables: string[]) =>
    [query.get(name), ...variables.map((variable) => environment[variable])].find(Boolean);
  const count = (fallback: number, name: string, ...variables: string[]) => {
    const value = setting(name, ...variables) ?? String(fallback);
    if (!/^[1-9]\d{0,3}$/.test(value)) refuse(`needs a number from 1 to 9999 for ${name}`);
    return Number(value);
  };

  const region = setting('region', 'AWS_REGION', 'AWS_DEFAULT_REGION') ?? 'us-east-1';
  if (!/^[\w-]+$/.test(region)) refuse('has an invalid region');
  const given = setting('endpoint', 'AWS_ENDPOINT_URL_S3', 'AWS_ENDPOINT_URL');
  const { protocol, host, pathname } = endpointOf(given ?? `https://s3.${region}.amazonaws.com`);
  const path = pathname.replace(/\/+$/, '');
  // A wildcard certificate does not cover a name with dots.
  const pathStyle = setting('path-style') ?? String(Boolean(given) || bucket.includes('.'));
  if (!/^(true|false)$/.test(pathStyle)) refuse('needs true or false for path-style');
  const own = pathStyle === 'true' ? `${host}${path}/${bucket}` : `${bucket}.${host}${path}`;
  if (!URL.canParse(`${protocol}//${own}`)) refuse('needs path-style=true for that endpoint');
  const prefix = prefixOf(url);
  const place = `s3://${bucket}/${prefix}`.slice(0, -1);
  return {
    location: given ? `${place}?endpoint=${protocol}//${host}${path}` : place,
    url: `${protocol}//${own}`,
    prefix,
    region,
    attempts: count(6, 'attempts', 'AWS_MAX_ATTEMPTS'),
    timeoutMs: count(20, 'timeout') * 1000,
  };
}

export function readCredentials(environment: Environment = process.env): Credentials {
  const read = (variable: string) => {
    const value = environment[variable]?.trim() || undefined;
    if (value === undefined || /^[!-~]+$/.test(value)) return value;
    throw sqlError('invalidParameterValue', `${variable} has a character that no key has`);
  };
  const [accessKeyId, secretAccessKey] = [read('AWS_ACCESS_KEY_ID'), read('AWS_SECRET_ACCESS_KEY')];
  if (accessKeyId && secretAccessKey)
    return { accessKeyId, secretAccessKey, sessionToken: read('AWS_SESSION_TOKEN') };
  throw sqlError('invalidParameterValue', 'the object store needs credentials', { hint: KEYS });
}
