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
  /** The second may be executed. */
  | [step: 'file' | 'script', path: string, content: string]
  /** Adds the word and a zero to a file, which it makes if need be. */
  | [step: 'append-word', path: string, word: string]
  | [step: 'copy', from: string, path: string]
  | [step: 'overwrite', path: string, offset: string, text: string]
  /** Takes a mount, with those below it, to another place. */
  | [step: 'move', from: string, at: string]
  | [step: 'link', target: string, path: string]
  | [step: 'pivot', newRoot: string, oldRootAt: string]
  | [step: 'root', newRoot: string]
  | [step: 'read-only', at: string]
  | [step: 'loopback'];

/**
 * The front becomes a command with these, from a plan or from a launcher's file; see front/follow.c. After a step that
 * fails, it goes on behind the next `otherwise`.
 */
export type FrontStep =
  /** Gives the plan up unless the host's file is still as `stampOf` found it. */
  | [step: 'check', path: string, stamp: string]
  /** Leaves a process outside the user namespace that is joined next; see front/companion.c. */
  | [step: 'companion']
  /** The namespaces are the first descriptors of the message. */
  | [step: 'join', count: string]
  /** Makes a copy of the mounts for this process and its children, and a user namespace if that takes one. */
  | [step: 'unshare']
  /** The second never fails. */
  | [step: 'bind' | 'try-bind', from: string, at: string]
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
  /** Takes the folders that start so out of a list. */
  | [step: 'drop-entries', name: string, start: string]
  /** Leaves a list alone that lacks the entry. */
  | [step: 'insert-after', name: string, entry: string, folder: string]
  /** Fails unless the variable is empty. */
  | [step: 'if-unset', name: string]
  /** Fails unless an argument, a word in an @FILE or, for the second, the shim's name matches a line of shell patterns. */
  | [step: 'if-word' | 'if-command', patterns: string]
  /** Fails if the launcher was reached through a further symlink, or as a script's interpreter. */
  | [step: 'if-direct']
  /** After `otherwise`: fails again if the cause was the kernel's limit on namespaces. */
  | [step: 'if-forbidden']
  | [step: 'otherwise']
  /** A word of a command that is not the caller's. */
  | [step: 'word', word: string]
  /** For a launcher that is a script's interpreter: goes on as if the script had been the launcher. */
  | [step: 'shift']
  | [step: 'add-word', word: string]
  | [step: 'replace-word', word: string, replacement: string]
  /** Runs the words of `word` steps, followed by the caller's from this index on, unless it is 0. */
  | [step: 'exec', first: string, ifMissing: string]
  /** Runs what the shim's name leads to in this folder. */
  | [step: 'exec-shim', folder: string, ifMissing: string]
  /** Looks for the shim's name in PATH. */
  | [step: 'exec-command', ifMissing: string]
  /** Runs the path that the launcher was called by. It fails if that is still the launcher. */
  | [step: 'exec-again']
  /** Runs the launcher's path below this folder, its name in this folder, or this file. */
  | [step: 'exec-below' | 'exec-in' | 'exec-file', path: string]
  /** Runs the launcher's or the shim's path on the machine itself. It fails if that cannot be done. */
  | [step: 'exec-outside', how: 'with-terminal' | 'anyhow']
  /** Reports the step that has failed. */
  | [step: 'refuse', hint: string];
