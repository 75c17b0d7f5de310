/** Chooses who reads the sources: apt where the host has it, and ropkg's own client otherwise. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { listIfPresent, readIfPresent, UNREACHABLE } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
import { findTool, toolPath } from '../../base/process/tools';
import type { Suite } from '../../store/generations';
import type { Root } from '../../store/root';
import { debianCache } from '../settings';
import type { ArchiveClient } from './client';
import { debianArchive, debianKeyring } from './debian';
import type { DirectClient, DirectOptions } from './direct/client';
import { hostSourceFiles, parseSources } from './source-list';
import { readSourcesFile } from './sources-file';
import { DEFAULT_SUITE, recordSuite, usualSuite } from './usual-suite';
import { findVerifier } from './verifier';

const loadApt = lazy<typeof import('./apt/client')>(() => require('./apt/client'));
const loadDirectClient = lazy<typeof import('./direct/client')>(() => require('./direct/client'));

const TRUSTED_KEYRING = '/etc/apt/trusted.gpg';

/** SUSE has an apt-get that only calls zypper. */
function hasApt(): boolean {
  return findTool('apt-get') !== undefined && findTool('apt-helper') !== undefined;
}

/** Fedora and Arch offer an apt that has no sources. On Debian and its kin, and with APT_CONFIG, apt always decides. */
function usesHostSources(): boolean {
  const hasSource = (file: string): boolean =>
    /^\s*(deb[\s[]|Types:)/im.test(ignoring(UNREACHABLE, () => readIfPresent(file)) ?? '');
  const isMeant = Boolean(process.env.APT_CONFIG) || existsSync('/etc/debian_version');
  return hasApt() && (isMeant || hostSourceFiles().some(hasSource));
}

function apt(cache: string, arch: string, sources: string | undefined): ArchiveClient {
  const { Apt } = loadApt();
  return new Apt(cache, arch, sources);
}

function direct(cache: string, arch: string, options: DirectOptions): DirectClient {
  const { DirectClient } = loadDirectClient();
  return new DirectClient(cache, arch, options);
}

/** The suite of Debian's archive. With none, the host's apt sources, or else the suite that `usual` names. */
export function distributionClient(
  cache: string,
  arch: string,
  suite?: Suite | undefined,
  usual: () => string = (): string => DEFAULT_SUITE,
): ArchiveClient {
  if (!suite && usesHostSources()) return apt(cache, arch, undefined);
  return direct(cache, arch, debianArchive(arch, suite, usual));
}

/** The client of a named suite, which is never apt. */
export function suiteClient(cache: string, arch: string, suite: Suite): DirectClient {
  return direct(
    cache,
    arch,
    debianArchive(arch, suite, () => suite.name),
  );
}

/** As `distributionClient`, for a root, which has a usual suite of its own. */
export function clientOfRoot(root: Root, arch: string, suite?: Suite | undefined): ArchiveClient {
  return distributionClient(debianCache(root), arch, suite, () => usualSuite(root));
}

/** Keeps the root on its usual suite from now on. A host with apt has no use for that. */
export function keepUsualSuite(root: Root): void {
  if (!usesHostSources()) recordSuite(root);
}

/** For `doctor`: names the program that this host needs to read its distribution, and fails if that is missing. */
export function checkClientTools(): string {
  return usesHostSources() ? toolPath('apt-get') : `not needed; ${findVerifier().path} checks the indexes`;
}

function usualKeyrings(): string[] {
  const parts = listIfPresent(`${TRUSTED_KEYRING}.d`).filter((name) => /\.(gpg|asc)$/.test(name));
  const ofHost = [TRUSTED_KEYRING, ...parts.map((name) => join(`${TRUSTED_KEYRING}.d`, name))].filter(existsSync);
  return ofHost.concat(debianKeyring() ?? []);
}

/** `file` has apt sources, in either of apt's formats. Beside a named suite, the host's apt and its keys play no part. */
export function sourcesClient(cache: string, arch: string, file: string, suite?: Suite | undefined): ArchiveClient {
  const text = readSourcesFile(file, cache);
  if (!suite && hasApt()) return apt(cache, arch, text);
  return direct(cache, arch, {
    sources: parseSources(text, file, arch),
    keyrings: suite ? (): string[] => [debianKeyring() ?? []].flat() : usualKeyrings,
    insistsOnName: false,
    datesAdvice: 'give the source the option check-valid-until=no',
    advice: 'check the file given with --sources.',
  });
}
