/** Reads sort keys and window specifications. */
import { untyped } from './literals.ts';
import { foldName, type Reader } from './reader.ts';

/** No text if there is no `ORDER BY`. NULL is the least of values. */
export function readOrderBy(reader: Reader): string {
  if (!reader.take('ORDER', 'BY')) return '';
  const keys = reader.list(() => {
    const key = untyped(reader.expression());
    const direction = reader.takeOneOf('ASC', 'DESC') ?? 'ASC';
    const nulls = reader.carry('NULLS', 'FIRST') || reader.carry('NULLS', 'LAST');
    return `${key} ${direction} ${nulls || (direction === 'ASC' ? 'NULLS FIRST' : 'NULLS LAST')}`;
  });
  return `ORDER BY ${keys.join(', ')}`;
}

function readBound(reader: Reader): string {
  if (reader.take('CURRENT', 'ROW')) return 'CURRENT ROW';
  const distance = reader.carry('UNBOUNDED') || untyped(reader.expression());
  const direction = reader.takeOneOf('PRECEDING', 'FOLLOWING');
  if (!direction) throw reader.unexpected();
  return `${distance} ${direction}`;
}

function readFrame(reader: Reader): string {
  const unit = reader.takeOneOf('ROWS', 'RANGE');
  if (!unit) return '';
  if (!reader.take('BETWEEN')) return `${unit} ${readBound(reader)}`;
  const start = readBound(reader);
  reader.expect('AND');
  return `${unit} BETWEEN ${start} AND ${readBound(reader)}`;
}

/** A window's name, or its specification in parentheses. */
export function readWindow(reader: Reader): string {
  if (reader.seesName) return foldName(reader.name());
  return reader.parenthesized(() => {
    const base = reader.seesName ? foldName(reader.name()) : '';
    const partition = reader.take('PARTITION', 'BY')
      ? `PARTITION BY ${reader.list(() => reader.expression()).join(', ')}`
      : '';
    return `(${base} ${partition} ${readOrderBy(reader)} ${readFrame(reader)})`;
  });
}
