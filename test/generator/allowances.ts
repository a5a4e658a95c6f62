/** Every way in which an answer of ours may differ from PostgreSQL's. */
import pg from 'pg';

const { FLOAT4, FLOAT8, NUMERIC } = pg.types.builtins;
const NUMERIC_ARRAY = 1231;
const FLOAT8_ARRAY = 1022;

/**
 * A quotient is right to 15 digits, and a numeric column shows one scale for all its rows. A sum of
 * floats depends on the order of its terms.
 */
const TOLERANCES = {
  [NUMERIC]: 1e-14,
  [NUMERIC_ARRAY]: 1e-14,
  [FLOAT4]: 1e-6,
  [FLOAT8]: 1e-12,
  [FLOAT8_ARRAY]: 1e-12,
};

/** What is left where terms of ordinary size cancel. */
const CANCELLATION = 1e-14;

export function isApproximate(typeId) {
  return typeId in TOLERANCES;
}

function sameNumber(ours, theirs, tolerance) {
  const trimmed = (text) => text.replace(/\.0*$|(\.\d*[1-9])0+$/, '$1');
  if (trimmed(ours) === trimmed(theirs)) return true;
  if (!Number.isFinite(Number(theirs))) return false;
  if (tolerance !== TOLERANCES[NUMERIC] && Math.abs(ours - theirs) < CANCELLATION) return true;
  const digits = (text) => text.replace(/\D/g, '').replace(/^0+|0+$/g, '').length;
  const isExact = tolerance === TOLERANCES[NUMERIC] && (digits(ours) > 15 || digits(theirs) <= 15);
  // PostgreSQL's own root or quotient may stop at fewer decimals than ours.
  const places = theirs.split('.')[1]?.length ?? 0;
  if (digits(theirs) >= 12 && digits(ours) === 15 && Number(ours).toFixed(places) === theirs)
    return true;
  return !isExact && Math.abs(ours - theirs) <= tolerance * Math.abs(theirs);
}

export function sameValue(ours, theirs, typeId) {
  if (ours === theirs) return true;
  if (ours === null || theirs === null || !isApproximate(typeId)) return false;
  const [a, b] = [ours, theirs].map((text) => text.split(/[{,}]/));
  return (
    a.length === b.length && a.every((part, at) => sameNumber(part, b[at], TOLERANCES[typeId]))
  );
}

/**
 * An error about a value, as opposed to the statement. 22000 is what the kernel's own become.
 * PostgreSQL files a few such errors under other classes, and they are known by their messages.
 */
function isAboutData(error) {
  return (
    /^22(?!000)|^21000/.test(error.code) ||
    /^(unit .* not supported|null character|invalid Unicode escape|timestamps cannot be binned)/.test(
      error.message,
    )
  );
}

/** Why two answers that differ are both acceptable, if they are. */
export function allowance(ours, theirs, { isStrict }) {
  if (ours.error?.code.startsWith('XX')) return undefined;
  if (ours.error?.code === '0A000' && !isAboutData(ours.error))
    return `unsupported: ${ours.error.message}`;
  if (theirs.error?.code === '0A000' && /^FULL JOIN/.test(theirs.error.message)) {
    return 'PostgreSQL cannot plan the full join';
  }
  if (ours.error?.code === '22003' && /^numeric|decimal places/.test(ours.error.message)) {
    if (!isStrict || theirs.rows?.flat().some((cell) => /\d{29}/.test(cell)))
      return 'numeric holds 38 digits';
  }
  // SQL does not say which rows an expression is computed for, nor which error comes first.
  const errors = [ours.error, theirs.error].filter(Boolean);
  if (!isStrict && errors.length > 0 && errors.every(isAboutData)) return 'order of evaluation';
  return undefined;
}
