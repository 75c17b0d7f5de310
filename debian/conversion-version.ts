import { sha256 } from '../base/hash';
import { hermeticVersion } from '../hermetic/version';
import { HOST_ARCH } from '../store/names';
import { CONVERSION } from './settings';

/** All that decides an imported image, besides the packages. It goes into every tag. */
export function conversionFor(arch: string, asIfNative = false): unknown {
  // Generators cannot run for another machine, so such an import has other bytes and needs other names.
  return [CONVERSION, arch === HOST_ARCH || asIfNative, hermeticVersion(arch)];
}

/** Two programs with the same digest give the same full names for the same files. */
export function conversionDigest(arch: string, asIfNative = false): string {
  return sha256(JSON.stringify(conversionFor(arch, asIfNative)));
}
