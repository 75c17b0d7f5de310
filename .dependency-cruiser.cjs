// The rules for imports, which `make lint` checks. Imports of types and late imports count too.

/** Lowest first. Each may import only from itself and from those before it. docs/architecture.md describes them. */
const LAYERS = [
  'base',
  'systemd',
  'squashfs',
  'store',
  'mirror',
  'fuse',
  'sandbox',
  'triggers',
  'hermetic',
  'debian',
  'builder',
  'system',
  'initrd',
  'machine',
  'pack',
  'library',
  'cmd',
];

const layerRules = LAYERS.map((layer, level) => ({
  name: `${layer}-imports-from-below`,
  severity: 'error',
  from: { path: `^${layer}/` },
  to: { path: `^(${[...LAYERS.slice(level + 1), 'scripts', 'bench', 'test'].join('|')})/` },
}));

/** Which of Debian's two clients runs is known only in their own folder. */
const clientRule = {
  name: 'debian-clients-stay-hidden',
  severity: 'error',
  from: { pathNot: '^(debian/archive|test)/' },
  to: { path: '^debian/archive/(apt|direct)/' },
};

module.exports = {
  forbidden: [{ name: 'no-circle', severity: 'error', from: {}, to: { circular: true } }, clientRule, ...layerRules],
  options: {
    tsPreCompilationDeps: true,
    skipAnalysisNotInRules: true,
    includeOnly: '^(?!node_modules/)[^.]+/.*\\.ts$',
  },
};
