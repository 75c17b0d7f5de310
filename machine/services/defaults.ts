/** The files in /etc that make packages' services work on a system that runs from /ro. */

import { posix } from 'node:path';
import { ignoring } from '../../base/errors';
import { fromBytes } from '../../base/text/text';
import { FileNode } from '../../fuse/nodes';
import type { SystemFiles } from '../../fuse/system-files';
import { readConfFiles } from '../../systemd/config-files';
import { parseTmpfiles, TMPFILES } from '../../systemd/tmpfiles/lines';
import { findUnit, readUnit } from '../../systemd/units/lookup';
import { parseUnitName, UNITS, unitFolders } from '../../systemd/units/names';
import { type Assignment, formatSection, type Setting, wordsOf } from '../../systemd/units/syntax';
import { SET_UP_UNIT } from '../base/services';
import type { SystemdFiles } from '../live/systemd-files';
import { type Content, text } from '../live/writes';
import { divideLines } from './tmpfiles';

/** The types of unit that run programs, with the section that says how. */
const SECTIONS: Record<string, string> = { service: 'Service', socket: 'Socket', mount: 'Mount', swap: 'Swap' };
/** Its name sorts last, since an empty setting in a later drop-in would undo it. */
const DROP_IN = 'zz-ropkg.conf';

/** Every program loads its loader and libraries from /ro, so a unit that hides or bars all but some paths needs that too. */
export function allowancesFor(unit: Assignment[]): Setting[] {
  const paths = (key: string): string[] =>
    (ignoring(['invalid'], () => wordsOf(unit, key)) ?? []).map((word) => word.replace(/^[-+]+|:.*/g, ''));
  const hasOwnRoot =
    paths('TemporaryFileSystem').includes('/') || paths('RootDirectory').length + paths('RootImage').length > 0;
  const allowances: Setting[] = [];
  if (paths('NoExecPaths').includes('/')) allowances.push(['ExecPaths', hasOwnRoot ? '+/ro' : '/ro']);
  if (hasOwnRoot) allowances.push(['BindReadOnlyPaths', '/ro']);
  return allowances;
}

function allowRo({ config }: SystemdFiles, defaults: Map<string, Content>): void {
  // An instance may have only drop-ins of its own.
  const names = unitFolders('system').flatMap((folder) => config.list(folder).map((name) => name.replace(/\.d$/, '')));
  for (const name of new Set(names)) {
    const section = SECTIONS[parseUnitName(name)?.type ?? ''];
    const unit = findUnit(config, 'system', name);
    if (!section || unit.state !== 'found' || unit.name !== name) continue;
    const allowances = allowancesFor(readUnit(config, 'system', unit));
    if (allowances.length > 0)
      defaults.set(`systemd/system/${name}.d/${DROP_IN}`, text(formatSection(section, allowances)));
  }
}

function shortenTmpfiles({ config, specifiers }: SystemdFiles, defaults: Map<string, Content>): void {
  const { lines } = parseTmpfiles(readConfFiles(config, [TMPFILES]), specifiers);
  for (const [path, kept] of divideLines(lines).shortened) {
    const comment = `# ${path}, less what other files say and what ropkg does itself.`;
    const bytes = Buffer.from([comment, ...kept.map((line) => line.text), ''].join('\n'), 'latin1');
    const name = `tmpfiles.d/${fromBytes(posix.basename(path))}`;
    if (!defaults.has(name)) defaults.set(name, { bytes, mode: 0o644 });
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
      const stopping = formatSection('Service', [
        ['ExecStop', ''],
        ['ExecStop', `-${script} stop`],
        ['KillMode', 'control-group'],
      ]);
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
  systemd: SystemdFiles,
  defaults: Map<string, Content>,
): Promise<Record<string, string>> {
  // Only a disk has ropkg-base. A container image runs no unit.
  if (!(await files.resolve(`${UNITS}/${SET_UP_UNIT}`))) return {};
  allowRo(systemd, defaults);
  shortenTmpfiles(systemd, defaults);
  return enableInitScripts(files, defaults);
}
