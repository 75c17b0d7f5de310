import { showName } from '../../store/names';
import { search as find } from '../../system/query/search';
import { type Call, onlyRepository, type RepoOptions } from '../call';
import { printJson, printLines, table } from '../output';

export async function search(call: Call<RepoOptions>): Promise<void> {
  const text = call.args.join(' ');
  const found = await find(call, text, onlyRepository(call.options));
  if (call.json) return printJson(found);
  if (found.length === 0) call.report({ type: 'note', message: `No name or summary has ${JSON.stringify(text)}.` });
  printLines(
    table(found.map((each) => [showName(each), each.version, each.summary + (each.installed ? ' [installed]' : '')])),
  );
}
