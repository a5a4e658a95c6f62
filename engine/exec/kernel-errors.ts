/** Restates the kernel's errors with PostgreSQL's SQLSTATEs, and without the kernel's SQL. */
import { type Condition, type ErrorFields, SqlError, sqlError } from '../../catalog/errors.ts';
import { RAISED_MARK } from '../sql/functions/definition.ts';

const INTEGER_NAMES = { 16: 'smallint', 32: 'integer', 64: 'bigint' };

/** The first match wins. With no message of ours, the kernel's is kept. */
const TRANSLATIONS: readonly (readonly [RegExp, Condition, string?])[] = [
  [/^INTERRUPT/, 'queryCanceled', 'canceling statement'],
  [
    /No space left on device|Disk quota exceeded|max_temp_directory_size/,
    'diskFull',
    'could not write a file: the disk is full',
  ],
  [/^Out of Memory/, 'outOfMemory', 'out of memory: the query needs more than --memory allows'],
  [/CSV Error on Line|sniffing file|CSV Parser/, 'badCopyFormat'],
  ...Object.entries(INTEGER_NAMES).map(
    ([bits, name]) =>
      [
        new RegExp(`(Overflow in \\w+ of|out of range for the destination type) INT${bits}\\b`),
        'numericOutOfRange',
        `${name} out of range`,
      ] as const,
  ),
  [
    /^(Conversion|Out of Range|Invalid Input).*\b(date|timestamp|interval)s? (value )?(is )?(out of|overflow)/i,
    'datetimeOverflow',
  ],
  [
    /^(Conversion|Out of Range).*(Overflow.*DECIMAL|cast.*to (type )?DECIMAL)/i,
    'numericOutOfRange',
    'numeric field overflow',
  ],
  [/Date and time not in timestamp range/, 'datetimeOverflow', 'timestamp out of range'],
  [/^Out of Range|^Conversion.*(out of range|Failed to cast decimal)/, 'numericOutOfRange'],
  [/^Conversion/, 'invalidText'],
  [
    /More than one row returned by a subquery/,
    'cardinalityViolation',
    'more than one row returned by a subquery used as an expression',
  ],
  [
    /Like pattern must not end with escape/,
    'invalidEscapeSequence',
    'LIKE pattern must not end with escape character',
  ],
  [/^Binder Error: interval cannot be 0/, 'invalidParameterValue', 'step size cannot equal zero'],
  [
    /expression depth|Maximum recursion|memory exhausted/i,
    'statementTooComplex',
    'the statement is nested too deeply',
  ],
  [/^Not implemented|^Binder.*not (yet )?supported/, 'featureNotSupported'],
  [/^Permission/, 'insufficientPrivilege'],
  [/^IO Error.*(Corrupt|checksum)/, 'dataCorrupted'],
  [/^IO Error/, 'ioError'],
  [/^Invalid Input|^Invalid Error/, 'dataException'],
];

/** Where the kernel starts quoting its own SQL, or advising on its own options. */
const ADVICE =
  /\n+(LINE \d+:|This error signals|Stack Trace:|Possible (fixes|solutions?)|Use "SET|The search space|\s+file = )[^]*/i;

export function translateKernelError(thrown: unknown): SqlError {
  if (thrown instanceof SqlError) return thrown;
  const text = (thrown instanceof Error ? thrown.message : String(thrown)).replace(
    /^Failed to extract statements: /,
    '',
  );
  const raised = new RegExp(`^Invalid Input Error: ${RAISED_MARK}(.*)`).exec(text)?.[1];
  if (raised) return new SqlError(JSON.parse(raised) as ErrorFields);
  const [, condition = 'internalError', message] =
    TRANSLATIONS.find(([pattern]) => pattern.test(text)) ?? [];
  const own = text.replace(/^[\w ]+ Error: /, '').replace(ADVICE, '');
  return sqlError(condition, message ?? own.trim());
}

/** After one of these the kernel refuses every further query. */
export function isFatal(thrown: unknown): boolean {
  return thrown instanceof Error && /^FATAL|has been invalidated/.test(thrown.message);
}
