import { isAbsolute, join, resolve } from 'node:path';

/** Where everything lies under one root. docs/formats.md describes each place. */
export class Root {
  readonly path: string;
  readonly images: string;
  readonly mountPoint: string;
  readonly config: string;
  readonly state: string;
  /** Whatever is here can be deleted. */
  readonly cache: string;

  constructor(path: string) {
    this.path = resolve(path);
    this.images = join(this.path, 'roimg');
    this.mountPoint = join(this.path, 'ro');
    this.config = join(this.path, 'etc/ropkg');
    this.state = join(this.path, 'var/lib/ropkg');
    this.cache = join(this.path, 'var/cache/ropkg');
  }

  /** `path` if given, else ROPKG_ROOT, else `/` for root and `$XDG_DATA_HOME/ropkg` for others. */
  static choose(path?: string): Root {
    const named = path || process.env.ROPKG_ROOT;
    if (named) return new Root(named);
    if (process.geteuid?.() === 0) return new Root('/');
    const data = process.env.XDG_DATA_HOME;
    return new Root(
      join(
        data && isAbsolute(data) ? data : join(process.getBuiltinModule('node:os').homedir(), '.local/share'),
        'ropkg',
      ),
    );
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
}
