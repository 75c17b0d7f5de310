// `make lint` fails on a file, an export or a dependency that nothing uses.

const LATE_IMPORT = /^const (\w+) = lazy<typeof import\(('[^']+')\)>\([\s\S]*?\);$/gm;

/** knip cannot see through base/lazy.ts, so it is shown each late import as an ordinary one. */
function withPlainImports(source) {
  let text = source.replace(LATE_IMPORT, 'import * as $1 from $2;');
  for (const [, loader] of source.matchAll(LATE_IMPORT)) text = text.replaceAll(`${loader}()`, loader);
  return text;
}

module.exports = {
  entry: [
    'cmd/{start,main}.ts',
    'library/index.ts',
    'mirror/web/browser/page.ts',
    'scripts/*.{ts,js}',
    'scripts/*/main.ts',
    'bench/{main,link,chart}.ts',
    'test/**/*.ts',
    'examples/*.mjs',
  ],
  project: ['**/*.ts'],
  compilers: { ts: withPlainImports },
  include: ['files', 'exports', 'types', 'duplicates', 'dependencies', 'unlisted'],
  // A type that an exported function names is of use to its callers.
  ignoreExportsUsedInFile: { interface: true, type: true },
  // The Makefile and the tests run these as programs.
  ignoreDependencies: ['@biomejs/biome', 'dependency-cruiser', 'openapi-typescript', 'typescript-native'],
};
