import { RopkgError } from '../../base/errors';
import { showName, showRelease } from '../../store/names';
import { provides as find } from '../../system/query/search';
import { type Call, onlyRepository, type RepoOptions } from '../call';
import { printJson, printLines, table } from '../output';

export async function provides(call: Call<RepoOptions>): Promise<void> {
  const wanted = call.args[0] as string;
  const found = await find(call, wanted, onlyRepository(call.options));
  if (call.json) return printJson(found);
  if (found.length === 0)
    throw new RopkgError('not-found', `no package in the repositories or the store has ${wanted}`);
  printLines(
    table(found.map((each) => [showName(each), showRelease(each), each.path + (each.installed ? ' [installed]' : '')])),
  );
}
