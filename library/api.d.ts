/** ropkg as a library. docs/library.md introduces it. */

export interface Package {
  /** Its folder in a mount. */
  fullName: string;
  name: string;
  arch: string;
  version: string;
  revision: number;
  summary: string;
  /** Of the image, in bytes. */
  size: number;
  sha256: string;
}

export type ProgressEvent =
  | { type: 'phase'; label: string; total: number; unit: 'bytes' | 'items' }
  | { type: 'advance'; amount: number; item?: string }
  | { type: 'done' }
  | { type: 'note' | 'warning'; message: string };

export interface StoreOptions {
  /** By default the one that the command would use. */
  root?: string;
  onProgress?: (event: ProgressEvent) => void;
}

/** `url` may be a folder. `key` is the line that `ropkg key` prints. */
export type Repository = { url: string; token?: string } & ({ key: string } | { allowUnsigned: true });

export interface ChangeOptions {
  /** Works out the result, and changes nothing. */
  dryRun?: boolean;
}

export interface Change {
  /** The one that is current now. */
  generation: number;
  added: Package[];
  removed: Package[];
  changed: { from: Package; to: Package }[];
  /** On a booted system: the units that have failed because of the change, and what waits for a reboot. */
  failedUnits?: string[];
  rebootDue?: string[];
}

/** For the methods that run in a process of their own. */
export interface CallOptions {
  /** Variables besides this process's own. */
  env?: Record<string, string>;
  /** Ends the work as SIGTERM ends the command. The promise then rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface AddOptions extends ChangeOptions, CallOptions {
  /** A folder in the project to add to, from which relative paths then count. Without it, the root gets the packages. */
  project?: string;
  /** A file of apt sources. */
  sources?: string;
  recommends?: boolean;
  /** For a URL or a prebuilt program. */
  name?: string;
  version?: string;
}

export interface Addition extends Omit<Change, 'generation'> {
  /** Absent for a project, which has a lock in its place. */
  generation?: number;
  lock?: string;
  /** What the words came to, whether it was there before or not. */
  asked: Package[];
  commands: string[];
}

export interface LockOptions extends ChangeOptions, CallOptions {
  /** All that the lock is to serve, such as amd64 and arm64. */
  architectures?: string[];
  /** Changes nothing, and rejects if the file and the lock disagree. */
  check?: boolean;
}

export interface LockChange extends Pick<Change, 'added' | 'removed' | 'changed'> {
  /** Its path. */
  lock: string;
  architectures: string[];
}

export interface RunOptions extends CallOptions {
  /** A folder in the project whose packages and tasks to use. The command starts there. */
  project?: string;
  /** `false` means the command, also where a task has its name. */
  tasks?: boolean;
  /** As with `run -p`. */
  packages?: string[];
  view?: 'host' | 'pure';
  locked?: boolean;
  /** The command's standard input. */
  input?: string | Uint8Array;
  /** Passes the command's output on to this process's own, in place of collecting it. */
  inherit?: boolean;
}

export interface Ran {
  /** Null if a signal ended it. */
  status: number | null;
  signal: string | null;
  stdout: string;
  stderr: string;
}

export interface PackageOptions extends ChangeOptions, CallOptions {
  name?: string;
  version?: string;
  summary?: string;
  commands?: string[];
  /** The folder that the tree was built for. */
  prefix?: string;
  /** The digest that a download must have. */
  sha256?: string;
}

export interface PackOptions extends ChangeOptions, CallOptions {
  output?: string;
  /** HOST/NAME:TAG, or several. */
  push?: string | string[];
  /** By default `disk`, or with `push`, `oci`. */
  format?: 'disk' | 'qcow2' | 'dir' | 'oci';
  /** Of a disk, such as 8G. */
  size?: string;
  passphraseFile?: string;
  /** Files with the key and the certificate that sign a disk for Secure Boot. */
  signKey?: string;
  signCert?: string;
  locked?: boolean;
}

export interface Packed {
  /** Of the output. */
  path?: string;
  format: string;
  packages: number;
  /** Of a container image. */
  name?: string;
  digest?: string;
}

export interface PublishOptions extends ChangeOptions, CallOptions {
  /** The line that `ropkg key --secret` prints. By default ROPKG_SIGNING_KEY, or else the root's key. */
  signingKey?: string;
  /** A repository to take the packages from, in place of the store. It must be signed with the same key, or with `fromKey`. */
  from?: string;
  fromKey?: string;
  /** How long the index stays valid, such as 30d. */
  expires?: string;
  compact?: boolean;
}

export interface Publication {
  /** The public key that clients need. */
  key: string;
  serial: number;
  /** The full names that the names came to. */
  published: string[];
  /** Those that the repository lacked, dependencies too. */
  added: string[];
}

export interface Mount {
  directory: string;
  unmount(): Promise<void>;
}

export interface Store {
  readonly root: string;
  /** The packages of the current generation. */
  list(): Package[];
  /** From the root's repositories, or from `repository` alone. All or nothing. */
  install(names: string[], options?: ChangeOptions & { repository?: Repository }): Promise<Change>;
  /** From wherever `ropkg add` takes them: names, `conda:` names, URLs and paths. */
  add(words: string[], options?: AddOptions): Promise<Addition>;
  /** Brings the lock of a file, or of the project that a folder is in, up to date. */
  lock(fileOrFolder: string, options?: LockOptions): Promise<LockChange>;
  /** Resolves whatever the command's status is, and rejects if ropkg cannot start it. */
  run(command: string[], options?: RunOptions): Promise<Ran>;
  /** Makes a package of a folder, a program or an archive, and adds it to the root. */
  package(pathOrUrl: string, options?: PackageOptions): Promise<Change & { fullName: string }>;
  /** Makes a disk, a folder or a container image of a file. */
  pack(file: string, options: PackOptions): Promise<Packed>;
  /** Adds packages of the store to the repository in a folder or at an s3:// address, and takes none away. */
  publish(target: string, names: string[], options?: PublishOptions): Promise<Publication>;
  remove(names: string[], options?: ChangeOptions): Promise<Change>;
  /** By default to the previous generation. */
  rollback(generation?: number, options?: ChangeOptions): Promise<Change>;
  /**
   * By default at `ro` in the root. The daemon is another process, so this one may read the mount in any way. It is
   * stopped when this one exits.
   */
  mount(directory?: string): Promise<Mount>;
}

/** Every failure that is not a bug. docs/commands.md lists the codes. */
export class RopkgError extends Error {
  private constructor();
  readonly code: string;
  readonly hint: string | undefined;
}

/** Touches no file until a method is called. */
export function openStore(options?: StoreOptions): Store;
