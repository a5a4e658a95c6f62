/** Reads the named options of a table function or of `COPY`, and checks their values. */
import { type Condition, sqlError } from '../../catalog/errors.ts';
import type { Value } from '../../catalog/values/value.ts';
import { encodingName } from './text/decoding.ts';

export class Options {
  private readonly values: ReadonlyMap<string, Value>;
  private readonly owner: string;

  /** `owner` names, for messages, what the options belong to. */
  constructor(values: ReadonlyMap<string, Value>, owner: string) {
    this.values = values;
    this.owner = owner;
  }

  allowOnly(valid: readonly string[], condition: Condition): void {
    const unknown = [...this.values.keys()].find((name) => !valid.includes(name));
    if (unknown === undefined) return;
    const choices = valid.length > 0 ? `its options are ${valid.join(', ')}` : 'it has none';
    throw sqlError(condition, `${this.owner} has no option "${unknown}": ${choices}`);
  }

  invalid(name: string, requirement: string): Error {
    return sqlError('invalidParameterValue', `option "${name}" of ${this.owner} ${requirement}`);
  }

  text(name: string): string | undefined {
    const value = this.values.get(name);
    if (value === undefined || typeof value === 'string') return value;
    throw this.invalid(name, 'must be a string');
  }

  /** A string or a whole number, as text. */
  label(name: string): string | undefined {
    return typeof this.values.get(name) === 'string'
      ? this.text(name)
      : this.count(name)?.toString();
  }

  choice<const Choice extends string>(
    name: string,
    choices: readonly Choice[],
  ): Choice | undefined {
    const text = this.text(name)?.toLowerCase();
    const chosen = choices.find((choice) => choice === text);
    if (text === undefined || chosen) return chosen;
    throw this.invalid(name, `must be one of ${choices.map((choice) => `'${choice}'`).join(', ')}`);
  }

  /** One character that cannot end a line. `\t` is accepted for a tab. */
  character(name: string): string | undefined {
    const text = this.text(name);
    if (text === '\\t') return '\t';
    if (text === undefined || /^[^\r\n]$/.test(text)) return text;
    throw this.invalid(name, 'must be a single character, other than a line break');
  }

  boolean(name: string): boolean | undefined {
    const value = this.values.get(name);
    if (value === undefined || typeof value === 'boolean') return value;
    const word = typeof value === 'object' ? '' : String(value).toLowerCase();
    if (['true', 'on', '1'].includes(word)) return true;
    if (['false', 'off', '0'].includes(word)) return false;
    throw this.invalid(name, 'must be true or false');
  }

  count(name: string): number | undefined {
    const value = this.values.get(name);
    if (value === undefined) return undefined;
    if (typeof value !== 'object' && /^\d+$/.test(String(value))) return Number(value);
    throw this.invalid(name, 'must be a whole number, zero or more');
  }

  encoding(): string | undefined {
    const label = this.text('encoding');
    return label === undefined ? undefined : encodingName(label);
  }

  /** Whether each of `columns` is in a list of names, where `*` means all. */
  columns(name: string, columns: readonly string[]): boolean[] {
    const value = this.values.get(name) ?? [];
    if (value === '*') return columns.map(() => true);
    if (!Array.isArray(value)) throw this.invalid(name, 'must be a list of column names');
    const listed = value as readonly string[];
    const stranger = listed.find((column) => !columns.includes(column));
    if (stranger === undefined) return columns.map((column) => listed.includes(column));
    const message = `${name.toUpperCase()} column "${stranger}" not referenced by COPY`;
    throw sqlError('invalidColumnReference', message);
  }

  /** Refuses marks that could not be told apart in a file. */
  checkMarks(
    marks: { delimiter?: string; quote: string; nullString: string },
    nullOption: string,
  ): void {
    const { delimiter, quote, nullString } = marks;
    if (delimiter === quote) throw this.invalid('delimiter', 'must differ from the quote');
    if ([delimiter, quote, '\r', '\n'].some((mark) => mark && nullString.includes(mark))) {
      throw this.invalid(nullOption, 'cannot contain the delimiter, the quote or a line break');
    }
  }
}
