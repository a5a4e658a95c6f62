/** Tells the user of readings that are right by the rules, yet may not be what they meant. */
import { sqlError } from '../../../catalog/errors.ts';
import type { Notice } from '../../../engine/environment.ts';
import { findColumn } from '../columns.ts';
import { shown, spellOption } from './grid.ts';
import type { GridOptions } from './kinds.ts';
import type { GridSurvey } from './survey.ts';

function notice(message: string, hint: string): Notice {
  return { severity: 'NOTICE', ...sqlError('success', message, { hint }).toJSON() };
}

function warning(message: string, hint: string): Notice {
  return { severity: 'WARNING', ...sqlError('warning', message, { hint }).toJSON() };
}

const MAX_ALIKE = 5;

/** A hint tells the kind, so that the titles of many files do not crowd out one guessed encoding. */
export function fewOfEach(notices: readonly Notice[]): Notice[] {
  const counts = new Map<string | undefined, number>();
  return notices.filter(({ hint }) => {
    const count = counts.get(hint) ?? 0;
    counts.set(hint, count + 1);
    return count < MAX_ALIKE;
  });
}

/** `rows` is how many rows the table has. */
export function noticesOf(
  survey: GridSurvey,
  rows: number | undefined,
  options: GridOptions,
): Notice[] {
  const { grid, head, profiles, guessedLine, title, otherSheets = [] } = survey;
  const { names = [], places } = head;
  const file = `file "${grid.file.name}"`;
  const notices: Notice[] = [];
  if (guessedLine !== undefined) {
    const add = spellOption(options, 'encoding', "'windows-1252'");
    notices.push(
      notice(
        `line ${guessedLine} of ${file} is not UTF-8, so its encoding is taken to be Windows-1252`,
        `Confirm that with the option ${add}, or name another, such as 'windows-1250'.`,
      ),
    );
  }
  if (title) {
    const more = title.rows > 1 ? ` of ${title.rows} rows` : '';
    notices.push(
      notice(
        `${title.where} (${shown(title.text)}) is passed over as a title${more}`,
        `If the table begins there, add ${spellOption(options, 'skip', '0')}.`,
      ),
    );
  }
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
  if (grid.kind === 'csv' && options.kind === 'csv' && options.syntax === 'copyCsv') {
    const isUndecided =
      options.skipEmptyRows === undefined && grid.layout.emptyRows > 0 && head.width > 1;
    const message = `${file} has rows of bare delimiters, which are`;
    if (isUndecided && rows !== grid.rows) {
      notices.push(notice(`${message} left out`, 'To load them, add SKIP_EMPTY_ROWS false.'));
    } else if (isUndecided && grid.header) {
      notices.push(warning(`${message} loaded`, 'To leave them out, add SKIP_EMPTY_ROWS.'));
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
