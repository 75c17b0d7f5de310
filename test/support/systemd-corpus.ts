/** Every unit file, sysusers.d file and tmpfiles.d file in the main component of a Debian suite, and that suite's systemd. */
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { findDefaults } from '../../scripts/debian-defaults';
import { scratch, tool } from './cli';

const CACHE = ownFile('.cache/systemd-corpus');
const FOLDERS = ['etc', 'lib', 'usr/lib'].flatMap((top) =>
  ['tmpfiles.d', 'sysusers.d', 'systemd/system', 'systemd/user'].map((folder) => `${top}/${folder}/`),
);
const PACKAGES_AT_ONCE = 50;

/** Returns a function that runs one of apt's programs, with this suite as its only source and nothing installed. */
function aptFor(suite: string, { contents }) {
  const folder = scratch();
  makeFolder(join(folder, 'lists/partial'));
  const options = 'signed-by=/usr/share/keyrings/debian-archive-keyring.gpg check-valid-until=no';
  writeFileSync(join(folder, 'sources.list'), `deb [${options}] ${findDefaults('/').mirror} ${suite} main\n`);
  const settings = [
    `Dir::Etc::SourceList "${folder}/sources.list";`,
    'Dir::Etc::SourceParts "/dev/null";',
    `Dir::State::Lists "${folder}/lists";`,
    'Dir::State::status "/dev/null";',
    `Dir::Cache "${folder}";`,
    'Dir::Cache::pkgcache "pkgcache.bin";',
    'APT::Sandbox::User "root";',
    'Acquire::Retries "3";',
    '#clear APT::Update::Post-Invoke;',
    '#clear APT::Update::Post-Invoke-Success;',
    '#clear Acquire::IndexTargets::deb::Contents-deb;',
    'Acquire::IndexTargets::deb::Contents-deb {',
    '  MetaKey "$(COMPONENT)/Contents-$(ARCHITECTURE)"; ShortDescription "Contents"; Description "Contents";',
    `  KeepCompressed "true"; DefaultEnabled "${contents}";`,
    '};',
  ];
  writeFileSync(join(folder, 'apt.conf'), `${settings.join('\n')}\n`);
  const apt = (args: string[], cwd = folder) => tool(['apt-get', '-c', join(folder, 'apt.conf'), ...args], { cwd });
  apt(['update', '--error-on=any']);
  return apt;
}

/** The packages that have a file in one of FOLDERS, by the suite's Contents indexes. */
function ownersIn(suite: string): string[] {
  const apt = aptFor(suite, { contents: true });
  const indexes = apt(['indextargets', '--format', '$(FILENAME)', 'Created-By: Contents-deb']).trim().split('\n');
  const search = 'pattern=$1; shift; /usr/lib/apt/apt-helper cat-file "$@" | LC_ALL=C grep -E "$pattern"';
  const lines = tool(['sh', '-c', search, 'sh', `^(${FOLDERS.join('|')})`, ...indexes]);
  const owners = lines.match(/\S+$/gm).flatMap((field) => field.split(','));
  return owners.map((owner) => basename(owner));
}

/**
 * A mirror may hold Contents indexes of another point release than its Release file, and apt then refuses them. The
 * indexes of the suites before and after name nearly all of the same packages.
 */
function findOwners(suite: string, neighbours: string[]) {
  try {
    return { namedBy: [suite], names: ownersIn(suite) };
  } catch (error) {
    if (neighbours.length === 0 || !/Contents-\S+ +(File has unexpected size|Hash Sum mismatch)/.test(error.message))
      throw error;
    return { namedBy: neighbours, names: neighbours.flatMap(ownersIn) };
  }
}

function extract(deb: string, cwd: string) {
  const script = 'deb=$1; shift; dpkg-deb --fsys-tarfile "$deb" | LC_ALL=C tar -x --wildcards "$@"';
  const patterns = FOLDERS.map((folder) => `./${folder}*`);
  const { stderr } = spawnSync('sh', ['-c', script, 'sh', deb, ...patterns], { cwd, encoding: 'utf8' });
  // No package has all of the folders, so tar always ends with a failure.
  const faults = stderr.replace(/^tar: (.*: Not found in archive|Exiting with failure status.*)\n/gm, '');
  if (faults) throw new Error(`cannot unpack ${deb}: ${faults}`);
}

function withDebs(apt, names: string[], use: (name: string, deb: string) => void) {
  for (let at = 0; at < names.length; at += PACKAGES_AT_ONCE) {
    const downloads = scratch();
    apt(['download', ...names.slice(at, at + PACKAGES_AT_ONCE)], downloads);
    for (const file of readdirSync(downloads)) use(file.split('_')[0], join(downloads, file));
    rmSync(downloads, { recursive: true });
  }
}

/** Fills a folder under another name first, so that a run that is cut short leaves none half full. */
function fill(folder: string, make: (partial: string) => void) {
  rmSync(`${folder}.partial`, { recursive: true, force: true });
  make(makeFolder(`${folder}.partial`));
  renameSync(`${folder}.partial`, folder);
}

function gather(suite: string, neighbours: string[], folder: string) {
  const apt = aptFor(suite, { contents: false });
  if (!existsSync(join(folder, 'tools'))) {
    const plan = apt(['install', '--simulate', '--no-install-recommends', 'systemd', 'base-passwd']);
    const names = Array.from(plan.matchAll(/^Inst (\S+)/gm), (match) => match[1]);
    fill(join(folder, 'tools'), (tools) => withDebs(apt, names, (_, deb) => tool(['dpkg-deb', '-x', deb, tools])));
  }
  const { namedBy, names } = findOwners(suite, neighbours);
  const index = apt(['indextargets', '--format', '$(FILENAME)', 'Created-By: Packages']).trim().split('\n');
  const inSuite = new Set(tool(['/usr/lib/apt/apt-helper', 'cat-file', ...index]).match(/(?<=^Package: ).*/gm));
  const folderOf = (name: string) => join(folder, 'packages', name);
  const lacking = [...new Set(names)].filter((name) => inSuite.has(name) && !existsSync(folderOf(name)));
  withDebs(apt, lacking, (name, deb) => fill(folderOf(name), (partial) => extract(deb, partial)));
  writeFileSync(join(folder, 'named-by'), namedBy.join(' '));
}

/** The first call for a suite downloads about 1.5 GB, and keeps less than 100 MB. */
export function corpusOf(suite: string, neighbours: string[] = []) {
  const top = makeFolder(join(CACHE, suite));
  if (!existsSync(join(top, 'named-by'))) gather(suite, neighbours, top);
  const packages = readdirSync(join(top, 'packages')).map((name) => ({ name, folder: join(top, 'packages', name) }));
  return { packages, tools: join(top, 'tools'), namedBy: readFileSync(join(top, 'named-by'), 'utf8') };
}
