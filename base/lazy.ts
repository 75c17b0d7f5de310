/**
 * Puts off loading a module until it is first used. Every command pays for the modules that it loads, so those that few
 * calls need are named at the top of a file in this form, which keeps their types:
 *
 *     const loadRepair = lazy<typeof import('./repair')>(() => require('./repair'));
 */
export function lazy<Module>(load: () => Module): () => Module {
  let loaded: Module | undefined;
  return () => {
    loaded ??= load();
    return loaded;
  };
}
