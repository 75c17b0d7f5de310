/** Moves debug symbols out of what a build has installed, and gathers the sources that they refer to. */

import { readElf } from '../../base/elf';
import { fromBytes } from '../../base/text';
import { HOST_ARCH } from '../../store/names';
import type { PackageTree } from '../hermetic/tree';
import { type BuildSandbox, quote } from './build-sandbox';
import { copyInto, walkFolder } from './destdir';

const SOURCE_FILE = /\.(c|cc|cpp|cxx|h|hh|hpp|hxx|inc|inl|def|s|y|l|rs|go|f|f90|vala|xs)$/i;
const BUILD_SYSTEM_FILE = /(^|\/)(CMakeFiles|meson-private|autom4te\.cache)\//;

/** Steps that leave each program's symbols in /tmp/symbols, under its build id. None if there are no symbols. */
export function strippingSteps({ destination }: BuildSandbox): string[] {
  const seen = new Set<number>();
  return [...walkFolder(destination)].flatMap(({ path, stats }) => {
    const text = fromBytes(path);
    const elf =
      stats.isFile() && !seen.has(stats.ino) && !text.includes('\ufffd')
        ? readElf(`${destination}/${text}`)
        : undefined;
    seen.add(stats.ino);
    if (!elf?.buildId || !elf.hasSymbols || elf.fragile || !elf.arches.includes(HOST_ARCH)) return [];
    const [file, symbols] = [
      quote(`/dest/${text}`),
      `/tmp/symbols/${elf.buildId.slice(0, 2)}/${elf.buildId.slice(2)}.debug`,
    ];
    return `mkdir -p ${symbols.replace(/\/\w+\.debug$/, '')} && objcopy --only-keep-debug --compress-debug-sections ${file} ${symbols} && strip --strip-unneeded ${file}`;
  });
}

/** gdb looks in /usr/lib/debug by build id, and for sources where they were compiled. */
export function fillDebugTrees(
  { temporary, source, sourcePath }: BuildSandbox,
  symbols: PackageTree,
  sources: PackageTree,
): void {
  for (const { path, onDisk, stats } of walkFolder(temporary)) {
    if (stats.isFile() && path.startsWith('symbols/'))
      copyInto(symbols, path.replace('symbols', 'out/lib/debug/.build-id'), onDisk, false);
  }
  for (const { path, onDisk, stats } of walkFolder(source)) {
    if (stats.isFile() && SOURCE_FILE.test(path) && !BUILD_SYSTEM_FILE.test(path) && !/[\r\n]/.test(path))
      copyInto(sources, `${sourcePath.replace('/usr', 'out')}/${path}`, onDisk, false);
  }
}
