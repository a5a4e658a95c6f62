/** Holds a data directory until it is killed. */
import { openDataDirectory } from '../../../catalog/store/data-directory.ts';

await openDataDirectory(process.argv[2]);
console.log('locked');
process.stdin.resume();
