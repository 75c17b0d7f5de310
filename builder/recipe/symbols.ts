/** Moves debug symbols out of what a build has installed, and gathers the sources that they refer to. */

import { readElf } from '../../base/elf/read';
import { quote } from '../../base/text/quote';
import { fromBytes } from '../../base/text/text';
import type { PackageTree } from '../../hermetic/tree';
import { type BuildSandbox, sourcePathOf } from './build-sandbox';
import { crossFor } from './cross';
import { copyInto, walkFolder } from './destdir';

const SOURCE_FILE = /\.(c|cc|cpp|cxx|h|hh|hpp|hxx|inc|inl|def|s|y|l|rs|go|f|f90|vala|xs)$/i;
const BUILD_SYSTEM_FILE = /(^|\/)(CMakeFiles|meson-private|autom4te\.cache)\//;

/** Steps that leave each program's symbols in /tmp/symbols, under its build id. None if there are no symbols. */
export function strippingSteps({ destination, plan }: BuildSandbox): string[] {
  const seen = new Set<number>();
  const { OBJCOPY: objcopy = 'objcopy', STRIP: strip = 'strip' } = crossFor(plan.arch)?.env ?? {};
  const steps = [...walkFolder(destination)].flatMap(({ path, stats }) => {
    const text = fromBytes(path);
    const elf =
      stats.isFile() && !seen.has(stats.ino) && !text.includes('\ufffd')
        ? readElf(`${destination}/${text}`)
        : undefined;
    seen.add(stats.ino);
    if (!elf?.buildId || !elf.hasSymbols || elf.hasPayload || !elf.arches.includes(plan.arch)) return [];
    const file = quote(`/dest/${text}`);
    const symbols = `/tmp/symbols/${elf.buildId.slice(0, 2)}/${elf.buildId.slice(2)}.debug`;
    return `mkdir -p ${symbols.replace(/\/\w+\.debug$/, '')} && ${objcopy} --only-keep-debug --compress-debug-sections ${file} ${symbols} && mode=$(stat -c %a ${file}) && ${strip} --strip-unneeded ${file} && chmod $mode ${file}`;
  });
  // Without binutils in the sandbox, the symbols stay where they are.
  return steps.length > 0 ? [`command -v ${objcopy} >/dev/null || exit 0`, ...steps] : [];
}

/** gdb looks in /usr/lib/debug by build id, and for sources where they were compiled. */
export function fillDebugTrees(
  { temporary, source, plan }: BuildSandbox,
  symbols: PackageTree,
  sources: PackageTree,
): void {
  for (const { path, onDisk, stats } of walkFolder(temporary)) {
    if (stats.isFile() && path.startsWith('symbols/'))
      copyInto(symbols, path.replace('symbols', 'out/lib/debug/.build-id'), onDisk, false);
  }
  for (const { path, onDisk, stats } of walkFolder(source)) {
    if (stats.isFile() && SOURCE_FILE.test(path) && !BUILD_SYSTEM_FILE.test(path) && !/[\r\n]/.test(path))
      copyInto(sources, `${sourcePathOf(plan).replace('/usr', 'out')}/${path}`, onDisk, false);
  }
}
