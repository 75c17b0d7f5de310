/** Builds dist/ from the TypeScript sources. */
import { readFileSync, rmSync } from 'node:fs';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { ownFile } from '../base/home';
import { BUNDLE, writeCodeCache } from '../cmd/start';

/** Native, or large and seldom needed. They are loaded from node_modules, when first used. */
const EXTERNAL = ['better-sqlite3', 'bullmq', 'fuse-native', 'ioredis', 'undici', 'tar-stream', 'toml-eslint-parser'];
/** Only `export` needs these, so they get a bundle of their own. */
const WEB = ['hono', 'hono/html', '@hono/node-server', '@hono/zod-openapi', 'prom-client'];
/** Each takes milliseconds to load, and most commands use few of them. */
const SLOW_BUILT_INS = /^(node:)?(child_process|crypto|net|os|zlib|fs\/promises)$/;

/** Loads those modules at the first use of one of their functions, so that sources can import them plainly. */
const lazyBuiltIns: Plugin = {
  name: 'lazy-built-ins',
  setup(bundler): void {
    bundler.onResolve({ filter: SLOW_BUILT_INS }, ({ path, namespace }) =>
      namespace === 'lazy' ? { path, external: true } : { path: path.replace(/^(node:)?/, 'node:'), namespace: 'lazy' },
    );
    bundler.onLoad({ filter: /./, namespace: 'lazy' }, ({ path }) => {
      const names = Object.keys(require(path));
      return {
        contents: `module.exports = { ${names.map((name) => `get ${name}() { return require('${path}').${name}; }`).join(',')} };`,
      };
    });
  },
};

const webLibraries: Plugin = {
  name: 'web-libraries',
  setup(bundler): void {
    bundler.onResolve({ filter: /^(@|hono|prom-client|\.\/web-libraries)/ }, ({ path, namespace }) =>
      namespace === 'web' ? { path, external: true } : WEB.includes(path) ? { path, namespace: 'web' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'web' }, ({ path }) => ({
      contents: `module.exports = require('./web-libraries.js')['${path}'];`,
    }));
  },
};

async function main(): Promise<void> {
  const common: BuildOptions = {
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20.18',
    logLevel: 'warning',
    absWorkingDir: ownFile(),
  };
  rmSync(ownFile('dist'), { recursive: true, force: true });
  await build({
    ...common,
    entryPoints: ['cmd/main.ts'],
    outfile: BUNDLE,
    external: EXTERNAL,
    plugins: [lazyBuiltIns, webLibraries],
    banner: { js: '(function (module, require, __dirname) {' },
    footer: { js: '})' },
  });
  await build({ ...common, entryPoints: ['library/index.ts'], outfile: 'dist/library.js', external: EXTERNAL });
  await build({ ...common, entryPoints: ['cmd/start.ts'], outfile: 'dist/start.js' });
  await build({
    ...common,
    stdin: {
      contents: WEB.map((name) => `exports['${name}'] = require('${name}');`).join('\n'),
      resolveDir: ownFile(),
    },
    outfile: 'dist/web-libraries.js',
  });
  await build({
    ...common,
    entryPoints: ['page.ts', 'page.css', 'icon.svg'].map((name) => `mirror/web/browser/${name}`),
    outdir: 'dist/web',
    loader: { '.svg': 'copy' },
    platform: 'browser',
    format: 'esm',
    target: 'es2020',
    minify: true,
  });
  if (/[^\0-\x7f]/.test(readFileSync(BUNDLE, 'utf8').replace(/\/\/.*|\/\*[\s\S]*?\*\//g, '')))
    throw new Error('the bundle is read as Latin-1, so its code must be ASCII');
  writeCodeCache();
}

main();
