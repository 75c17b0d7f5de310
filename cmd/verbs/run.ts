import { run as enter } from '../../system/environment';
import type { Call } from '../call';

/** `shell` is `run` with no command. */
export function run(call: Call<{ package?: string[]; pure?: boolean; project?: boolean }>): Promise<never> {
  return enter(call, {
    packages: call.options.package ?? [],
    command: call.args,
    pure: call.options.pure ?? false,
    project: call.options.project ?? true,
  });
}
