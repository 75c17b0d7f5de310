/** The owners and modes that `[system.etc]` gives its files. */
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { type Ids, ownerIn } from '../../base/ids';
import { toBytes } from '../../base/text/text';
import { etcFilesOf, type Settings } from '../../system/config/settings';
import type { FileRights } from '../../systemd/tmpfiles/apply';
import { setRightsAt } from '../safe-paths';
import { type Defaults, isSudoers, modeOf } from './etc-defaults';

/** By their paths below /etc. A file that has only its text keeps what the administrator or a package has given it. */
export function declaredRights(settings: Settings, defaults: Defaults, ids: Ids): Map<string, FileRights> {
  const rights = new Map<string, FileRights>();
  for (const [name, file] of etcFilesOf(settings)) {
    const isDeclared =
      file.owner !== undefined || file.mode !== undefined || file.text === undefined || isSudoers(name);
    if (isDeclared && defaults.has(name))
      rights.set(name, { mode: modeOf(name, file), ...ownerIn(ids, file.owner ?? '0:0', 'on the system') });
  }
  return rights;
}

/** `before` are the files that had declared rights. Those that no longer do become root's again. */
export function applyRights(etc: string, rights: Map<string, FileRights>, before: string[], defaults: Defaults): void {
  const wanted = new Map(rights);
  for (const name of before.filter((each) => !rights.has(each))) {
    const content = defaults.get(name);
    if (content && 'mode' in content) wanted.set(name, { mode: content.mode, uid: 0, gid: 0 });
  }
  // The administrator may have made it a hard link, which could be any other file too.
  for (const [name, each] of wanted) ignoring(['conflict'], () => setRightsAt(toBytes(join(etc, name)), each));
}
