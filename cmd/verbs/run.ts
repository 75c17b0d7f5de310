import { run as enter } from '../../system/run/run';
import { type Call, onlyRepository, type RepoOptions } from '../call';

/** `shell` is `run` with no command. */
export function run(
  call: Call<RepoOptions & { package?: string[]; pure?: boolean; lazy?: boolean; project?: boolean }>,
): Promise<never> {
  return enter(call, {
    packages: call.options.package ?? [],
    command: call.args,
    pure: call.options.pure ?? false,
    lazy: call.options.lazy ?? false,
    only: onlyRepository(call.options),
    project: call.options.project ?? true,
  });
}
