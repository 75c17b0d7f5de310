/** Makes dist/modules.pack, which cmd/start.ts reads. */
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { MODULE_PACK, ownFile } from '../base/home';
import { SOURCE_MAPS } from '../cmd/source-maps';
import type { PackIndex } from '../cmd/start';

/** It holds the parts of zod that it names, so zod itself is not packed. */
const ZOD = 'base/zod.ts';

const isOwn = (path: string): boolean =>
  path.endsWith('.ts') && !path.startsWith('..') && !path.includes('node_modules/');

/** Our files that the command can reach, and the packages that they name. */
async function findModules(common: BuildOptions): Promise<{ files: string[]; packages: string[] }> {
  const { metafile } = await build({
    ...common,
    entryPoints: ['cmd/main.ts'],
    packages: 'external',
    write: false,
    metafile: true,
  });
  const files = Object.keys(metafile.inputs).filter(isOwn).sort();
  const named = files
    .filter((file) => file !== ZOD)
    .flatMap((file) => metafile.inputs[file]?.imports.filter(({ external }) => external) ?? []);
  const packages = [...new Set(named.map(({ path }) => path))].sort();
  return { files, packages: packages.filter((name) => !/^(node:|\.)/.test(name) && !common.external?.includes(name)) };
}

/** Leaves an import of another module of the pack to the loader. */
function keepApart(ids: Set<string>): Plugin {
  return {
    name: 'keep-apart',
    setup: (bundler): void =>
      bundler.onResolve({ filter: /./ }, ({ path, kind, importer, resolveDir }) => {
        const stem = path.startsWith('.') ? relative(ownFile(), `${resolveDir}/${path}`) : path;
        const id = [stem, `${stem}.ts`, `${stem}/index.ts`].find((each) => ids.has(each));
        return id && kind !== 'entry-point' && importer !== '<stdin>' ? { path: id, external: true } : undefined;
      }),
  };
}

/** commander needs this only to start verbs that are programs of their own. ropkg has none, and it takes 6 ms to load. */
const withoutChildProcess: Plugin = {
  name: 'without-child-process',
  setup: (bundler): void => {
    bundler.onResolve({ filter: /^node:child_process$/ }, ({ path }) => ({ path, namespace: 'empty' }));
    bundler.onLoad({ filter: /./, namespace: 'empty' }, () => ({ contents: '' }));
  },
};

/** The caches are for this Node. Any other compiles the code as it needs it. */
async function cachesOf(common: BuildOptions, codes: Record<string, string>): Promise<Buffer[]> {
  const { outputFiles = [] } = await build({ ...common, entryPoints: ['scripts/code-cache.ts'], write: false });
  const flags = ['--predictable', '--initial-heap-size=2000', '--min-semi-space-size=512', '--max-semi-space-size=512'];
  const options = { input: JSON.stringify(codes), env: {}, cwd: '/', maxBuffer: 2 ** 28 };
  const output = execFileSync(process.execPath, [...flags, '--eval', outputFiles[0]?.text as string], options);
  return (JSON.parse(output.toString()) as string[]).map((text) => Buffer.from(text, 'base64'));
}

export async function writePack(common: BuildOptions, dist: string): Promise<void> {
  const { files, packages } = await findModules(common);
  const ids = [...files, ...packages];
  const maps: Record<string, unknown> = {};
  const compile = async (id: string): Promise<string> => {
    const entry: BuildOptions = isOwn(id)
      ? { entryPoints: [id], sourcemap: 'external', sourcesContent: false }
      : { stdin: { contents: `module.exports = require('${id}');`, resolveDir: ownFile() } };
    const { outputFiles = [] } = await build({
      ...common,
      ...entry,
      minifyWhitespace: !isOwn(id) || id === ZOD,
      outfile: 'module.js',
      plugins: [
        ...(id === 'commander' ? [withoutChildProcess] : []),
        keepApart(new Set(ids)),
        ...(common.plugins ?? []),
      ],
      write: false,
    });
    const [code, map] = ['.js', '.map'].map((ending) => outputFiles.find(({ path }) => path.endsWith(ending))?.text);
    if (map && id !== ZOD) maps[id] = JSON.parse(map);
    return `(function (module, require, __dirname) {\n${code}\n})`;
  };
  const index: PackIndex = { arch: process.arch, modules: {} };
  const parts: Buffer[] = [];
  let start = 0;
  const texts = await Promise.all(ids.map(compile));
  const caches = await cachesOf(common, Object.fromEntries(ids.map((id, at) => [id, texts[at] as string])));
  for (const [at, id] of ids.entries()) {
    const code = Buffer.from(texts[at] as string);
    const cache = caches[at] as Buffer;
    index.modules[id] = { start, cacheLength: cache.length, codeLength: code.length };
    parts.push(cache, code);
    start += cache.length + code.length;
  }
  const head = Buffer.from(`    ${JSON.stringify(index)}`);
  head.writeUInt32LE(head.length - 4);
  writeFileSync(join(dist, basename(SOURCE_MAPS)), JSON.stringify(Object.fromEntries(ids.map((id) => [id, maps[id]]))));
  writeFileSync(join(dist, basename(MODULE_PACK)), Buffer.concat([head, ...parts]));
}
