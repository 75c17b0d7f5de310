import { writerVersion } from '../../squashfs/writer';
import { patcherVersion } from './patch';
import { wrapperVersion } from './wrappers';

/** Raise this with any change in this folder that could alter an image or a manifest. It renames every package. */
const VERSION = 1;

/** All that decides an image, besides the packages themselves. */
export async function hermeticVersion(arch: string): Promise<string[]> {
  return [String(VERSION), wrapperVersion(arch), ...(await Promise.all([patcherVersion(), writerVersion()]))];
}
