/** Makes a root's users and /etc those of a generation. It needs no running system, so `pack` and the boot use it too. */

import { join, posix } from 'node:path';
import type { Report } from '../../base/events';
import { parseJson } from '../../base/formats';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import { compareText, fromBytes } from '../../base/text/text';
import * as z from '../../base/zod';
import { Directory } from '../../fuse/directory';
import { FileNode, Leaf } from '../../fuse/nodes';
import { readLeaf, SystemFiles, walkNodes } from '../../fuse/system-files';
import type { Generation } from '../../store/generations';
import { viewOf } from '../../store/guests';
import type { Root } from '../../store/root';
import { readSettings, type Settings } from '../../system/config/settings';
import type { LockedAccounts } from '../../system/lock/lock';
import { reserve } from '../../systemd/sysusers/reservations';
import type { UnitFile } from '../../systemd/units/lookup';
import { isTemplate, UNITS, withUnitType } from '../../systemd/units/names';
import { addServiceDefaults } from '../services/defaults';
import { withAccountLock } from './account-lock';
import { addConfiguredUsers, addDeclaredAccounts, addOwnSysusers, readAccounts, saveAccounts } from './accounts';
import { NEW_DEFAULT, syncEtc } from './etc';
import { readSystemdFiles, warnOfProblems } from './systemd-files';
import { addUnitLinks } from './units';
import { type Content, text } from './writes';

/** Files of /etc that are never taken from a package, since each machine has its own. */
const NOT_DEFAULTS = /^(g?shadow|passwd|group|machine-id|fstab)-?$|^(ropkg|alternatives|rc\w\.d)\//;

const stateSchema = z.object({
  format: z.literal(1),
  generation: z.int(),
  derived: z.array(z.string()),
  etc: z.record(z.string(), z.string()),
  users: z.record(z.string(), z.object({ password: z.string(), groups: z.array(z.string()) })),
  /** The enabled units, each with the package that has its file. */
  units: z.record(z.string(), z.string()),
});

export type Configured = z.infer<typeof stateSchema>;

function stateFile(root: Root): string {
  return join(root.state, 'configured.json');
}

export function readConfigured(root: Root): Configured {
  const content = readIfPresent(stateFile(root));
  return content
    ? parseJson(stateFile(root), stateSchema, content)
    : { format: 1, generation: 0, derived: [], etc: {}, users: {}, units: {} };
}

export function filesOf(root: Root, generation: Generation, derived: string[], report: Report): SystemFiles {
  return new SystemFiles(root, { ...viewOf(generation), derived }, { report });
}

async function packageDefaults(files: SystemFiles): Promise<Map<string, Content>> {
  const defaults = new Map<string, Content>();
  const etc = (await files.resolve('/etc'))?.node;
  for await (const [bytes, node] of etc instanceof Directory ? walkNodes(etc) : []) {
    const name = fromBytes(bytes);
    if (!(node instanceof Leaf) || NOT_DEFAULTS.test(name)) continue;
    const link = node.target && posix.resolve('/etc', posix.dirname(name), fromBytes(node.target));
    defaults.set(name, link ? { link } : { bytes: await readLeaf(node), mode: node.attributes().mode });
  }
  return defaults;
}

function addSettings(
  defaults: Map<string, Content>,
  { hostname, timezone, locale, keymap, font, users, etc }: Settings,
): void {
  defaults.set('hostname', text(`${hostname}\n`));
  defaults.set('hosts', text(`127.0.0.1 localhost\n127.0.1.1 ${hostname}\n::1 localhost\n`));
  if (timezone)
    defaults.set('localtime', { link: `/usr/share/zoneinfo/${timezone}` }).set('timezone', text(`${timezone}\n`));
  // Debian's logins read /etc/default/locale, and systemd reads /etc/locale.conf.
  for (const path of locale ? ['default/locale', 'locale.conf'] : []) defaults.set(path, text(`LANG=${locale}\n`));
  if (keymap || font) defaults.set('vconsole.conf', text(`KEYMAP=${keymap ?? 'us'}\n${font ? `FONT=${font}\n` : ''}`));
  const homes = Object.keys(users)
    .filter((name) => name !== 'root')
    .map((name) => `C /home/${name} - ${name} ${name} - /etc/skel\nz /home/${name} 0700 ${name} ${name}\n`);
  defaults.set('tmpfiles.d/ropkg-homes.conf', text(homes.join('')));
  for (const [name, user] of Object.entries(users))
    if (user['ssh-keys'].length > 0)
      defaults.set(`ssh/authorized_keys/${name}`, text(`${user['ssh-keys'].join('\n')}\n`));
  for (const [name, content] of Object.entries(etc))
    defaults.set(name, text(content, content.startsWith('#!') ? 0o755 : 0o644));
}

/** The full name of the package that has each unit's file. A template cannot run, so it is left out. */
async function packagesOfUnits(files: SystemFiles, enabled: UnitFile[]): Promise<Configured['units']> {
  const units: Configured['units'] = {};
  for (const { name } of enabled.toSorted((a, b) => compareText(a.name, b.name))) {
    const node = (await files.resolve(`${UNITS}/${name}`))?.node;
    if (!isTemplate(name)) units[name] = node instanceof FileNode ? node.image.name : '';
  }
  return units;
}

export interface ConfigureOptions {
  derived: string[];
  /** Wait for the disk after each file. */
  durable: boolean;
  report: Report;
  /** For a new system: the numbers that its users and groups had in an earlier image. */
  accounts?: LockedAccounts | undefined;
}

/** The settings have been checked before. `kept` are the files whose new default has gone beside the user's edit. */
export async function configure(
  root: Root,
  generation: Generation,
  { derived, durable, report, accounts }: ConfigureOptions,
): Promise<{ state: Configured; kept: string[] }> {
  const before = readConfigured(root);
  const settings = readSettings(root, generation.settings);
  const etc = makeFolder(join(root.path, 'etc'));
  const files = filesOf(root, generation, derived, report);
  try {
    const defaults = await packageDefaults(files);
    addSettings(defaults, settings);
    const systemd = await readSystemdFiles(files, generation, settings);
    const enabled = addUnitLinks(systemd, settings.services, defaults);
    warnOfProblems(enabled.problems, report);
    for (const unit of settings.services.map(withUnitType).filter((name) => enabled.absent.includes(name)))
      report({
        type: 'warning',
        message: `${unit} is not enabled, since an empty file or a link to /dev/null masks it`,
      });
    const units = await packagesOfUnits(files, enabled.units);
    Object.assign(units, await addServiceDefaults(files, systemd, defaults));

    addOwnSysusers(systemd, etc, before.etc);
    const users = await withAccountLock(etc, () => {
      const tables = readAccounts(etc, systemd);
      tables.reserved = reserve(accounts);
      warnOfProblems(addDeclaredAccounts(tables, systemd, etc), report);
      const applied = addConfiguredUsers(tables, settings.users, before.users);
      saveAccounts(etc, tables, durable);
      return applied;
    });
    const { state: digests, kept } = syncEtc(etc, defaults, before.etc, durable);
    for (const name of kept)
      report({
        type: 'warning',
        message: `kept your /etc/${name}; the new default is beside it, as ${posix.basename(name)}${NEW_DEFAULT}`,
      });
    const state: Configured = { format: 1, generation: generation.number, derived, etc: digests, users, units };
    writeAtomically(stateFile(root), JSON.stringify(state), { mode: 0o600, durable });
    return { state, kept };
  } finally {
    files.close();
  }
}
