/** Firmware that modules name, and processor microcode. */
import { posix } from 'node:path';
import { compileGlob, hasWildcards } from '../base/text/glob';
import { PACKED_ENDINGS, unpackByName } from '../squashfs/codecs';
import { isInnerPath } from '../store/manifest';
import type { FileSource } from './source';

const MICROCODE = {
  AuthenticAMD: { subfolder: 'amd-ucode', pattern: /\.bin$/ },
  GenuineIntel: { subfolder: 'intel-ucode', pattern: /^[0-9a-f-]+(\.initramfs)?$/ },
};

export function withoutEnding(name: string): string {
  return name.replace(/\.(zst|xz|gz)$/, '');
}

/** The `firmware=` entries of a module's .modinfo. */
export function firmwareOf(module: Buffer): string[] {
  const names: string[] = [];
  for (let at = module.indexOf('firmware='); at >= 0; at = module.indexOf('firmware=', at + 1)) {
    if (module[at - 1] === 0) names.push(module.toString('utf8', at + 'firmware='.length, module.indexOf(0, at)));
  }
  return names.filter(isInnerPath);
}

/** A file's content, whether it is there as it is or packed. */
export async function readUnpacked(source: FileSource, path: string): Promise<Buffer | undefined> {
  for (const candidate of [path, ...PACKED_ENDINGS.map((ending) => path + ending)]) {
    const bytes = await source.read(candidate);
    if (bytes) return unpackByName(candidate, bytes);
  }
  return undefined;
}

/** The names below `folder` that a name with wildcards stands for. */
export async function expand(source: FileSource, folder: string, pattern: string): Promise<string[]> {
  let found = [''];
  for (const part of pattern.split('/')) {
    const matcher = hasWildcards(part) && compileGlob(part);
    const namesIn = async (path: string): Promise<string[]> =>
      matcher ? (await source.list(posix.join(folder, path))).map(withoutEnding).filter(matcher) : [part];
    found = (
      await Promise.all(found.map(async (path) => (await namesIn(path)).map((name) => posix.join(path, name))))
    ).flat();
  }
  return found;
}

/** By the path at which the kernel looks for it, in an archive that comes first and is not compressed. */
export async function findMicrocode(
  source: FileSource,
  folder: string,
  vendor: string | undefined,
): Promise<{ path: string; bytes: Buffer }[]> {
  const found: { path: string; bytes: Buffer }[] = [];
  for (const [name, { subfolder, pattern }] of Object.entries(MICROCODE).filter(
    ([each]) => each === (vendor ?? each),
  )) {
    const files = [...new Set((await source.list(`${folder}/${subfolder}`)).map(withoutEnding))].filter((file) =>
      pattern.test(file),
    );
    const parts = await Promise.all(files.map((file) => readUnpacked(source, `${folder}/${subfolder}/${file}`)));
    if (files.length > 0)
      found.push({
        path: `kernel/x86/microcode/${name}.bin`,
        bytes: Buffer.concat(parts.filter((part) => part !== undefined)),
      });
  }
  return found;
}
