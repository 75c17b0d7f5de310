/** ropkg-base: ropkg itself, and what a booted system needs that Debian makes in scripts, or that only a ropkg system has. */

import { join } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { RopkgError } from '../../base/errors';
import { readSource, type Source } from '../../base/fs/pieces';
import { sha256, sha256OfFile } from '../../base/hash';
import { packTree } from '../../hermetic/pack-image';
import { PackageTree } from '../../hermetic/tree';
import { hermeticVersion } from '../../hermetic/version';
import { makeWrapper } from '../../hermetic/wrappers';
import { version } from '../../package.json';
import { findStored } from '../../store/catalog';
import { toImagePath } from '../../store/layout';
import { exclusively, type Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { fullNameOf, HOST_ARCH, type Identity, parseQuery, readingsOf, tagOf } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { findDamageQuickly } from '../../store/seal';
import { admit } from '../../store/staging';
import { BASE_PACKAGE } from '../../system/config/machine';
import { FRONT, frontOf, IN_IMAGE, WITHOUT_RUNTIME } from '../live/runtimes';
import { GENERATION_FILES } from './generations';
import { LOGIN_FILES } from './logins';
import { runtimeFiles } from './runtime';
import { SERVICE_FILES } from './services';
import { STORAGE_FILES } from './storage';

const SYSTEM_FILES = { ...LOGIN_FILES, ...SERVICE_FILES, ...STORAGE_FILES, ...GENERATION_FILES };
/** By their paths in the image. */
const FILES: Record<string, string> = Object.fromEntries(
  Object.entries(SYSTEM_FILES).map(([path, content]) => [toImagePath(path), content]),
);

/**
 * Another build of one version gets a higher revision, so that `update` takes it. `theirs` are the full names of the
 * builds on a machine that this one is for.
 */
function revisionFor(root: Root, tag: string, theirs: string[]): number {
  const isOfVersion = (each: Identity): boolean => each.name === BASE_PACKAGE && each.version === version;
  const here = findStored(root, parseQuery(BASE_PACKAGE), HOST_ARCH).filter(isOfVersion);
  const there = theirs.flatMap((fullName) => readingsOf(fullName)).filter(isOfVersion);
  const highest = (builds: Identity[]): number => Math.max(WITHOUT_RUNTIME, ...builds.map((each) => each.revision));
  const usable = [...there, ...here.filter(({ revision }) => revision > highest(there))];
  return usable.find((each) => each.tag === tag)?.revision ?? highest([...here, ...there]) + 1;
}

export async function identifyBasePackage(
  root: Root,
  runtime: Map<string, Source>,
  theirs: string[] = [],
): Promise<Identity> {
  const digests = await mapParallel([...runtime], 4, async ([path, source]) => [
    path,
    typeof source === 'string' ? await sha256OfFile(source) : sha256(readSource(source)),
  ]);
  const tag = tagOf([FILES, digests, hermeticVersion(HOST_ARCH)]);
  return { name: BASE_PACKAGE, arch: HOST_ARCH, version, revision: revisionFor(root, tag, theirs), tag };
}

/** Puts it into the store, unless it is there. `folder` is an empty one to work in. */
export async function makeBasePackage(
  root: Root,
  folder: string,
  pins: Pins,
  theirs: string[] = [],
): Promise<Manifest> {
  const runtime = await runtimeFiles();
  const identity = await identifyBasePackage(root, runtime, theirs);
  const fullName = fullNameOf(identity);
  pins.add([fullName]);
  const stored = findWholeManifest(root, fullName);
  if (stored && !(await findDamageQuickly(root.image(fullName), stored))) return stored;

  const tree = new PackageTree(join(folder, BASE_PACKAGE));
  for (const [path, content] of Object.entries(FILES)) tree.write(path, content);
  for (const [path, source] of runtime)
    tree.set(`${IN_IMAGE}/${path}`, { kind: 'file', executable: !path.startsWith('dist/'), source });
  // The front in the image hands over to the copy that is unpacked beside the store, once that exists.
  const command = makeWrapper(HOST_ARCH, [
    `X/ro/${fullName}/${IN_IMAGE}/${FRONT}`,
    'A--runtime',
    `A${frontOf(fullName)}`,
  ]);
  if (!command) throw new RopkgError('invalid', `ropkg has no wrapper for ${HOST_ARCH}`);
  for (const path of ['bin/ropkg', 'out/bin/ropkg']) tree.write(path, command, true);
  const content = {
    closure: [fullName],
    depends: [],
    commands: ['ropkg'],
    sonames: [],
    privileged: [],
    notes: [],
    rules: { replaces: ['debianutils', 'libpam-runtime', 'locales'] },
  };
  const staged = await packTree(tree, {
    fullName,
    ...identity,
    summary: 'ropkg itself, and the defaults of a booted system',
    origin: 'pack',
    ...content,
  });
  exclusively(root, () => admit(root, [staged]));
  return staged.manifest;
}
