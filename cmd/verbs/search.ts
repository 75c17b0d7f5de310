import { RopkgError } from '../../base/errors';
import { showName } from '../../store/names';
import { showOffers } from '../../system/query/advice';
import { search as find } from '../../system/query/search';
import { type Call, onlyRepository, type RepoOptions } from '../call';
import { printJson, printLines, table } from '../output';

export async function search(call: Call<RepoOptions & { debian?: boolean; allSuites?: boolean }>): Promise<void> {
  const text = call.args.join(' ');
  const { allSuites, debian = true } = call.options;
  const only = onlyRepository(call.options);
  if (allSuites && (only || !debian))
    throw new RopkgError('usage', `--all-suites and ${only ? '--repo' : '--no-debian'} contradict each other`);
  const found = await find(call, text, { only, debian, allSuites });
  // A program that takes the first result goes on getting one that `install` accepts, if there is any.
  if (call.json) return printJson(found.sort((a, b) => Number(a.source === 'debian') - Number(b.source === 'debian')));
  if (found.length === 0) {
    const more = debian && !only && !allSuites ? " --all-suites looks in Debian's other suites too." : '';
    call.report({ type: 'note', message: `No name or summary has ${JSON.stringify(text)}.${more}` });
  }
  const rows = found.map((each) => [
    showName(each) + (each.suite ? `/${each.suite}` : ''),
    each.version,
    each.repository ?? 'store',
    each.summary +
      (each.installed ? ' [installed]' : '') +
      (each.otherVersions ? ` [also ${showOffers(each.otherVersions)}]` : ''),
  ]);
  printLines(table(rows));
}
