/** dpkg's database, as far as `dpkg-query` and scanners read it. */
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { groupBy } from '../../base/collections';
import { ifPresent, listIfPresent, makeFolder, removeFile, writeAtomically } from '../../base/fs/files';
import { compareText } from '../../base/text/text';
import { readContent } from '../../squashfs/content';
import { type ImageReader, type Inode, withImage } from '../../squashfs/reader';
import type { Selection } from '../../store/generations';
import { findGuestClosures, guestsOf } from '../../store/guests';
import { toSystemPath } from '../../store/layout';
import { type Manifest, newestFirst } from '../../store/manifest';
import type { Root } from '../../store/root';

export const DPKG = '/var/lib/dpkg';

const READ_AT_ONCE = 4 * 2 ** 20;

interface Installed {
  manifest: Manifest;
  /** dpkg refuses a second version of a name. So each but the one in /usr is listed as NAME--VERSION. */
  listedAs: string;
  /** Another architecture's package has its name too. */
  isMultiArch: boolean;
}

interface Listed {
  /** Byte strings. A file has one as on Debian, and one in /ro. */
  paths: string[];
  md5: string | undefined;
}

function formatStanza({ manifest, listedAs, isMultiArch }: Installed): string {
  const { name, version, arch, summary, debian } = manifest;
  const fields = {
    Package: listedAs,
    Status: 'install ok installed',
    Maintainer: 'unknown',
    // dpkg refuses two instances of a package for all architectures.
    Architecture: isMultiArch ? arch : (debian?.architecture ?? arch),
    'Multi-Arch': isMultiArch ? 'same' : undefined,
    Source: debian?.source ?? (listedAs === name ? undefined : name),
    Version: version,
    Description: summary || name,
  };
  return Object.entries(fields)
    .flatMap(([key, value]) => (value ? `${key}: ${value.replace(/\s/g, ' ')}\n` : []))
    .join('');
}

function md5Of(image: ImageReader, file: Inode): string {
  const hash = createHash('md5');
  for (let at = 0; at < file.size; at += READ_AT_ONCE) hash.update(readContent(image, file, at, READ_AT_ONCE));
  return hash.digest('hex');
}

function listImage(root: Root, { fullName }: Manifest, withDigests: boolean): Listed[] {
  return withImage(root.image(fullName), (image) =>
    [...image.walk()].flatMap(([inner, inode]): Listed | [] => {
      const usual = toSystemPath(inner);
      // The lists have a path to a line.
      if (usual === undefined || usual === '/' || inner.includes('\n')) return [];
      if (inode.kind !== 'file') return { paths: [usual], md5: undefined };
      // Like dpkg, it has no digest for a file that is meant to be edited.
      const md5 = withDigests && usual.startsWith('/usr/') ? md5Of(image, inode) : undefined;
      return { paths: [usual, `/ro/${fullName}/${inner}`], md5 };
    }),
  );
}

/** `releases` are builds of one version. */
function writeLists(root: Root, stem: string, releases: Manifest[], withDigests: boolean): void {
  const head = ['/.', ...releases.map(({ fullName }) => `/ro/${fullName}`), ''].join('\n');
  const old = ifPresent(() => readFileSync(`${stem}.list`, 'latin1'));
  const isCurrent = old?.startsWith(head) && !old.startsWith('/ro/', head.length);
  if (isCurrent) return;
  const listed = releases.flatMap((manifest) => listImage(root, manifest, withDigests));
  const [usual, inStore] = [0, 1].map((index) => new Set(listed.flatMap(({ paths }) => paths[index] ?? [])));
  const lines = [...(usual ?? []), ...(inStore ?? [])].map((path) => `${path}\n`);
  writeAtomically(`${stem}.list`, Buffer.from(head + lines.join(''), 'latin1'));
  if (!withDigests) return;
  const digests = listed.flatMap(({ paths, md5 }) => (md5 ? paths.map((path) => `${md5}  ${path.slice(1)}\n`) : []));
  writeAtomically(`${stem}.md5sums`, Buffer.from(digests.join(''), 'latin1'));
}

/** By the stem of their files in dpkg's folder `info`. `yielding` are the full names of those that give way in /usr. */
function findInstalled(manifests: Manifest[], yielding: ReadonlySet<string>): Map<string, Installed[]> {
  const yields = ({ fullName }: Manifest): number => Number(yielding.has(fullName));
  const debians = manifests
    .filter(({ origin }) => origin === 'debian')
    .sort((a, b) => compareText(a.name, b.name) || yields(a) - yields(b) || newestFirst(a, b));
  const byName = groupBy(debians, ({ name }) => name);
  const installed = debians.map((manifest): Installed => {
    const { name, version, arch } = manifest;
    const namesakes = byName.get(name) ?? [];
    const isFirst = namesakes.find((each) => each.arch === arch)?.version === version;
    const listedAs = isFirst ? name : `${name}--${version.toLowerCase().replace(/[^a-z0-9+.-]/g, '.')}`;
    return { manifest, listedAs, isMultiArch: namesakes.some((each) => each.arch !== arch) };
  });
  return groupBy(installed, ({ manifest, listedAs, isMultiArch }) =>
    isMultiArch ? `${listedAs}:${manifest.arch}` : listedAs,
  );
}

function formatStanzas(byStem: Map<string, Installed[]>): string {
  return [...byStem.values()].map(([first]) => (first ? `${formatStanza(first)}\n` : '')).join('');
}

/** dpkg's status, as it would be with these packages alone. */
export function formatStatus(manifests: Manifest[]): string {
  return formatStanzas(findInstalled(manifests, new Set()));
}

function findYielding({ requests, packages }: Selection, manifests: Manifest[]): ReadonlySet<string> {
  const closures = new Map(manifests.map(({ fullName, closure }) => [fullName, closure]));
  const tops = requests.map(({ fullName }) => fullName);
  const guests = findGuestClosures(packages, tops, guestsOf(requests), (fullName) => closures.get(fullName) ?? []);
  return guests?.yielding ?? new Set();
}

/** `withDigests` reads every file, for the lists by which scanners tell a package's files from others. */
export function writeDpkgDatabase(root: Root, selection: Selection, manifests: Manifest[], withDigests: boolean): void {
  const byStem = findInstalled(manifests, findYielding(selection, manifests));
  if (byStem.size === 0) return;
  const info = makeFolder(join(root.path, DPKG, 'info'));
  writeAtomically(join(info, 'format'), '1\n');
  for (const [stem, same] of byStem) {
    const releases = same.map(({ manifest }) => manifest);
    writeLists(root, join(info, stem), releases, withDigests);
  }
  writeAtomically(join(root.path, DPKG, 'status'), formatStanzas(byStem));
  for (const file of listIfPresent(info))
    if (file.endsWith('.list') && !byStem.has(file.slice(0, -'.list'.length))) removeFile(join(info, file));
}
