const { globSync } = require('tinyglobby');

/** These start many processes, kill them, or follow a model for long. `npm test` leaves them out. */
const SLOW = [
  'test/catalog/cluster/**/*.test.ts',
  'test/catalog/store/{postgres,s3-objects}.test.ts',
  'test/connectors/suite.test.ts',
  'test/connectors/procella/{layouts,tail}.test.ts',
  'test/connectors/pushing/sources.test.ts',
  'test/connectors/segments/{model,replicas,storage}.test.ts',
  'test/connectors/spanner/{bulk,columnar,concurrency}.test.ts',
  'test/connectors/system/clients.test.ts',
  'test/engine/batch/*.test.ts',
  'test/engine/exec/limits.test.ts',
  'test/engine/tuning/hidden-views.test.ts',
  'test/engine/views/model.test.ts',
  'test/server/{backup,cluster,demo,lifecycle,workers}.test.ts',
];

/** Both runs have a share of it. It takes longest, so it starts first. */
const GOLDEN = 'test/sql/golden.test.ts';

const slow = globSync(SLOW).sort();
const quick = [GOLDEN, ...globSync('test/**/*.test.ts', { ignore: [GOLDEN, ...SLOW] }).sort()];

module.exports = {
  'node-option': ['import=tsx'],
  spec: process.env.LONG ? [...quick, ...slow] : process.env.SLOW ? [GOLDEN, ...slow] : quick,
  timeout: 120_000,
  reporter: 'dot',
  'forbid-only': true,
  // Parallel workers would not see the golden runner's flag.
  parallel: !process.argv.includes('--update'),
  // Many tests spend their time waiting.
  jobs: 3,
};
