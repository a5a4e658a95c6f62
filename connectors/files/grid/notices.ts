/** Tells the user of readings that are right by the rules, yet may not be what they meant. */
import { sqlError } from '../../../catalog/errors.ts';
import type { Notice } from '../../../engine/environment.ts';
import { findColumn } from '../columns.ts';
import type { GridOptions } from './kinds.ts';
import type { GridSurvey } from './survey.ts';

function notice(message: string, hint: string): Notice {
  return { severity: 'NOTICE', ...sqlError('success', message, { hint }).toJSON() };
}

function warning(message: string, hint: string): Notice {
  return { severity: 'WARNING', ...sqlError('warning', message, { hint }).toJSON() };
}

/** `rows` is how many rows the table has. */
export function noticesOf(
  survey: GridSurvey,
  rows: number | undefined,
  options: GridOptions,
): Notice[] {
  const { grid, head, profiles, otherSheets = [] } = survey;
  const { names = [], places } = head;
  const file = `file "${grid.file.name}"`;
  const notices: Notice[] = [];
  for (const [column, { oddity }] of profiles.entries()) {
    if (oddity === undefined || options.allText) continue;
    const message = `column "${names[column]?.trim() || `column${column + 1}`}" is text, because ${oddity}`;
    notices.push(notice(message, 'If that stands for NULL, name it with null_string.'));
  }
  const misplaced = options.targets.find(
    ({ name }, index) => ![-1, places[index]].includes(findColumn(names, name)),
  );
  if (misplaced) {
    const message = `the header of ${file} has "${misplaced.name}" in another place, but columns are loaded by position`;
    notices.push(warning(message, 'To load them by name, write HEADER names.'));
  }
  if (grid.kind === 'csv' && options.kind === 'csv' && options.isCopy && grid.header) {
    const isKept =
      rows === grid.rows && options.skipEmptyRows === undefined && options.syntax === 'copyCsv';
    if (isKept && grid.layout.emptyRows > 0 && head.width > 1) {
      notices.push(
        warning(
          `${file} has rows of bare delimiters, which are loaded`,
          'To leave them out, add SKIP_EMPTY_ROWS.',
        ),
      );
    }
  }
  if (grid.kind === 'sheet' && otherSheets.length > 0) {
    const others = otherSheets.map((name) => `"${name}"`).join(', ');
    notices.push(
      notice(
        `reading sheet "${grid.sheet.name}" of ${file}`,
        `The option sheet can choose ${others}.`,
      ),
    );
  }
  return notices;
}
