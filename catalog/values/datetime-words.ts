/** The words that may appear in a date or a time. */

const MONTH_NAMES =
  'january february march april may june july august september october november december';

export const MONTHS: ReadonlyMap<string, number> = new Map([
  ...MONTH_NAMES.split(' ').flatMap((name, index): [string, number][] => [
    [name, index + 1],
    [name.slice(0, 3), index + 1],
  ]),
  ['sept', 9],
]);

export const WEEKDAYS: ReadonlySet<string> = new Set(
  `sun sunday mon monday tue tues tuesday wed weds wednesday thu thur thurs thursday fri friday
   sat saturday`.split(/\s+/),
);

/** The words that digits may follow with no space between. */
export const KEYWORDS: ReadonlySet<string> = new Set([
  ...MONTHS.keys(),
  ...WEEKDAYS,
  ...'ad bc am pm at on t j jd julian y m d h mm s'.split(' '),
]);

/** Hours east of UTC, and the abbreviations that PostgreSQL reads so by default. */
const ABBREVIATIONS_BY_OFFSET: readonly (readonly [number, string])[] = [
  [-10, 'hst'],
  [-9, 'akst'],
  [-8, 'akdt pst'],
  [-7, 'mst pdt'],
  [-6, 'cst mdt'],
  [-5, 'cdt cot est pet'],
  [-4, 'ast bot edt'],
  [-3.5, 'nst'],
  [-3, 'adt brt uyt'],
  [-2.5, 'ndt'],
  [-2, 'brst'],
  [0, 'gmt uct ut utc wet z zulu'],
  [1, 'bst cet met mez wat wetdst'],
  [2, 'cest cetdst eet ist mest mesz sast'],
  [3, 'eat eest eetdst idt msk'],
  [4.5, 'aft'],
  [5, 'pkt'],
  [5.75, 'npt'],
  [7, 'ict'],
  [8, 'awst hkt myt pht sgt'],
  [9, 'jst kst'],
  [9.5, 'acst'],
  [10, 'aest'],
  [10.5, 'acdt'],
  [11, 'aedt'],
  [12, 'nzst'],
  [13, 'nzdt'],
];

/** Seconds east of UTC. An abbreviation means today's offset, whatever the date. */
export const ZONE_ABBREVIATIONS: ReadonlyMap<string, number> = new Map(
  ABBREVIATIONS_BY_OFFSET.flatMap(([hours, names]) =>
    names.split(' ').map((name) => [name, hours * 3600] as const),
  ),
);
