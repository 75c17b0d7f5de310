/** Enables systemd units as `systemctl enable` would, as links for /etc. */
import type { SystemFiles } from '../../fuse/system-files';
import type { Content } from './writes';

export const UNITS = '/usr/lib/systemd/system';
const PRESETS = '/usr/lib/systemd/system-preset';

export function unitNameOf(name: string): string {
  return /\.(service|socket|timer|target|path|mount)$/.test(name) ? name : `${name}.service`;
}

/** That of an instance is its template's. */
export const unitFileOf = (unit: string): string => unit.replace(/@.*\./, '@.');

/** The units that Debian's scripts, or recipes, enable. */
async function presetUnits(files: SystemFiles): Promise<string[]> {
  const names = (await files.list(PRESETS)).filter((name) => name.startsWith('50-ropkg-'));
  const texts = await Promise.all(names.map((name) => files.read(`${PRESETS}/${name}`)));
  return texts.flatMap((each) => [...String(each).matchAll(/^enable (\S+)/gm)].map((match) => match[1] as string));
}

/** Adds the links to `defaults`, and returns the units that were enabled. */
export async function enableUnits(
  files: SystemFiles,
  services: string[],
  defaults: Map<string, Content>,
): Promise<string[]> {
  const units = new Set([...(await presetUnits(files)), ...services.map(unitNameOf)]);
  for (const unit of units) {
    const file = unitFileOf(unit);
    const own = defaults.get(`systemd/system/${file}`);
    const isOwn = own !== undefined && 'bytes' in own;
    const content = isOwn ? own.bytes : await files.read(`${UNITS}/${file}`);
    if (!content) units.delete(unit);
    const section = /^\[Install\]([^[]*)/m.exec(String(content ?? ''))?.[1] ?? '';
    const values = (key: string): string[] =>
      [...section.matchAll(new RegExp(`^${key}=(.*)`, 'gm'))].flatMap(
        (match) => match[1]?.split(/\s+/).filter((word) => /^[\w@.:-]+$/.test(word)) ?? [],
      );
    const name = unit.replace('@.', `@${values('DefaultInstance')[0] ?? ''}.`);
    const places = [
      ...values('WantedBy').map((by) => `${by}.wants/${name}`),
      ...values('RequiredBy').map((by) => `${by}.requires/${name}`),
      ...values('Alias'),
    ];
    for (const place of name.includes('@.') ? [] : places)
      defaults.set(`systemd/system/${place}`, { link: `${isOwn ? '/etc/systemd/system' : UNITS}/${file}` });
    for (const other of values('Also')) units.add(other);
  }
  return [...units].filter((unit) => !unit.includes('@.')).sort();
}
