/**
 * Predicts a column's size in a format, and from that the time to scan it (Cen, "Learned Encodings
 * in SageDB", §4.2). Both models are linear, in features that say how the format works.
 */
import { nth } from '../../../engine/plan/build.ts';
import { CODECS, ENCODINGS, type Format, FORMATS, nameOfFormat } from './formats.ts';
import type { Evidence } from './sampling.ts';
import type { Kind, StoredColumn } from './stored.ts';

export interface Models {
  /** By the name of a format, the weights of `sizeFeatures`. */
  readonly size: Readonly<Record<string, readonly number[]>>;
  /** The weights of `timeFeatures`, in nanoseconds. */
  readonly time: Readonly<Record<Kind, readonly number[]>>;
}

export interface Prediction {
  readonly bytes: number;
  readonly nanoseconds: number;
}

export type Sizes = Pick<StoredColumn, 'bytes' | 'encodedBytes'>;

export function dot(features: readonly number[], weights: readonly number[] = []): number {
  return features.reduce((sum, feature, place) => sum + feature * (weights[place] ?? 0), 0);
}

function trialOf({ trials }: Evidence, { encoding, codec }: Format): StoredColumn {
  const found = [...trials].filter(([each]) => each.encoding === encoding && each.codec === codec);
  return nth(found, 0)[1];
}

/** The size, if all the rows took as much as those of the sample do. */
export function scaledSample(evidence: Evidence, format: Format): number {
  return (trialOf(evidence, format).bytes * evidence.rows) / evidence.inSample.rows;
}

/**
 * Logarithms of the factors by which a row group differs from the sample: fewer of its values are
 * new, it takes more bits to name an old one, and a codec has longer to learn.
 */
export function sizeFeatures(evidence: Evidence, format: Format): number[] {
  const { inSample, inGroup } = evidence;
  const { dictionaryBytes } = trialOf(evidence, { ...format, encoding: 'dictionary' });
  const newShare = Math.min(dictionaryBytes / trialOf(evidence, format).bytes, 1);
  const novelty = inGroup.distinct / inGroup.rows / (inSample.distinct / inSample.rows);
  const bitsOf = ({ distinct }: typeof inGroup) => Math.ceil(Math.log2(distinct + 1));
  const factor = (widening: number) => Math.log(newShare * novelty + (1 - newShare) * widening);
  const widened = factor(bitsOf(inGroup) / bitsOf(inSample));
  return [factor(1), widened - factor(1), Math.log(inSample.rows / inGroup.rows)];
}

/** A codec works hardest where literals and matches alternate, which the least of the two shows. */
export function timeFeatures(evidence: Evidence, format: Format, sizes: Sizes): number[] {
  const { stored, inGroup } = evidence;
  const { bytes, encodedBytes } = sizes;
  const saved = Math.max(encodedBytes - bytes, 0);
  const distinct = (stored.values * inGroup.distinct) / inGroup.rows;
  const only = (isUsed: boolean, features: number[]) => features.map((each) => (isUsed ? each : 0));
  return [
    ...ENCODINGS.flatMap((each) =>
      only(each === format.encoding, [stored.values, encodedBytes, distinct]),
    ),
    ...CODECS.flatMap((each) =>
      only(each === format.codec, [bytes, saved, Math.min(bytes, saved)]),
    ),
  ];
}

export function predictTime(evidence: Evidence, format: Format, sizes: Sizes, models: Models) {
  return dot(timeFeatures(evidence, format, sizes), models.time[evidence.stored.kind]);
}

export function predict(evidence: Evidence, format: Format, models: Models): Prediction {
  const sizeIn = (each: Format) =>
    scaledSample(evidence, each) *
    Math.exp(dot(sizeFeatures(evidence, each), models.size[nameOfFormat(each)]));
  const sizes = {
    bytes: sizeIn(format),
    encodedBytes: sizeIn({ ...format, codec: 'uncompressed' }),
  };
  return { bytes: sizes.bytes, nanoseconds: predictTime(evidence, format, sizes, models) };
}

/** Where a type lacks an encoding, the kernel writes it plain. */
export function formatsFor(evidence: Evidence): Format[] {
  const isOwn = (format: Format) =>
    trialOf(evidence, format).label !== trialOf(evidence, { ...format, encoding: 'plain' }).label;
  return FORMATS.filter((format) => format.encoding === 'plain' || isOwn(format));
}
