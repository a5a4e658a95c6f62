/** The package's version. The path holds from `dist/server`, where every bundle lies. */
import { createRequire } from 'node:module';

const manifest = createRequire(import.meta.url)('../../package.json') as { version: string };

export const VERSION = manifest.version;
