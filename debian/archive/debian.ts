/** Debian's own archive: where the build found it, and what the user has set instead. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import { readIfPresent } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { sortedUnique } from '../../base/text/text';
import type { Suite } from '../../store/generations';
import { Root } from '../../store/root';
import type { DirectOptions } from './direct/client';
import type { AptSource } from './source-list';

/** The build writes both into dist/. */
export const DEFAULTS_FILE = 'debian.json';
export const KEYRING_FILE = 'debian-keyring.gpg';
export const HOST_KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

/** They have no suites of updates beside them. */
const ROLLING = ['sid', 'unstable'];

/** The endings of the suites that only add to a release. */
const ADDITION = /-(backports(-sloppy)?|proposed-updates|updates|security)$/;

/** The release that a suite such as backports adds to. Undefined for a suite that is whole. */
export function releaseBelow(suite: Suite): Suite | undefined {
  const name = suite.name === 'experimental' ? 'sid' : suite.name.replace(ADDITION, '');
  return name === suite.name ? undefined : { ...suite, name };
}

export interface DebianDefaults {
  mirror?: string | undefined;
  security?: string | undefined;
  components?: string[] | undefined;
}

const setting = (name: string): string | undefined => process.env[`ROPKG_DEBIAN_${name}`]?.trim() || undefined;

/** Undefined if there is none. */
export function debianKeyring(): string | undefined {
  const named = setting('KEYRING');
  return named ? resolve(named) : [ownFile('dist', KEYRING_FILE), HOST_KEYRING].find(existsSync);
}

function requireKeyring(): string[] {
  const keyring = debianKeyring();
  if (keyring) return [keyring];
  throw new RopkgError('signature', "ropkg was built without Debian's keyring; set ROPKG_DEBIAN_KEYRING to its path");
}

/** A system that `pack` made stays with its own release, whichever one its ropkg was built on. */
function bootedSuite(): string | undefined {
  const release = existsSync(new Root('/').machineFile) ? (readIfPresent('/usr/lib/os-release') ?? '') : '';
  return /^ID=debian$/m.test(release) ? /^VERSION_CODENAME=([a-z]+)$/m.exec(release)?.[1] : undefined;
}

function readDefaults(): DebianDefaults {
  const built: DebianDefaults = JSON.parse(readIfPresent(ownFile('dist', DEFAULTS_FILE)) ?? '{}');
  const mirror = setting('MIRROR')?.replace(/\/+$/, '');
  return {
    ...built,
    ...(mirror && { mirror, security: `${mirror}-security` }),
    ...(setting('SECURITY') && { security: setting('SECURITY') }),
  };
}

/** A release with its updates, or just a suite that adds to one. With no `suite`, the one that `usual` names. */
export function debianArchive(arch: string, suite: Suite | undefined, usual: () => string): DirectOptions {
  const defaults = readDefaults();
  const { mirror, security } = defaults;
  const name = suite?.name ?? setting('SUITE') ?? bootedSuite() ?? usual();
  const components = (suite ?? defaults).components ?? ['main'];
  const source = (address: string | undefined, ending: string): AptSource[] => {
    if (!mirror || !address || address === 'none' || (ending && ROLLING.includes(name))) return [];
    const uri = address.replace(/^\//, 'file:/').replace(/\/?$/, '/');
    const ignoresDate = setting('CHECK_DATES') === '0';
    return [{ uri, suite: name + ending, components, arches: [arch, 'all'], ignoresDate }];
  };
  const why = suite ? `cannot read Debian's ${name}:` : 'this host has no apt sources, and';
  const hint = 'set ROPKG_DEBIAN_MIRROR to the address of a Debian mirror.';
  return {
    sources: releaseBelow({ name })
      ? source(name.endsWith('-security') ? security : mirror, '')
      : [...source(mirror, ''), ...source(mirror, '-updates'), ...source(security, '-security')],
    keyrings: requireKeyring,
    insistsOnName: true,
    needsFirst: true,
    datesAdvice: 'set ROPKG_DEBIAN_CHECK_DATES=0',
    advice: `check the network and the suite's name, or ${hint}`,
    lack: mirror ? undefined : new RopkgError('not-found', `${why} ropkg was built with no Debian mirror`, { hint }),
  };
}

export function componentsOf({ components = ['main'] }: Suite): string[] {
  return sortedUnique(components);
}

/** The suite, after the release that it adds to, if there is one. */
export function suitesRead(suite: Suite): Suite[] {
  return [releaseBelow(suite) ?? [], suite].flat();
}

/** The endings of the suites that this host reads with a release, such as `-security`. The release's own is empty. */
export function endingsRead(suite: Suite, arch: string): string[] {
  const release = releaseBelow(suite) ?? suite;
  const { sources } = debianArchive(arch, release, () => release.name);
  return sources.map((source) => source.suite.slice(release.name.length));
}
