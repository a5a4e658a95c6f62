// Imports run one way, server -> connectors -> engine -> catalog, and never in a circle.
const layers = ['catalog', 'engine', 'connectors', 'server'];

module.exports = {
  forbidden: [
    ...layers.slice(0, -1).map((layer, index) => ({
      name: `${layer}-imports-upward`,
      severity: 'error',
      from: { path: `^${layer}/` },
      to: { path: `^(${layers.slice(index + 1).join('|')})/` },
    })),
    { name: 'cycle', severity: 'error', from: {}, to: { circular: true } },
  ],
  options: { doNotFollow: { path: 'node_modules' }, tsPreCompilationDeps: true },
};
