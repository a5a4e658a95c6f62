/** `pitlane calibrate`: fits the models that choose encodings to this machine. */
import { isDataDirectory, openDataDirectory } from '../catalog/store/data-directory.ts';
import { calibrate } from '../connectors/segments/encodings/calibration.ts';
import { saveModels } from '../connectors/segments/encodings/model-file.ts';
import { withOwnKernel } from '../connectors/segments/encodings/own-kernel.ts';

/** It takes no lock on a directory that exists, so its server may be running. */
export async function calibrateIn(directory: string): Promise<void> {
  if (!(await isDataDirectory(directory))) await (await openDataDirectory(directory)).close();
  const path = await saveModels(directory, await withOwnKernel(calibrate));
  process.stdout.write(`Saved this machine's models of encodings in ${path}\n`);
}
