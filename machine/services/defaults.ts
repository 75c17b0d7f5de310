/** The files in /etc that make packages' services work on a system that runs from /ro. */
import { posix } from 'node:path';
import { FileNode } from '../../fuse/nodes';
import type { SystemFiles } from '../../fuse/system-files';
import { SET_UP_UNIT } from '../base/services';
import { UNITS } from '../live/units';
import { type Content, text } from '../live/writes';
import { readTmpfiles, TMPFILES } from './tmpfiles';

/** A unit that runs programs, or a drop-in of one. */
const UNIT_FILE = /^([^/]+\.(service|socket))(?:\.d\/[^/]+\.conf)?$/;
const SECTIONS: Record<string, string> = { service: 'Service', socket: 'Socket' };
/** It comes late, since an empty setting in a later drop-in would take it back. */
const DROP_IN = 'zz-ropkg.conf';

/** Every program loads its loader and libraries from /ro, so a unit that hides or bars all but some paths needs that too. */
export function allowancesFor(unit: string): string[] {
  const paths = (key: string): string[] =>
    [...unit.matchAll(new RegExp(`^[ \\t]*${key}[ \\t]*=((?:.*\\\\\\n)*.*)`, 'gm'))]
      .flatMap((match) => match[1]?.match(/[^\s"\\]+/g) ?? [])
      .map((word) => word.replace(/^[-+]+|:.*/g, ''));
  const hasOwnRoot = paths('TemporaryFileSystem').includes('/') || paths('Root(?:Directory|Image)').length > 0;
  return [
    ...(paths('NoExecPaths').includes('/') ? [`ExecPaths=${hasOwnRoot ? '+' : ''}/ro`] : []),
    ...(hasOwnRoot ? ['BindReadOnlyPaths=/ro'] : []),
  ];
}

async function allowRo(files: SystemFiles, defaults: Map<string, Content>): Promise<void> {
  const texts = new Map<string, string>();
  for (const name of await files.list(UNITS)) {
    const inner = name.endsWith('.d')
      ? (await files.list(`${UNITS}/${name}`)).map((each) => `${name}/${each}`)
      : [name];
    for (const each of inner.filter((path) => UNIT_FILE.test(path)))
      texts.set(each, String((await files.read(`${UNITS}/${each}`)) ?? ''));
  }
  for (const [path, content] of defaults)
    if (path.startsWith('systemd/system/') && 'bytes' in content)
      texts.set(posix.relative('systemd/system', path), String(content.bytes));
  for (const [path, unitText] of texts) {
    const [, unit, kind = ''] = UNIT_FILE.exec(path) ?? [];
    if (!unit || allowancesFor(unitText).length === 0) continue;
    const parts = [...texts].flatMap(([other, part]) => (UNIT_FILE.exec(other)?.[1] === unit ? part : []));
    const lines = [`[${SECTIONS[kind]}]`, ...allowancesFor(parts.join('\n'))];
    defaults.set(`systemd/system/${unit}.d/${DROP_IN}`, text(`${lines.join('\n')}\n`));
  }
}

async function shortenTmpfiles(files: SystemFiles, defaults: Map<string, Content>): Promise<void> {
  for (const [name, lines] of (await readTmpfiles(files)).shortened) {
    const comment = `# ${TMPFILES}/${name}, less what other files say and what ropkg does itself.`;
    const bytes = Buffer.from([comment, ...lines.map((line) => line.text), ''].join('\n'), 'latin1');
    if (!defaults.has(`tmpfiles.d/${name}`)) defaults.set(`tmpfiles.d/${name}`, { bytes, mode: 0o644 });
  }
}

/** systemd makes a unit of an init script that has none, and starts it if a run level has a link to it. */
async function enableInitScripts(files: SystemFiles, defaults: Map<string, Content>): Promise<Record<string, string>> {
  const units: Record<string, string> = {};
  for (const level of '2345') {
    for (const link of await files.list(`/etc/rc${level}.d`)) {
      const name = /^S\d\d(\w[\w.-]*)$/.exec(link)?.[1];
      const script = `/etc/init.d/${name}`;
      const unit = `${name?.replace(/\.sh$/, '')}.service`;
      const node = name && (await files.resolve(script))?.node;
      const hasUnit = defaults.has(`systemd/system/${unit}`) || (await files.list(UNITS)).includes(unit);
      if (!(node instanceof FileNode) || hasUnit) continue;
      defaults.set(`rc${level}.d/${link}`, { link: script });
      // When its package is removed, the script is gone before the unit stops.
      const stopping = `[Service]\nExecStop=\nExecStop=-${script} stop\nKillMode=control-group\n`;
      defaults.set(`systemd/system/${unit}.d/${DROP_IN}`, text(stopping));
      units[unit] = node.image.name;
    }
  }
  return units;
}

/**
 * Adds to `defaults`, which has the packages' and the settings' files and the enabled units' links. Returns the units of
 * the init scripts that it has enabled, each with its package's full name.
 */
export async function addServiceDefaults(
  files: SystemFiles,
  defaults: Map<string, Content>,
): Promise<Record<string, string>> {
  // Only a disk has ropkg-base. A container image runs no unit.
  if (!(await files.resolve(`${UNITS}/${SET_UP_UNIT}`))) return {};
  await allowRo(files, defaults);
  await shortenTmpfiles(files, defaults);
  return enableInitScripts(files, defaults);
}
