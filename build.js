// Bundles the source into dist/. Loading some hundreds of small modules would double the start-up.
import { chmodSync, copyFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const options = {
  absWorkingDir: import.meta.dirname,
  outdir: 'dist/server',
  platform: 'node',
  target: 'node20',
  sourcemap: true,
  logLevel: 'warning',
};

rmSync(new URL('dist', import.meta.url), { recursive: true, force: true });
await build({
  ...options,
  entryPoints: {
    cli: 'server/cli.ts',
    'worker-thread': 'server/worker-thread.ts',
    'javascript-thread': 'engine/javascript/thread.ts',
    'sqlite-process': 'connectors/sqlite/process.ts',
  },
  bundle: true,
  splitting: true,
  packages: 'external',
  format: 'esm',
});
await build({
  ...options,
  entryPoints: ['server/bin.cts'],
  format: 'cjs',
  outExtension: { '.js': '.cjs' },
});
// QuickJS runs this one.
await build({
  ...options,
  entryPoints: { 'javascript-guest': 'engine/javascript/guest.ts' },
  bundle: true,
  format: 'iife',
  globalName: 'guest',
  sourcemap: false,
});
await build({
  ...options,
  entryPoints: ['server/functions/index.ts'],
  outdir: 'dist/functions',
  bundle: true,
  packages: 'external',
  format: 'esm',
});
copyFileSync(
  new URL('server/functions/api.d.ts', import.meta.url),
  new URL('dist/functions/index.d.ts', import.meta.url),
);
chmodSync(new URL('dist/server/bin.cjs', import.meta.url), 0o755);
