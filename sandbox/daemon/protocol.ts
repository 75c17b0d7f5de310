/**
 * What ropkg's commands ask a daemon. A message is the call's name and its JSON; the answer is `ok` or `error`, and JSON.
 * `status`, `stop`, `release`, `restart` and `giveWay` are also asked of other versions, so they never change. The front's `plan` is in request.ts.
 */
import type { ErrorCode } from '../../base/errors';
import type { Plan } from './plans';
import type { FrontRequest } from './request';

export interface DaemonStatus {
  pid: number;
  version: string;
  /** In ISO 8601. */
  started: string;
  /** Its resident memory, in bytes. */
  memory: number;
  /** For the daemon of a mount, which has none of the counts. */
  mountPoint?: string;
  plans?: number;
  namespaces?: number;
  /** The views that programs are running in. */
  viewsInUse?: number;
}

export interface Calls {
  /** Answers with a copy of the tree, or none if FUSE cannot be mounted. `alias` is a word that is to stand for these. With `ifBehind`, the tree is refreshed only if the store is known to have changed. */
  tree: { given: { alias?: { word: string; words: string[] } | undefined; ifBehind?: boolean }; answer: null };
  /** Answers with the descriptors of the namespace, or none. */
  find: { given: { namespace: string }; answer: null };
  /** Comes with the view's pins, unless the root has none. */
  pin: { given: { view: string }; answer: null };
  /** Comes with the caller's mountinfo, then the namespace's descriptors. */
  keepNamespace: { given: { namespace: string; view: string; followsMounts: boolean }; answer: null };
  keepPlan: { given: { request: FrontRequest; plan: Plan }; answer: null };
  /** Lets go of all that no program uses, as gc is about to run. */
  release: { given: null; answer: null };
  status: { given: null; answer: DaemonStatus };
  stop: { given: null; answer: DaemonStatus };
  /** `program` is the front of the ropkg that is to serve from now on. */
  restart: { given: { program: string }; answer: null };
  /** A new mount wants this folder. */
  giveWay: { given: { directory: string }; answer: null };
}

export interface Failure {
  code: ErrorCode;
  message: string;
  hint?: string | undefined;
}
