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
