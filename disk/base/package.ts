/** ropkg-base: what a booted system needs that Debian makes in scripts, or that only a ropkg system has. */
import { join } from 'node:path';
import { sha256 } from '../../base/hash';
import { PackageTree } from '../../builder/hermetic/tree';
import { hermeticVersion } from '../../builder/hermetic/version';
import { makeWrapper } from '../../builder/hermetic/wrappers';
import { packTree } from '../../builder/pack-image';
import { version } from '../../package.json';
import { exclusively, type Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { fullNameOf, HOST_ARCH, tagOf } from '../../store/names';
import type { Root } from '../../store/root';
import { admit } from '../../store/staging';
import { RUNTIME_COMMAND } from '../runtime';
import { LOGIN_FILES } from './logins';
import { SERVICE_FILES } from './services';
import { STORAGE_FILES } from './storage';

export const BASE_PACKAGE = 'ropkg-base';

const FILES: Record<string, string> = { ...LOGIN_FILES, ...SERVICE_FILES, ...STORAGE_FILES };

/** Puts it into the store. `folder` is an empty one to work in. */
export async function makeBasePackage(root: Root, folder: string, pins: Pins): Promise<Manifest> {
  const command = makeWrapper(HOST_ARCH, [`X${RUNTIME_COMMAND}`]) as Buffer;
  const tree = new PackageTree(join(folder, BASE_PACKAGE));
  for (const [path, content] of Object.entries(FILES)) tree.write(path, content);
  for (const path of ['bin/ropkg', 'out/bin/ropkg']) tree.write(path, command, true);
  const identity = {
    name: BASE_PACKAGE,
    arch: HOST_ARCH,
    version,
    revision: 1,
    tag: tagOf([FILES, sha256(command), hermeticVersion(HOST_ARCH)]),
  };
  const fullName = fullNameOf(identity);
  pins.add([fullName]);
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
    summary: 'the ropkg command and the defaults of a booted system',
    origin: 'pack',
    ...content,
  });
  exclusively(root, () => admit(root, [staged]));
  return staged.manifest;
}
