/** Real packages, imported once, in the forms that the benchmarks need. */

import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { silent } from '../base/events';
import { makeFolder, removeFile } from '../base/fs/files';
import { sha256 } from '../base/hash';
import { withHostIndex } from '../builder/recipe/tools';
import type { AptIndex } from '../debian/index/apt-index';
import { writeImage } from '../squashfs/writer';
import type { Manifest } from '../store/manifest';
import { readClosure } from '../store/packages';
import { Root } from '../store/root';
import { fresh, prepared, ropkg, run, SCRATCH } from './shell';
import { addSynthetic } from './synthetic';

export interface Published {
  root: string;
  /** The mirror's folder, relative to the scratch folder. */
  mirror: string;
  key: string;
}

export interface Workload extends Published {
  name: string;
  fullName: string;
  closure: Manifest[];
  /** Differs when the files do. */
  id: string;
}

export function publish(root: string, ...flags: string[]): Published {
  const mirror = `${basename(root)}-mirror`;
  run(ropkg(root, 'mirror', '--prune', ...flags, join(SCRATCH, mirror)));
  return { root, mirror, key: run(ropkg(root, 'key')).trim() };
}

export function workloadOf(published: Published, name: string): Workload {
  const { fullName } = JSON.parse(run(ropkg(published.root, 'info', '--json', name)));
  return {
    ...published,
    name,
    fullName,
    closure: readClosure(new Root(published.root), [fullName]),
    id: `${name}-${sha256(fullName).slice(0, 8)}`,
  };
}

export function sizeOf({ closure }: Workload): number {
  return closure.reduce((sum, { size }) => sum + size, 0);
}

export function debianWorkload(name: string): Workload {
  const root = join(SCRATCH, 'debian');
  run(ropkg(root, 'import', name));
  return workloadOf(publish(root, '--compact'), name);
}

/** The closure's files as `unsquashfs` gives them, one folder for each package. */
export function extracted({ id, root, closure }: Workload): string {
  return prepared(`files-${id}`, (folder) => {
    for (const { fullName } of closure)
      run(['unsquashfs', '-q', '-n', '-d', join(folder, fullName), new Root(root).image(fullName)]);
  });
}

/** One image of 1.6 GB that does not compress. A single image is the worst case, since one thread hashes it. */
export async function hugeWorkload(): Promise<Workload> {
  const root = new Root(join(SCRATCH, 'large'));
  if (!existsSync(root.images)) {
    const source = join(makeFolder(root.path), 'data');
    const image = join(root.path, 'image');
    removeFile(source);
    for (let part = 0; part < 24; part++) appendFileSync(source, randomBytes(64 * 2 ** 20));
    await writeImage([['out/data', { kind: 'file', executable: false, source }]], image, 'draft');
    removeFile(source);
    await addSynthetic(root, 'huge', image);
  }
  return workloadOf(publish(root.path), 'huge');
}

function withAptIndex<Result>(use: (index: AptIndex) => Result): Promise<Result> {
  return withHostIndex(new Root(SCRATCH), { report: silent }, use);
}

/** Where an import has left these packages' .deb files. */
export function debFiles(packages: { name: string; version: string }[]): Promise<string[]> {
  const digestOf = (index: AptIndex, name: string, version: string): string | undefined =>
    index.named(name).find((deb) => deb.version === version)?.sha256;
  return withAptIndex((index) =>
    packages.map(({ name, version }) => `${process.env.ROPKG_DEBIAN_CACHE}/debs/${digestOf(index, name, version)}.deb`),
  );
}

/** The .deb of the closure's libc6, with a higher version and the same files. */
export async function newerLibc({ id, closure }: Workload): Promise<string> {
  const [deb = ''] = await debFiles(closure.filter(({ name }) => name === 'libc6'));
  const folder = prepared(`libc-deb-${id}`, (work) => {
    const tree = join(work, 'tree');
    run(['dpkg-deb', '--raw-extract', deb, tree]);
    const control = join(tree, 'DEBIAN/control');
    writeFileSync(control, readFileSync(control, 'utf8').replace(/^Version: .*/m, '$&+new1'));
    run(['dpkg-deb', '--root-owner-group', '--build', tree, join(work, 'libc6.deb')]);
  });
  return join(folder, 'libc6.deb');
}

/** A folder with all that dpkg needs to install these packages, as an apt repository. An import takes less. */
export async function localArchive(names: string[]): Promise<string> {
  const folder = fresh('debs');
  const status = join(SCRATCH, 'empty-status');
  const essentials = await withAptIndex((index) => index.essentials().map((deb) => deb.name));
  writeFileSync(status, '');
  makeFolder(join(folder, 'partial'));
  const settings = [`Dir::State::status=${status}`, `Dir::Cache::archives=${folder}`, 'Debug::NoLocking=1'];
  const flags = [...settings.flatMap((each) => ['-o', each]), '-qqy', '--download-only', '--no-install-recommends'];
  run(['apt-get', ...flags, 'install', ...names, ...essentials, 'usr-is-merged']);
  writeFileSync(join(folder, 'Packages'), run(['dpkg-scanpackages', '.'], { cwd: folder }));
  return folder;
}
