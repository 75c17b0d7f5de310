import { messageOf, RopkgError } from './errors';
import { nativeFile } from './home';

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
        hint: "in a checkout, run `make`. The npm package needs glibc 2.34 or later; ropkg's portable archive runs anywhere.",
        cause: error,
      });
    }
    loaded = module.exports;
    return loaded;
  };
}
