/** Fits the AppArmor profile that ropkg ships to this installation. */
import { readFileSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { quickHash } from '../base/hash';
import { nativeFile, ownFile } from '../base/home';
import { toBytes } from '../base/text/text';

const nativeFolder = (): string => dirname(realpathSync(nativeFile('launch')));

/** Each installation has its own, so that one user's profile does not replace another's. */
export function profileName(folder: string = nativeFolder()): string {
  return `ropkg-${quickHash(folder).toString(36)}`;
}

/** `folder` has the front and `launch`. */
export function apparmorProfile(folder: string = nativeFolder()): string {
  const literal = toBytes(folder).replace(
    /[^\w/.+ -]/g,
    (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`,
  );
  return readFileSync(ownFile('units/ropkg.apparmor'), 'utf8').replace(
    /^profile ropkg "[^{]+/m,
    () => `profile ${profileName(folder)} "${literal}/`,
  );
}
