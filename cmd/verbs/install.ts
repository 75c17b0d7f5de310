import { install as installPackages } from '../../system/install';
import { type Call, requireWith, type TrustOptions, trustOf } from '../call';
import { printOutcome } from '../outcome';

export async function install(call: Call<TrustOptions & { repo?: string }>): Promise<void> {
  const { repo } = call.options;
  requireWith('--repo', repo !== undefined, call.options);
  const only = repo === undefined ? undefined : { urls: [repo], ...trustOf(call.options) };
  printOutcome(call, await installPackages(call, call.args, only), ['Installed', 'install']);
}
