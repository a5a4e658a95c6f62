/** Notices a row of totals below a table, which would count everything twice. */
import { sqlError } from '../../../catalog/errors.ts';
import { isBlank, type RowObserver, spellOption, type TableOptions } from './grid.ts';

const WORDS = ['total', 'totals', 'grand total', 'totale', 'totaal', 'sum', 'summe', 'gesamt'];
const LABEL = new RegExp(`^ *(?:${WORDS.join('|')}):? *$`, 'i');
const LABEL_START =
  '"? *(?:[Tt]otal|TOTAL|[Tt]otaal|TOTAAL|[Gg]rand|GRAND|[Ss]um|SUM|[Gg]esamt|GESAMT)';
const AMOUNT = /^[^\p{L}]*\d[^\p{L}]*$/u;

/** `check` takes the number of rows. Where several have such a label, they are data. */
export function watchTotals(inner: RowObserver, options: TableOptions) {
  let count = 0;
  let last: { where: string; index: number } | undefined;
  const observer: RowObserver = {
    ...inner,
    notable: LABEL_START,
    observe(row, where, index) {
      inner.observe(row, where, index);
      if (!LABEL.test(row[0] ?? '') || ++count > 1) return;
      const amounts = row.slice(1).filter((cell) => !isBlank(cell));
      if (amounts.length === 0 || !amounts.every((cell) => AMOUNT.test(cell ?? ''))) return;
      last = { where: where(), index };
    },
  };
  function check(rows: number): void {
    if (count > 1 || rows < 3 || last?.index !== rows - 1) return;
    const add = (value: string) => spellOption(options, 'footer', value);
    throw sqlError('badCopyFormat', `${last.where} looks like a row of totals`, {
      hint: `Leave it out with ${add('1')}, or keep it with ${add('0')}.`,
    });
  }
  return { observer, check };
}
