/** Reads modprobe.d, for /init, which takes a module's settings from kernel arguments. */
import { nameOf } from './modules';
import type { FileSource } from './source';

/** The `blacklist` and `options` lines for these modules. A file in a later folder replaces one of the same name. */
export async function modprobeArguments(
  source: FileSource,
  folders: string[],
  modules: ReadonlySet<string>,
): Promise<string[]> {
  const files = new Map<string, string>();
  for (const folder of folders)
    for (const name of await source.list(folder))
      if (name.endsWith('.conf')) files.set(name, (await source.read(`${folder}/${name}`))?.toString() ?? '');
  const lines = [...files.keys()].sort().flatMap((name) => (files.get(name) ?? '').replaceAll('\\\n', '').split('\n'));
  return lines.flatMap((line) => {
    const [command, module = '', ...settings] = line.match(/(?:[^\s"]|"[^"]*")+/g) ?? [];
    const name = nameOf(module);
    if (!modules.has(name)) return [];
    if (command === 'blacklist') return `modprobe.blacklist=${name}`;
    return command === 'options' ? settings.map((setting) => `${name}.${setting}`) : [];
  });
}
