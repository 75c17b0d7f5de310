/** The steps that the C programs take for us. Every word is a byte string, since paths need not be UTF-8. */

/** `launch build` makes a namespace with these; see native/build.c. */
export type BuildStep =
  /** `all` adds namespaces for the user, the network and IPC. */
  | [step: 'unshare', what: 'mounts' | 'all']
  | [step: 'mount', type: 'tmpfs' | 'overlay' | 'devpts', at: string, options: string]
  /** With all the mounts below it. The second goes on if the source is gone or dead. */
  | [step: 'bind' | 'try-bind', from: string, at: string]
  /** Puts the daemon's tree there. */
  | [step: 'attach', at: string]
  | [step: 'folder', path: string]
  | [step: 'file', path: string, content: string]
  | [step: 'link', target: string, path: string]
  | [step: 'pivot', newRoot: string, oldRootAt: string]
  | [step: 'root', newRoot: string]
  | [step: 'read-only', at: string]
  | [step: 'loopback'];

/** The front becomes a command with these; see front/follow.c. */
export type FrontStep =
  /** Gives the plan up unless the host's file is still as `stampOf` found it. */
  | [step: 'check', path: string, stamp: string]
  /** The namespaces are the first descriptors of the message. */
  | [step: 'join', count: string]
  /** Makes an overlay see the host's files as they are now. */
  | [step: 'refresh', at: string]
  /** An empty path means the caller's own working folder. */
  | [step: 'workdir', path: string]
  /** The second leaves a variable that is set. */
  | [step: 'set' | 'default', name: string, value: string]
  | [step: 'unset', name: string]
  | [step: 'clear']
  /** The second leaves a list that has the folder anywhere, under whatever path. */
  | [step: 'prepend' | 'include', name: string, folder: string, ifUnset: string]
  /** A word of a command that is not the caller's. */
  | [step: 'word', word: string]
  /** Runs those words, followed by the caller's from this index on, unless it is 0. */
  | [step: 'exec', first: string, ifMissing: string]
  /** Runs what the shim's name leads to in this folder. */
  | [step: 'exec-shim', folder: string, ifMissing: string];
