import { resolve } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import { plain, plural, showSize } from '../../base/text/text';
import { type InitrdOptions, measureInitrd, writeInitrd } from '../../initrd/generate';
import { kernelInFolder, kernelInStore } from '../../initrd/locate';
import { withPins } from '../../store/locking';
import type { Call } from '../call';
import { elapsedSeconds, printJson, printLines } from '../output';

export async function initrd({
  root,
  options,
  report,
  json,
  dryRun = false,
}: Call<Partial<InitrdOptions> & { output?: string }>): Promise<void> {
  const { kernel, output, modules, firmware } = options;
  if (!kernel || !output || !/^\w[\w.+~-]*$/.test(kernel))
    throw new RopkgError('usage', 'initrd needs --kernel VERSION and -o FILE');
  const summary = await withPins(
    root,
    async (pins) => {
      const place =
        modules === undefined ? await kernelInStore(root, kernel, pins, report) : kernelInFolder(kernel, modules);
      const all = { ...options, kernel, ...place, ...(firmware && { firmware: resolve(firmware) }) };
      return dryRun ? measureInitrd(all) : writeInitrd(resolve(output), all);
    },
    dryRun || modules !== undefined,
  ).catch((error: unknown) => {
    throw cannot(`write ${output}`, error);
  });
  if (json) return printJson({ path: resolve(output), ...summary, ...(dryRun && { dryRun }) });
  const content = `${plural(summary.modules, 'module')}, ${plural(summary.firmware, 'firmware file')}${summary.microcode ? ', microcode' : ''}`;
  const what = `${output} (${showSize(summary.size)}; ${content})`;
  printLines([plain(dryRun ? `Would write ${what}` : `Wrote ${what} in ${elapsedSeconds().toFixed(2)}s`)]);
}
