/** Decides whether views are served over FUSE, or unpacked. */
import { debug } from '../base/debug';
import { explain, RopkgError } from '../base/errors';
import { closeAll } from '../base/process/messages';
import { checkFuseDevice } from '../fuse/device';
import { mountHiddenTree } from './launch';

let tried: Promise<string | undefined> | undefined;

function causeOf(error: unknown): string {
  const cause = explain(error);
  if (!cause) throw error;
  debug('sandbox', () => `no FUSE: ${cause.message}`);
  return cause.message;
}

/** What speaks against FUSE before any mount is tried. */
export function evidentObstacle(): string | undefined {
  const setting = process.env.ROPKG_FUSE?.trim() || '1';
  if (setting === '0') return 'ROPKG_FUSE is 0';
  if (setting !== '1') throw new RopkgError('usage', `ROPKG_FUSE must be 0 or 1, not ${JSON.stringify(setting)}`);
  try {
    checkFuseDevice();
    return undefined;
  } catch (error) {
    return causeOf(error);
  }
}

/** Undefined if a mount works. A device that opens is no proof: a security policy may still refuse the mount. */
export async function fuseObstacle(): Promise<string | undefined> {
  const evident = evidentObstacle();
  if (evident) return evident;
  tried ??= mountHiddenTree().then(({ device, holders }) => void closeAll([device, ...holders]), causeOf);
  return tried;
}
