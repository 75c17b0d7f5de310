import { isAbsolute, join, resolve } from 'node:path';
import { makeFolder } from '../base/fs/files';
import { addSuperuserFolder, examine, ownerIfUnplanted, untrusted } from '../base/fs/trust';
import { addRootFolders } from '../base/fs/umask';
import { lazy } from '../base/lazy';
import { trustedUsers } from '../base/process/users';

const loadFileSystems = lazy<typeof import('../base/fs/file-systems')>(() => require('../base/fs/file-systems'));

/** Where everything lies under one root. docs/formats.md describes each place. */
export class Root {
  readonly path: string;
  readonly images: string;
  readonly mountPoint: string;
  readonly config: string;
  readonly state: string;
  /** Whatever is here can be deleted. */
  readonly cache: string;
  /** Whoever names a root trusts its owner. */
  #isNamed = false;
  /** It was chosen before it existed, so another user may yet be the one who makes it. */
  #isAwaited = false;

  constructor(path: string) {
    this.path = resolve(path);
    this.images = join(this.path, 'roimg');
    this.mountPoint = join(this.path, 'ro');
    this.config = join(this.path, 'etc/ropkg');
    this.state = join(this.path, 'var/lib/ropkg');
    this.cache = join(this.path, 'var/cache/ropkg');
  }

  /** The root that `locate` gives, if no other user can change it. */
  static choose(path?: string): Root {
    return Root.#admit(Root.locate(path), Boolean(path || process.env.ROPKG_ROOT));
  }

  /** The root in this user's home, whichever root a command works on. */
  static chooseOwn(): Root {
    return Root.#admit(Root.#inHome(), false);
  }

  static #admit(root: Root, isNamed: boolean): Root {
    root.#isNamed = isNamed;
    root.#isAwaited = !root.#check();
    const logs = join(root.path, 'var/log/ropkg');
    addRootFolders([root.images, root.mountPoint, root.config, root.state, root.cache, logs]);
    for (const folder of [root.config, root.state]) addSuperuserFolder(folder);
    return root;
  }

  /** `path` if given, else ROPKG_ROOT, else `/` for root and `$XDG_DATA_HOME/ropkg` for others. */
  static locate(path?: string): Root {
    const named = path || process.env.ROPKG_ROOT;
    return named ? new Root(named) : Root.usual();
  }

  /** This user's root where none is named. */
  static usual(): Root {
    return process.geteuid?.() === 0 ? new Root('/') : Root.#inHome();
  }

  static #inHome(): Root {
    const data = process.env.XDG_DATA_HOME;
    return new Root(
      join(
        data && isAbsolute(data) ? data : join(process.getBuiltinModule('node:os').homedir(), '.local/share'),
        'ropkg',
      ),
    );
  }

  /** Returns whether the root has been made. A view hides whose it is, but was entered after this same check. */
  #check(): boolean {
    const places = [this.state, this.images, this.config, this.cache];
    const users = [...trustedUsers(), ...(this.#isNamed ? ownerIfUnplanted(this.path) : [])];
    const verdicts = places.map((place) => examine(place, { users, acceptsHidden: true }));
    const doubt = verdicts.find((verdict) => verdict.doubt)?.doubt;
    if (!doubt) return verdicts.some((verdict) => verdict.exists);
    const { hintForFixedModes } = loadFileSystems();
    const error = untrusted(`the root ${this.path}`, doubt);
    throw error.reworded(error.message, { hint: hintForFixedModes(this.state) ?? error.hint, cause: undefined });
  }

  /** Makes the folder `state`, and returns it. */
  makeState(): string {
    makeFolder(this.state);
    if (this.#isAwaited) this.#isAwaited = !this.#check();
    return this.state;
  }

  image(fullName: string): string {
    return `${this.images}/${fullName}.squashfs`;
  }

  manifest(fullName: string): string {
    return `${this.images}/${fullName}.json`;
  }

  get systemFile(): string {
    return join(this.config, 'system.toml');
  }

  /** Only a system that `pack` made has it. */
  get machineFile(): string {
    return join(this.state, 'machine.json');
  }

  get generations(): string {
    return join(this.state, 'generations');
  }

  get partial(): string {
    return join(this.state, 'partial');
  }

  get work(): string {
    return join(this.state, 'work');
  }

  get daemons(): string {
    return join(this.state, 'daemons');
  }

  get derived(): string {
    return join(this.state, 'derived');
  }

  get unpacked(): string {
    return join(this.state, 'unpacked');
  }
}
