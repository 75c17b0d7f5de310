/**
 * What the front runs. It starts ropkg from dist/modules.pack, which holds each module's code with V8's cache of it. A command reads only the
 * modules that it uses; one bundle with one cache would cost every start the time to load all verbs.
 */
import { openSync, readSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import { MODULE_PACK, ownFile } from '../base/home';

export interface PackedModule {
  /** From the end of the index. The cache comes first, then the code. */
  start: number;
  cacheLength: number;
  codeLength: number;
}

/** The pack starts with the length of this index, in 4 bytes, and the index itself. */
export interface PackIndex {
  /** Of the Node that made the caches, as in `process.arch`. */
  arch: string;
  modules: Record<string, PackedModule>;
}

function openPack(): (id: string) => unknown {
  const fd = openSync(MODULE_PACK, 'r');
  const read = (position: number, length: number): Buffer => {
    const bytes = Buffer.allocUnsafeSlow(length);
    readSync(fd, bytes, 0, length, position);
    return bytes;
  };
  const indexLength = read(0, 4).readUInt32LE();
  const index: PackIndex = JSON.parse(read(4, indexLength).toString());
  const loaded = new Map<string, { exports: unknown }>();
  const outside = createRequire(MODULE_PACK);
  const folder = ownFile('dist');
  const load = (id: string): unknown => {
    const known = loaded.get(id);
    const place = index.modules[id];
    if (known) return known.exports;
    if (!place) return outside(id);
    const { start, codeLength, cacheLength } = place;
    const bytes = read(4 + indexLength + start, cacheLength + codeLength);
    const module = { exports: {} };
    loaded.set(id, module);
    // V8 ignores a cache that another version of Node has made. But Node 20 takes one from another architecture, and
    // then runs wrong code.
    const script = new Script(bytes.toString('utf8', cacheLength), {
      filename: `packed:${id}`,
      cachedData: index.arch === process.arch ? bytes.subarray(0, cacheLength) : undefined,
    });
    script.runInThisContext()(module, load, folder);
    return module.exports;
  };
  return load;
}

(openPack()('cmd/main.ts') as typeof import('./main')).start();
