/** Checks a [system] table against the packages and the accounts that it is to work with. It writes nothing. */

import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { type Ids, ownerIn, parseIds } from '../../base/ids';
import { findTool } from '../../base/process/tools';
import { didYouMean } from '../../base/text/suggest';
import { Directory } from '../../fuse/directory';
import { type SystemFiles, walkNodes } from '../../fuse/system-files';
import type { Generation } from '../../store/generations';
import type { Root } from '../../store/root';
import { etcFilesOf, isBuiltInLocale, SettingError, type Settings } from '../../system/config/settings';
import { findUnit } from '../../systemd/units/lookup';
import { UNITS, withUnitType } from '../../systemd/units/names';
import { addConfiguredUsers, addDeclaredAccounts, addOwnSysusers, readAccounts } from './accounts';
import { readConfigured } from './configure';
import { readSystemdFiles, type SystemdFiles } from './systemd-files';

/** Paths in /etc that `[system.etc]` cannot set, since ropkg writes them itself. */
const RESERVED = /^(g?shadow|passwd|group)$|^(ropkg|alternatives)(\/|$)/;
/** In characters: the limit of x86 kernels, less room for the arguments that ropkg adds. */
const MAX_KERNEL_ARGUMENTS = 1700;

async function namesBelow(files: SystemFiles, folder: string): Promise<string[]> {
  const top = (await files.resolve(folder))?.node;
  const names: string[] = [];
  for await (const [path] of top instanceof Directory ? walkNodes(top) : []) names.push(path);
  return names;
}

async function checkTimezone(files: SystemFiles, { timezone }: Settings): Promise<void> {
  const found = timezone && (await files.resolve(`/usr/share/zoneinfo/${timezone}`));
  if (!timezone || (found && !(found.node instanceof Directory))) return;
  const hint =
    didYouMean(timezone, await namesBelow(files, '/usr/share/zoneinfo')) ?? 'check its spelling, and add tzdata.';
  throw new SettingError('not-found', ['timezone'], `no package has the time zone ${timezone}`, hint);
}

async function checkLocale(files: SystemFiles, { locale }: Settings): Promise<void> {
  if (!locale || isBuiltInLocale(locale)) return;
  // The C library compares character sets in small letters, and without punctuation.
  const folder = locale.replace(/(?<=\.)[^@]+/, (set) => set.toLowerCase().replace(/\W/g, ''));
  const all = await files.list('/usr/lib/locale');
  if (all.includes(folder)) return;
  const hint =
    didYouMean(
      locale,
      all.map((each) => each.replace('.utf8', '.UTF-8')),
    ) ?? 'check its spelling, and add locales-all.';
  throw new SettingError('not-found', ['locale'], `no package has the locale ${locale}`, hint);
}

/** Checks the keymap and the font. Only a booted system does this, since `pack` may take them from its host. */
export async function checkConsole(files: SystemFiles, settings: Settings): Promise<void> {
  for (const [key, folders] of [
    ['keymap', ['keymaps', 'kbd/keymaps']],
    ['font', ['consolefonts', 'kbd/consolefonts']],
  ] as const) {
    const wanted = settings[key];
    if (!wanted) continue;
    const paths = (await Promise.all(folders.map((folder) => namesBelow(files, `/usr/share/${folder}`)))).flat();
    const names = paths.map((path) => posix.basename(path).replace(/\.(k?map|psfu?)(\.gz)?$/, ''));
    const canLoad = key === 'font' || (await files.resolve('/usr/bin/loadkeys')) || findTool('loadkeys');
    if (canLoad && names.includes(wanted.replace(/\.(k?map|psfu?)(\.gz)?$/, ''))) continue;
    throw new SettingError(
      'not-found',
      [key],
      `no package has the ${key} ${wanted}`,
      didYouMean(wanted, names) ?? 'add kbd and console-data.',
    );
  }
}

