/** Makes dist/modules.pack, which cmd/start.ts reads. */
import { readFileSync, writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { ownFile } from '../base/home';
import { PACK, type PackIndex } from '../cmd/start';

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
  const files = Object.keys(metafile.inputs).filter(isOwn);
  const named = files.flatMap((file) => metafile.inputs[file]?.imports.filter(({ external }) => external) ?? []);
  const packages = [...new Set(named.map(({ path }) => path))];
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

/** zod is on every command's path, and most of it is not used. */
function entryOf(name: string, files: string[]): string {
  if (name !== 'zod/mini') return `module.exports = require('${name}');`;
  const text = files.map((file) => readFileSync(ownFile(file), 'utf8')).filter((each) => each.includes(name));
  const used = Object.keys(require(name)).filter((key) =>
    text.some((each) => new RegExp(`\\bz\\.${key}[(<]`).test(each)),
  );
  return `export { ${used.join(', ')} } from '${name}';`;
}

/** ropkg is built where it is installed, so the cache is for that machine's Node. */
function cacheOf(id: string, code: string): Buffer {
  // Compile every function now. V8 checks that a cache was made with the flags in force, so the flag is then put back.
  setFlagsFromString('--no-lazy');
  const script = new Script(code, { filename: id });
  setFlagsFromString('--lazy');
  return script.createCachedData();
}

export async function writePack(common: BuildOptions): Promise<void> {
  const { files, packages } = await findModules(common);
  const ids = [...files, ...packages];
  const compile = async (id: string): Promise<string> => {
    const entry = isOwn(id)
      ? { entryPoints: [id] }
      : { stdin: { contents: entryOf(id, files), resolveDir: ownFile() }, minifyWhitespace: true };
    const { outputFiles } = await build({ ...common, ...entry, plugins: [keepApart(new Set(ids))], write: false });
    return `(function (module, require, __dirname) {${outputFiles?.[0]?.text}\n})`;
  };
  const [index, parts]: [PackIndex, Buffer[]] = [{}, []];
  let start = 0;
  for (const [at, text] of (await Promise.all(ids.map(compile))).entries()) {
    const [id, code] = [ids[at] as string, Buffer.from(text)];
    const cache = cacheOf(id, text);
    index[id] = [start, code.length, cache.length];
    parts.push(cache, code);
    start += cache.length + code.length;
  }
  const head = Buffer.from(`    ${JSON.stringify(index)}`);
  head.writeUInt32LE(head.length - 4);
  writeFileSync(PACK, Buffer.concat([head, ...parts]));
}
