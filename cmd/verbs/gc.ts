import { plural, showSize } from '../../base/text/text';
import { collect } from '../../system/operations/gc';
import { type Call, parseDuration, parseInteger } from '../call';
import { printJson, printLines } from '../output';

export async function gc(call: Call<{ keep?: string; olderThan?: string; caches?: boolean }>): Promise<void> {
  const { options, dryRun = false } = call;
  const keep = options.keep === undefined ? undefined : parseInteger('--keep', options.keep);
  const olderThan = options.olderThan === undefined ? undefined : parseDuration('--older-than', options.olderThan);
  const { generations, packages, bytes } = await collect(call, { keep, olderThan, caches: options.caches });
  if (call.json) return printJson({ dryRun, generations, packages, bytes });
  const what = `${plural(generations.length, 'generation')} and ${plural(packages.length, 'package')} (${showSize(bytes)})`;
  printLines(dryRun ? [`Would delete ${what}`, ...packages.map((fullName) => ` - ${fullName}`)] : [`Deleted ${what}`]);
}
