import { join } from 'node:path';
import { messageOf, RopkgError } from './errors';
import { ownFile } from './home';

/** A compiled part of ropkg. ROPKG_NATIVE_DIR names another build, such as one with sanitizers. */
export function nativeFile(name: string): string {
  return join(process.env.ROPKG_NATIVE_DIR ?? ownFile('build', 'Release'), name);
}

/** Returns a function that loads the addon on its first call. */
export function lazyAddon<Exports>(name: string): () => Exports {
  let loaded: Exports | undefined;
  return (): Exports => {
    if (loaded) return loaded;
    const module = { exports: {} as Exports };
    try {
      process.dlopen(module, nativeFile(`${name}.node`));
    } catch (error) {
      throw new RopkgError('missing-tool', `cannot load the ${name} addon: ${messageOf(error)}`, {
        hint: 'install libsquashfs-dev, then run `make` in a checkout or `npm rebuild ropkg` elsewhere.',
        cause: error,
      });
    }
    loaded = module.exports;
    return loaded;
  };
}
