/** Enables a generation's units, by adding their links to the defaults of /etc. */
import { posix } from 'node:path';
import { fromBytes } from '../../base/text/text';
import { type Enabled, enableUnits } from '../../systemd/units/install';
import { withUnitType } from '../../systemd/units/names';
import { readPresetUnits } from '../../systemd/units/presets';
import type { SystemdFiles } from './systemd-files';
import type { Content } from './writes';

/** `services` are those of system.toml. They go before the packages' own choices, so they win an alias that both want. */
export function addUnitLinks(
  { config, specifiers }: SystemdFiles,
  services: string[],
  defaults: Map<string, Content>,
): Enabled {
  const names = [...services, ...readPresetUnits(config)].map(withUnitType);
  const enabled = enableUnits(config, 'system', names, { specifiers });
  for (const [path, target] of enabled.links) defaults.set(posix.relative('/etc', path), { link: fromBytes(target) });
  return enabled;
}
