/** Keeps the models that were calibrated on this machine, in its data directory. */
import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { BUILT_IN } from './built-in.ts';
import type { Models } from './models.ts';

const MODEL_FILE = 'encodings.json';

function isShapedLike(pattern: unknown, found: unknown): boolean {
  if (typeof pattern !== 'object' || !pattern) return Number.isFinite(found) && Number(found) >= 0;
  if (typeof found !== 'object' || !found) return false;
  const parts = new Map(Object.entries(found));
  return (
    Array.isArray(found) === Array.isArray(pattern) &&
    parts.size === Object.keys(pattern).length &&
    Object.entries(pattern).every(([key, part]) => isShapedLike(part, parts.get(key)))
  );
}

/** The built-in ones, if the file is missing or damaged. Any model gives a correct segment. */
export async function loadModels(directory: string): Promise<Models> {
  const found = await readFile(join(directory, MODEL_FILE), 'utf8')
    .then((text): unknown => JSON.parse(text))
    .catch(() => undefined);
  return isShapedLike(BUILT_IN, found) ? (found as Models) : BUILT_IN;
}

/** Returns the file's path. A running server takes it up with its next segment. */
export async function saveModels(directory: string, models: Models): Promise<string> {
  const path = join(directory, MODEL_FILE);
  await writeFile(`${path}.new`, `${JSON.stringify(models)}\n`);
  await rename(`${path}.new`, path);
  return path;
}
