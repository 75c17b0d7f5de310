/** The preset file in which an image lists the units that its scripts or its recipe enable. */
import type { ConfigFiles } from '../config-files';

export const PRESETS = '/usr/lib/systemd/system-preset';
const PREFIX = '50-ropkg-';

export function presetPathOf(packageName: string): string {
  return `${PRESETS}/${PREFIX}${packageName}.preset`;
}

export function formatPresetLine(unit: string): string {
  return `enable ${unit}`;
}

export function parsePreset(text: string): string[] {
  return text.match(/(?<=^enable )\S+/gm) ?? [];
}

/** Of all packages. Debian's own presets are left out, as it is the scripts that decide there. */
export function readPresetUnits(files: ConfigFiles): string[] {
  const names = files.list(PRESETS).filter((name) => name.startsWith(PREFIX));
  return names.sort().flatMap((name) => parsePreset(files.read(`${PRESETS}/${name}`) ?? ''));
}
