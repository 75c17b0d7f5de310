/** Chooses the packages of what `pack` makes, and keeps the lock file. */
import { CANNOT_WRITE, errnoOf } from '../base/errors';
import { NO_GENERATION, type Request, type Selection } from '../store/generations';
import type { Pins } from '../store/locking';
import { HOST_ARCH, type Identity, readingsOf, tryParseQuery } from '../store/names';
import type { Root } from '../store/root';
import { type Config, debianRequirement, listPath, type Requirement, requirementKey } from '../system/config/config';
import { isBuiltInLocale } from '../system/config/settings';
import { readLockOf } from '../system/config/trusted';
import type { Context } from '../system/context';
import { isSameLock, type Lock, lockPathOf, writeLock } from '../system/lock/lockfile';
import { realize } from '../system/lock/obtain';
import { lockFor } from '../system/lock/renamed';
import { selectionFor } from '../system/operations/apply';
import { select } from '../system/resolve/selection';
import { GENERATION_PACKAGES } from './base/generations';
import { LOGIN_PACKAGES } from './base/logins';
import { SERVICE_PACKAGES } from './base/services';
import { STORAGE_PACKAGES } from './base/storage';

/** A disk does not boot, or lets nobody in, without these. */
export const REQUIRED: readonly string[] = [
  'systemd',
  'systemd-sysv',
  'hostname',
  'udev',
  'kmod',
  'mount',
  'util-linux',
  'login',
  'libpam-modules',
  'bash',
  'coreutils',
  'base-files',
  'base-passwd',
];
/** The boot loader; locales and /etc/nsswitch.conf; terminal types; and what ropkg's own verbs run. */
const USEFUL = ['systemd-boot-efi', 'libc-bin', 'ncurses-base', 'bubblewrap', 'fuse3'];
/** What people and units expect of any Debian system. No package's closure brings these unless it uses them. */
const EVERYDAY = `bsdutils dash debianutils diffutils findutils gpgv grep gzip mawk ncurses-bin passwd sed
  sysvinit-utils tar`
  .split(/\s+/)
  .concat(STORAGE_PACKAGES, SERVICE_PACKAGES, LOGIN_PACKAGES, GENERATION_PACKAGES);
/** What the first release put on a disk as well. Its locks name these, and must still hold with --locked. */
const FORMER = ['squashfs-tools-ng'];
/** Scanners tell an image's distribution by the first. The second has the accounts that every package counts on. */
const CONTAINER_BASE = ['base-files', 'base-passwd'];

/** A lock may have the everyday packages only as dependencies of others. Those versions then hold. */
function withEverydayRequests(lock: Lock, { requirements }: Config): Lock {
  const locked = new Set(lock.requests.map(requirementKey));
  const implied = requirements.flatMap((requirement): Request | [] => {
    const { query, source } = requirement;
    if (source?.kind !== 'debian' || !EVERYDAY.includes(query) || locked.has(requirementKey(requirement))) return [];
    const found = findLocked(lock, query);
    return found ? { query, fullName: found, source } : [];
  });
  return { ...lock, requests: [...lock.requests, ...implied] };
}

function findLocked({ packages }: Lock, name: string): string | undefined {
  const isIt = (each: Identity): boolean => each.name === name && each.arch === HOST_ARCH;
  return packages.find(({ fullName }) => readingsOf(fullName).some(isIt))?.fullName;
}

const namesIn = ({ requirements }: Config): string[] =>
  requirements.map(({ query }) => tryParseQuery(query)?.name ?? '');

/** They are taken from Debian, unless the file lists them. */
export function withDebians(config: Config, names: string[]): Config {
  const added = names
    .filter((name) => !namesIn(config).includes(name))
    .map(
      (name): Requirement => ({
        list: 'debian',
        index: config.requirements.length,
        ...debianRequirement(name, { suite: config.suite }, '.'),
      }),
    );
  return { ...config, requirements: [...config.requirements, ...added] };
}

export function packagesForSettings({ settings }: Config): string[] {
  const needsLocales = settings?.locale !== undefined && !isBuiltInLocale(settings.locale);
  return [...(settings?.timezone ? ['tzdata'] : []), ...(needsLocales ? ['locales-all'] : [])];
}

export function withBootPackages(
  config: Config,
  { encrypted, locked }: { encrypted: boolean; locked: boolean },
): Config {
  const lock = locked ? readLockOf(config.file.path) : undefined;
  return withDebians(config, [
    ...REQUIRED,
    ...USEFUL,
    ...EVERYDAY.filter((name) => !lock || findLocked(lock, name)),
    ...FORMER.filter((name) => lock?.requests.some(({ query }) => query === name)),
    ...(namesIn(config).some((name) => name.startsWith('linux-image-')) ? [] : [`linux-image-${HOST_ARCH}`]),
    ...(encrypted ? ['cryptsetup-bin'] : []),
    ...packagesForSettings(config),
  ]);
}

/** Each name is asked for once for every architecture, and always with it, so that the lock is the same on every machine. */
function forArchitectures(config: Config, architectures: string[]): Requirement[] {
  return config.requirements.flatMap((requirement) => {
    const query = tryParseQuery(requirement.query);
    if (query && !query.arch) {
      const version = query.version ? `=${query.version}` : '';
      return architectures.map((arch) => ({ ...requirement, query: `${query.name}:${arch}${version}` }));
    }
    if (requirement.list === 'recipes' && architectures.some((arch) => arch !== HOST_ARCH))
      throw config.file.error(
        [...listPath(config.file, 'recipes'), requirement.index],
        `a recipe can be built only for ${HOST_ARCH} here`,
      );
    return requirement;
  });
}

export function withContainerPackages(config: Config): Config {
  const { image, requirements } = config;
  const whole =
    image && requirements.some(({ list }) => list === 'debian') ? withDebians(config, CONTAINER_BASE) : config;
  return image?.architectures ? { ...whole, requirements: forArchitectures(whole, image.architectures) } : whole;
}

/** The requests that were met by a package for this architecture, with their closures. */
export function partFor(root: Root, selection: Selection, arch: string): Selection {
  const own = new Set(selection.packages.filter((each) => each.arch === arch).map(({ fullName }) => fullName));
  const requests = selection.requests.filter(({ fullName }) => own.has(fullName));
  return select(root, { ...selection, requests: [], packages: [] }, requests, []);
}

export async function selectLocked(context: Context, config: Config, locked: boolean, pins: Pins): Promise<Selection> {
  const path = lockPathOf(config.file.path);
  const written = readLockOf(config.file.path);
  const lock = written && withEverydayRequests(written, config);
  const selection = selectionFor(
    context.root,
    config,
    NO_GENERATION,
    await realize(context, config, { lock, base: NO_GENERATION, locked, pins }),
    lock,
    locked,
  );
  try {
    const next = lockFor(context.root, selection, lock);
    if (!locked && !context.dryRun && !isSameLock(written, next)) writeLock(path, next);
  } catch (error) {
    // Besides a folder that is read-only, the lock file may be a mount point, or the config a pipe in /dev/fd.
    if (![...CANNOT_WRITE, 'EBUSY', 'ENOENT', 'EISDIR'].includes(errnoOf(error) ?? '')) throw error;
    context.report({ type: 'warning', message: `cannot write ${path}, so a later pack may take other versions` });
  }
  return selection;
}