function checkServices({ config }: SystemdFiles, { services }: Settings): void {
  for (const [index, unit] of services.map(withUnitType).entries()) {
    if (findUnit(config, 'system', unit).state !== 'missing') continue;
    const hint =
      didYouMean(unit, config.list(UNITS)) ?? 'add its package, or take it out of `services` in system.toml.';
    throw new SettingError('not-found', ['services', index], `no package has the service ${unit}`, hint);
  }
}

async function checkFiles(files: SystemFiles, { etc }: Settings): Promise<void> {
  for (const path of Object.keys(etc)) {
    const fault = (cause: string): SettingError => new SettingError('invalid', ['etc', path], `/etc/${path} ${cause}`);
    if (RESERVED.test(path)) throw fault('cannot be set here, since ropkg writes it');
    if ((await files.resolve(`/etc/${path}`))?.node instanceof Directory) throw fault('is a folder of a package');
    for (let above = posix.dirname(path); above !== '.'; above = posix.dirname(above)) {
      const node = (await files.resolve(`/etc/${above}`))?.node;
      if (Object.hasOwn(etc, above) || (node && !(node instanceof Directory)))
        throw fault(`lies below /etc/${above}, which is a file`);
    }
  }
}

/** Returns the accounts that the system is going to have. */
async function checkUsers(root: Root, files: SystemFiles, systemd: SystemdFiles, { users }: Settings): Promise<Ids> {
  const etc = posix.join(root.path, 'etc');
  addOwnSysusers(systemd, etc, readConfigured(root).etc);
  const accounts = readAccounts(etc, systemd);
  addDeclaredAccounts(accounts, systemd, etc);
  addConfiguredUsers(accounts, users, {});
  for (const [name, user] of Object.entries(users)) {
    const { shell, uid, groups } = user;
    const key = ['users', name];
    if (user['password-hash'] && user['password-hash-file'])
      throw new SettingError('invalid', key, `${name} has both password-hash and password-hash-file`);
    const unknown = groups.find((group) => !accounts.group.find(group));
    if (unknown)
      throw new SettingError(
        'invalid',
        [...key, 'groups'],
        `the user ${name} is to be in the group ${unknown}, which no package declares`,
        didYouMean(unknown, accounts.group.names),
      );
    if (shell && /^\/(usr\/)?s?bin\//.test(shell) && !(await files.resolve(shell)))
      throw new SettingError(
        'not-found',
        [...key, 'shell'],
        `no package has ${shell}, the shell of ${name}`,
        'add its package.',
      );
    const has = accounts.passwd.idOf(name);
    if (uid !== undefined && has !== uid) {
      const holder = accounts.passwd.nameOf(uid);
      throw new SettingError(
        'conflict',
        [...key, 'uid'],
        holder
          ? `${name} cannot have the id ${uid}, which is that of ${holder}`
          : `${name} has the id ${has}, and an account is never renumbered`,
      );
    }
  }
  const tables = new Map(accounts.format());
  return parseIds(tables.get('passwd') ?? '', tables.get('group') ?? '');
}

function checkOwners(ids: Ids, settings: Settings): void {
  for (const [name, { owner }] of etcFilesOf(settings)) {
    try {
      if (owner !== undefined) ownerIn(ids, owner, 'on the system');
    } catch (error) {
      if (!(error instanceof RopkgError)) throw error;
      throw new SettingError(error.code, ['etc', name], error.message, error.hint);
    }
  }
}

/** `files` are those of `draft`, a generation that `root` is about to get. Returns the accounts that it will have. */
export async function checkSettings(
  root: Root,
  draft: Generation,
  files: SystemFiles,
  settings: Settings,
): Promise<Ids> {
  if (settings['kernel-args'].join(' ').length > MAX_KERNEL_ARGUMENTS)
    throw new SettingError(
      'too-large',
      ['kernel-args'],
      `the kernel's arguments have more than ${MAX_KERNEL_ARGUMENTS} characters`,
    );
  await checkTimezone(files, settings);
  await checkLocale(files, settings);
  const systemd = await readSystemdFiles(files, draft, settings);
  checkServices(systemd, settings);
  await checkFiles(files, settings);
  const ids = await checkUsers(root, files, systemd, settings);
  checkOwners(ids, settings);
  return ids;
}
