/** Builds dist/ from the TypeScript sources. */
import { rmSync } from 'node:fs';
import { type BuildOptions, build } from 'esbuild';
import { ownFile } from '../base/home';
import { writePack } from './modules';

const common: BuildOptions = {
  bundle: true,
  platform: 'node',
  format: 'cjs',
  target: 'node20.18',
  logLevel: 'warning',
  absWorkingDir: ownFile(),
  // Native, or large and seldom needed. They are loaded from node_modules, when first used.
  external: ['better-sqlite3', 'bullmq', 'fuse-native', 'ioredis', 'undici', 'tar-stream', 'toml-eslint-parser'],
};

async function main(): Promise<void> {
  rmSync(ownFile('dist'), { recursive: true, force: true });
  await build({ ...common, entryPoints: { start: 'cmd/start.ts', library: 'library/index.ts' }, outdir: 'dist' });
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
  await writePack(common);
}

main();
