import { install as installPackages } from '../../system/operations/install';
import { type Call, onlyRepository, type RepoOptions } from '../call';
import { printOutcome } from '../outcome';

export async function install(call: Call<RepoOptions>): Promise<void> {
  printOutcome(call, await installPackages(call, call.args, onlyRepository(call.options)), {
    did: 'Installed',
    would: 'install',
  });
}
