import { showName } from '../../store/names';
import { search as find } from '../../system/query/search';
import { type Call, onlyRepository, type RepoOptions } from '../call';
import { printJson, printLines, table } from '../output';

export async function search(call: Call<RepoOptions & { debian?: boolean }>): Promise<void> {
  const text = call.args.join(' ');
  const found = await find(call, text, { only: onlyRepository(call.options), debian: call.options.debian !== false });
  // A program that takes the first result goes on getting one that `install` accepts, if there is any.
  if (call.json) return printJson(found.sort((a, b) => Number(a.source === 'debian') - Number(b.source === 'debian')));
  if (found.length === 0) call.report({ type: 'note', message: `No name or summary has ${JSON.stringify(text)}.` });
  const rows = found.map((each) => [
    showName(each),
    each.version,
    each.repository ?? 'store',
    each.summary + (each.installed ? ' [installed]' : ''),
  ]);
  printLines(table(rows));
}
