/** Builds dist/, or the folder that is named, from the TypeScript sources. It needs nothing from node_modules to run. */
import { rmSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { ownFile } from '../base/home';
import { writeDebianDefaults } from './debian-defaults';
import { licencesOf } from './licences';
import { writePack } from './modules';

/** Large and seldom needed. Each is a file of its own in dist/vendor, which is loaded when first used. */
const VENDORED = ['jsonc-parser', 'bullmq', 'ioredis', 'undici', 'tar-stream', 'toml-eslint-parser'];

/** AWS's packages share most of their code, so what this module names of them is one file in dist/vendor. */
const AWS_SDK = 'mirror/bucket/aws-sdk.ts';

const common: BuildOptions = {
  bundle: true,
  platform: 'node',
  format: 'cjs',
  target: 'node20.18',
  logLevel: 'warning',
  absWorkingDir: ownFile(),
  preserveSymlinks: true,
  // The first two are optional and native; msgpackr works without its addon. better-sqlite3 would use `bindings` to look
  // for its addon, but is handed it.
  external: ['fuse-native', 'msgpackr-extract', 'bindings'],
};

const fromVendor: Plugin = {
  name: 'from-vendor',
  setup: (bundler): void =>
    bundler.onResolve({ filter: new RegExp(`^(${VENDORED.join('|')}|\\./aws-sdk)$`) }, ({ path }) => ({
      path: `./vendor/${basename(path)}.js`,
      external: true,
    })),
};

async function main(dist: string): Promise<void> {
  const own = { ...common, plugins: [fromVendor] };
  rmSync(dist, { recursive: true, force: true });
  await build({ ...own, entryPoints: { start: 'cmd/start.ts', library: 'library/index.ts' }, outdir: dist });
  await build({
    ...common,
    entryPoints: ['page.ts', 'page.css', 'icon.svg'].map((name) => `mirror/web/browser/${name}`),
    outdir: join(dist, 'web'),
    loader: { '.svg': 'copy' },
    platform: 'browser',
    format: 'esm',
    target: 'es2020',
    minify: true,
  });
  for (const name of VENDORED) {
    const stdin = { contents: `module.exports = require('${name}');`, resolveDir: ownFile() };
    // This one's main file hides its imports from a bundler.
    const mainFields = name === 'jsonc-parser' ? ['module'] : ['main', 'module'];
    await build({ ...common, stdin, mainFields, outfile: join(dist, 'vendor', `${name}.js`), minifyWhitespace: true });
  }
  await build({
    ...common,
    entryPoints: [AWS_SDK],
    // Their ES modules let the bundler leave out the hundreds of requests that ropkg never sends.
    mainFields: ['module', 'main'],
    outfile: join(dist, 'vendor', 'aws-sdk.js'),
    minifyWhitespace: true,
  });
  // The folder may lie below a package.json that says otherwise.
  writeFileSync(join(dist, 'package.json'), '{ "type": "commonjs" }\n');
  writeFileSync(join(dist, 'licences.txt'), await licencesOf(common));
  writeDebianDefaults(dist);
  await writePack(own, dist);
}

main(resolve(process.argv[2] ?? ownFile('dist')));
