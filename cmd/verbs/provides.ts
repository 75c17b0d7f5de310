import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { showName, showRelease } from '../../store/names';
import { adviceFor } from '../../system/query/advice';
import { provides as find } from '../../system/query/search';
import { type Call, onlyRepository, type RepoOptions } from '../call';
import { printJson, printLines, table } from '../output';

const REMARKS = { exact: '', similar: ' [similar]', name: '[by name]' };

export async function provides(call: Call<RepoOptions & { debian?: boolean }>): Promise<void> {
  const wanted = call.args[0] as string;
  const found = await find(call, wanted, { only: onlyRepository(call.options), debian: call.options.debian !== false });
  if (call.json) return printJson(found);
  const [best] = found;
  if (!best) throw new RopkgError('not-found', `found no package that has ${wanted}`);
  const rows = found.map((each) => [
    showName(each),
    each.source === 'debian' ? each.version : showRelease(each),
    each.repository ?? 'store',
    (each.path ?? '') + REMARKS[each.match] + (each.installed ? ' [installed]' : ''),
  ]);
  printLines(table(rows));
  if (best.source === 'debian') call.report({ type: 'note', message: adviceFor(posix.basename(wanted), best) });
}
