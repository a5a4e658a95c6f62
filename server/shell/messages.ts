/** Lays out errors and notices, with a caret under the place that an error names. */
import stringWidth from 'string-width';
import { mayHoldPassword } from '../../engine/sql/secrets.ts';
import type { ServerMessage } from './connection.ts';
import { printable } from './table.ts';

/** How many characters of a long line are shown, before the place and from it on. */
const SHOWN_BEFORE = 50;
const SHOWN_AFTER = 20;

/** `position` counts code points, from 1. */
function pointAt(sql: string, position: number): string[] {
  const characters = [...sql];
  const earlier = characters
    .slice(0, position - 1)
    .join('')
    .split('\n');
  const before = [...(earlier.at(-1) ?? '')];
  const after = [...(/^[^\r\n]*/.exec(characters.slice(position - 1).join(''))?.[0] ?? '')];
  const room = SHOWN_BEFORE + SHOWN_AFTER;
  const left = before.slice(-Math.max(SHOWN_BEFORE, room - after.length));
  const right = after.slice(0, room - left.length);
  const show = (part: string[]) => printable(part.join('').replaceAll('\t', ' '));
  const lead = `LINE ${earlier.length}: ${left.length < before.length ? '...' : ''}${show(left)}`;
  const tail = show(right) + (right.length < after.length ? '...' : '');
  return [lead + tail, `${' '.repeat(stringWidth(lead))}^`];
}

export function formatMessage(report: ServerMessage, sql?: string): string {
  const { severity = 'ERROR', message, position, detail, hint, where } = report;
  const labelled = (label: string, text?: string) =>
    text ? [`${label}:  ${printable(text)}`] : [];
  const lines = [
    ...labelled(severity, message),
    ...(sql !== undefined && position && !mayHoldPassword(sql)
      ? pointAt(sql, Number(position))
      : []),
    ...labelled('DETAIL', detail),
    ...labelled('HINT', hint),
    ...labelled('CONTEXT', where),
  ];
  return `${lines.join('\n')}\n`;
}
