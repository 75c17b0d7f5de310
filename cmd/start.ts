/**
 * What bin/ropkg runs. dist/modules.pack holds each module's code with V8's cache of it, and a command reads only the
 * modules that it uses. One bundle with one cache would cost every start the time to load all verbs.
 */
import { openSync, readSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import { ownFile } from '../base/home';

export const PACK: string = ownFile('dist/modules.pack');

/** After the length of this index, in 4 bytes, and the index itself: where each module is, from the index's end. */
export type PackIndex = Record<string, [start: number, codeLength: number, cacheLength: number]>;

/** Each takes milliseconds to load, and most commands use few of them. They are loaded at their first use. */
const SLOW_BUILT_INS = /^node:(child_process|crypto|net|os|zlib|fs\/promises)$/;

function openPack(): (id: string) => unknown {
  const fd = openSync(PACK, 'r');
  const read = (position: number, length: number): Buffer => {
    const bytes = Buffer.allocUnsafeSlow(length);
    readSync(fd, bytes, 0, length, position);
    return bytes;
  };
  const indexLength = read(0, 4).readUInt32LE();
  const index: PackIndex = JSON.parse(read(4, indexLength).toString());
  const [loaded, outside, folder] = [new Map<string, { exports: unknown }>(), createRequire(PACK), ownFile('dist')];
  const load = (id: string): unknown => {
    const [known, place] = [loaded.get(id), index[id]];
    if (known) return known.exports;
    if (!place) return SLOW_BUILT_INS.test(id) ? new Proxy({}, { get: (_, name) => outside(id)[name] }) : outside(id);
    const [start, codeLength, cacheLength] = place;
    const bytes = read(4 + indexLength + start, cacheLength + codeLength);
    const module = { exports: {} };
    loaded.set(id, module);
    // V8 ignores a cache that another version of Node has made.
    const script = new Script(bytes.toString('utf8', cacheLength), {
      filename: id,
      cachedData: bytes.subarray(0, cacheLength),
    });
    // Other people's code may do more with a built-in than to call its functions. commander does not.
    script.runInThisContext()(
      module,
      id.endsWith('.ts') || id === 'commander' ? load : (each: string): unknown => (index[each] ? load : outside)(each),
      folder,
    );
    return module.exports;
  };
  return load;
}

export function start(): void {
  // The first line of bin/ropkg moves this variable aside: Node would spend 40 ms or more on it at every start.
  const { ROPKG_CA_CERTS } = process.env;
  if (ROPKG_CA_CERTS) process.env.NODE_EXTRA_CA_CERTS = ROPKG_CA_CERTS;
  delete process.env.ROPKG_CA_CERTS;
  const { main } = openPack()('cmd/main.ts') as typeof import('./main');
  main(process.argv.slice(2)).then((status) => process.exit(status));
}
