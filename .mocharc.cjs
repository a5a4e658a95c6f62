module.exports = {
  'node-option': ['import=tsx'],
  spec: ['test/**/*.test.ts'],
  timeout: 120_000,
  reporter: 'dot',
  'forbid-only': true,
  // Parallel workers would not see the golden runner's flag.
  parallel: !process.argv.includes('--update'),
  // Many tests spend their time waiting.
  jobs: 3,
};
