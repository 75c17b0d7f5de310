/** Makes a root's users and /etc those of a generation. It needs no running system, so `pack` and the boot use it too. */

import { readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { Report } from '../../base/events';
import { parseJson } from '../../base/formats';
import { ifPresent, makeFolder, readIfPresent, syncFileSystem, writeAtomically } from '../../base/fs/files';
import { compareText } from '../../base/text/text';
import * as z from '../../base/zod';
import { FileNode } from '../../fuse/nodes';
import { SystemFiles } from '../../fuse/system-files';
import type { Generation } from '../../store/generations';
import { viewOf } from '../../store/guests';
import { OwnFileStore } from '../../store/own-files';
import type { Root } from '../../store/root';
import { etcFilesOf, readSettings, type Settings } from '../../system/config/settings';
import type { LockedAccounts } from '../../system/lock/lock';
import { reserve } from '../../systemd/sysusers/reservations';
import type { FileRights } from '../../systemd/tmpfiles/apply';
import type { UnitFile } from '../../systemd/units/lookup';
import { isTemplate, UNITS, withUnitType } from '../../systemd/units/names';
import { areFilesInPlace, FileChange } from '../own-files/change';
import { writeRecords } from '../records/write';
import { addServiceDefaults } from '../services/defaults';
import { withAccountLock } from './account-lock';
import {
  addConfiguredUsers,
  addDeclaredAccounts,
  addOwnSysusers,
  readAccounts,
  readIds,
  saveAccounts,
} from './accounts';
import { NEW_DEFAULT, syncEtc } from './etc';
import { addDebianBase, addSettings, type Defaults, followForcedLinks, packageDefaults } from './etc-defaults';
import { applyRights, declaredRights } from './etc-rights';
import { readSecrets, type Secrets } from './secrets';
import { readSystemdFiles, type SystemdFiles, warnOfProblems } from './systemd-files';
import { addUnitLinks } from './units';

const stateSchema = z.object({
  format: z.literal(1),
  generation: z.int(),
  derived: z.array(z.string()),
  etc: z.record(z.string(), z.string()),
  users: z.record(z.string(), z.object({ password: z.string(), groups: z.array(z.string()) })),
  /** The enabled units, each with the package that has its file. */
  units: z.record(z.string(), z.string()),
  /** The files of `etc` whose owner and mode the table has declared. */
  rights: z.optional(z.array(z.string())),
  /** A digest of the secrets that were read. */
  secrets: z.optional(z.string()),
  /** The generation's listing of [[files]]. */
  files: z.optional(z.string()),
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

/** The full name of the package that has each unit's file. A template cannot run, so it is left out. */
async function packagesOfUnits(files: SystemFiles, enabled: UnitFile[]): Promise<Configured['units']> {
  const units: Configured['units'] = {};
  for (const { name } of enabled.toSorted((a, b) => compareText(a.name, b.name))) {
    const node = (await files.resolve(`${UNITS}/${name}`))?.node;
    if (!isTemplate(name)) units[name] = node instanceof FileNode ? node.image.name : '';
  }
  return units;
}

/** False also if a secret's file has changed since. */
export function isConfigured(root: Root, generation: Generation): boolean {
  const configured = readConfigured(root);
  if (configured.generation !== generation.number || !areFilesInPlace(root, generation)) return false;
  if (configured.secrets === undefined) return true;
  return configured.secrets === readSecrets(root, readSettings(root, generation.settings)).digest;
}

/** A secret whose file has gone stays as it was copied last. */
function gatherSecrets(root: Root, settings: Settings, before: Configured, report: Report): Secrets {
  const secrets = readSecrets(root, settings);
  for (const { message, hint } of secrets.faults)
    report({ type: 'warning', message: hint ? `${message}; ${hint.slice(0, -1)}` : message });
  for (const [name, file] of etcFilesOf(settings)) {
    const wasCopied = file.text === undefined && !secrets.etc.has(name) && before.rights?.includes(name);
    const copy = wasCopied && ifPresent(() => readFileSync(join(root.path, 'etc', name)));
    if (copy) secrets.etc.set(name, copy);
  }
  return secrets;
}

/** Adds their links to the defaults. */
async function enableServices(
  files: SystemFiles,
  systemd: SystemdFiles,
  { services }: Settings,
  defaults: Defaults,
  report: Report,
): Promise<Configured['units']> {
  const enabled = addUnitLinks(systemd, services, defaults);
  warnOfProblems(enabled.problems, report);
  for (const unit of services.map(withUnitType).filter((name) => enabled.absent.includes(name)))
    report({ type: 'warning', message: `${unit} is not enabled, since an empty file or a link to /dev/null masks it` });
  return { ...(await packagesOfUnits(files, enabled.units)), ...(await addServiceDefaults(files, systemd, defaults)) };
}

export interface ConfigureOptions {
  derived: string[];
  /** The system is the one that runs. Files get their owners, and ropkg waits for the disk after each. */
  durable: boolean;
  report: Report;
  /** For a new system: the numbers that its users and groups had in an earlier image. */
  accounts?: LockedAccounts | undefined;
  /** Record a digest of every package's file. */
  withDigests?: boolean | undefined;
}

export interface Configuration {
  state: Configured;
  /** The files of /etc whose new default has gone beside the user's edit. */
  kept: string[];
  /** By their paths below /etc. Unless the system runs, it is for the caller to give them. */
  rights: Map<string, FileRights>;
}

/** The settings have been checked before. */
export async function configure(root: Root, generation: Generation, options: ConfigureOptions): Promise<Configuration> {
  const { derived, durable, report, accounts } = options;
  const before = readConfigured(root);
  const settings = readSettings(root, generation.settings);
  const secrets = gatherSecrets(root, settings, before, report);
  const etc = makeFolder(join(root.path, 'etc'));
  const files = filesOf(root, generation, derived, report);
  try {
    const defaults = await packageDefaults(files);
    await addDebianBase(defaults, files, generation);
    addSettings(defaults, settings, secrets);
    const systemd = await readSystemdFiles(files, generation, settings);
    followForcedLinks(defaults, systemd);
    const units = await enableServices(files, systemd, settings, defaults, report);
    for (const name of new OwnFileStore(root).namesInEtc(generation.files)) defaults.delete(name);

    addOwnSysusers(systemd, etc, before.etc);
    const users = await withAccountLock(etc, () => {
      const tables = readAccounts(etc, systemd);
      tables.reserved = reserve(accounts);
      warnOfProblems(addDeclaredAccounts(tables, systemd, etc), report);
      const applied = addConfiguredUsers(tables, settings.users, before.users, secrets.passwordHashes);
      saveAccounts(etc, tables, durable);
      return applied;
    });
    const ids = readIds(etc);

    // A path of /etc may pass from the packages to [[files]] or back, and whoever had it leaves first.
    const ownFiles = new FileChange(root, generation, report);
    ownFiles.removeOld();
    const { state: digests, kept } = syncEtc(etc, defaults, before.etc, durable);
    ownFiles.placeNew(ids);
    const rights = declaredRights(settings, defaults, ids);
    if (durable) applyRights(etc, rights, before.rights ?? [], defaults);
    for (const name of kept)
      report({
        type: 'warning',
        message: `kept your /etc/${name}; the new default is beside it, as ${posix.basename(name)}${NEW_DEFAULT}`,
      });
    await writeRecords(root, generation, files, options);

    // The state may lie on another file system, and must not reach the disk first.
    if (durable) syncFileSystem(etc);
    const state: Configured = {
      format: 1,
      generation: generation.number,
      derived,
      etc: digests,
      users,
      units,
      rights: [...rights.keys()],
      secrets: secrets.digest,
      files: generation.files,
    };
    writeAtomically(stateFile(root), JSON.stringify(state), { mode: 0o600, durable });
    return { state, kept, rights };
  } finally {
    files.close();
  }
}
