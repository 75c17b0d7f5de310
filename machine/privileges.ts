/** An image holds no owners, set-ID bits or capabilities. A system gives them from the list in the manifest. */
import { gidOf, type Ids, uidOf } from '../base/ids';
import type { Rights } from '../fuse/nodes';
import type { Manifest } from '../store/manifest';

/** Undefined if the system lacks the user or the group, since the file would then run as somebody else. */
export function privilegedRights(file: Manifest['privileged'][number], ids: Ids): Rights | undefined {
  const uid = uidOf(ids, file.user);
  const gid = gidOf(ids, file.group);
  if (uid === undefined || gid === undefined) return undefined;
  return { mode: file.mode, uid, gid, capabilities: file.capabilities };
}
