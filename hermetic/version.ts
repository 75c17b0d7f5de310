import { writerVersion } from '../squashfs/writer';
import { wrapperVersion } from './wrappers';

/** Raise this with any change in this folder that could alter an image or a manifest. It renames every package. */
const VERSION = 5;

/** All that decides an image, besides the packages themselves. */
export function hermeticVersion(arch: string): string[] {
  return [String(VERSION), wrapperVersion(arch), writerVersion()];
}
