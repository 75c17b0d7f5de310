/**
 * Minimal Debian systems, made by the real dpkg. A system is a stack of overlay layers, and a layer holds what one step
 * changed. Layers are kept in the cache under a digest of the steps that led to them, so systems share them.
 */
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import pLimit from 'p-limit';
import { components } from '../../base/graph';
import { sha256 } from '../../base/hash';
import type { Deb } from '../../debian/deb/control';
import type { Archive } from './archive-sample';
import { execute, scratch, tool } from './cli';

const LAYERS = join(process.env.ROPKG_DEBIAN_CACHE, '../real-debian');
/** Enough to own files and change users, and not to change the kernel. */
const CAPABILITIES = 'CHOWN DAC_OVERRIDE FOWNER FSETID KILL SETGID SETUID SETFCAP SYS_CHROOT AUDIT_WRITE'.split(' ');
export const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
/** For one program. Some packages' scripts compute for hours. */
const CPU_SECONDS = 300;
/** What installing costs for a package, besides its size, in bytes that take as long. */
const PACKAGE_COST = 1e6;

export class Layer {
  readonly key: string;
  readonly below: Layer | undefined;
  /** What this step installed. */
  readonly debs: Deb[];
  readonly installed: Set<Deb>;

  constructor(below: Layer | undefined, debs: Deb[], script: string) {
    this.key = sha256(`${below?.key}\n${script}`).slice(0, 12);
    this.below = below;
    this.debs = debs;
    this.installed = new Set([...(below?.installed ?? []), ...debs]);
  }

  /** An overlay's upper folder: a deleted file is a character device. */
  get files(): string {
    return join(LAYERS, this.key, 'files');
  }

  /** The step's output, if it or one below it failed. */
  get failure(): string | undefined {
    const file = join(LAYERS, this.key, 'failure');
    return this.below?.failure ?? (existsSync(file) ? readFileSync(file, 'utf8') : undefined);
  }

  get log(): string {
    return readFileSync(join(LAYERS, this.key, 'log'), 'utf8');
  }

  /** From the top down. */
  get stack(): Layer[] {
    return [this, ...(this.below?.stack ?? [])];
  }

  /** Runs a script as root on this system, with no network. What it changes goes to `folder`/files. */
  run(script: string, folder = scratch(), binds: string[] = []) {
    for (const name of ['files', 'work', 'root']) mkdirSync(join(folder, name), { recursive: true });
    const lower = this.stack.map(({ key }) => `${key}/files`).join(':');
    const options = `volatile,lowerdir=${lower},upperdir=${folder}/files,workdir=${folder}/work`;
    const mount = 'mount -t overlay -o "$1" none "$2"; shift 2; exec "$@"';
    const root = join(folder, 'root');
    return execute(['unshare', '--mount', 'sh', '-ec', mount, 'sh', options, root, ...confined(root, binds)], {
      cwd: LAYERS,
      input: `ulimit -t ${CPU_SECONDS}; {\n${script}\n} </dev/null`,
    });
  }

  /** Runs `make` in a new folder, unless the cache has the layer. */
  async fill(make: (folder: string) => ReturnType<typeof execute>): Promise<Layer> {
    if (existsSync(this.files)) return this;
    const folder = join(LAYERS, `${this.key}-${process.pid}`);
    mkdirSync(join(folder, 'files'), { recursive: true });
    const { status, stdout, stderr } = await make(folder);
    writeFileSync(join(folder, status === 0 ? 'log' : 'failure'), stdout + stderr);
    for (const name of ['work', 'root']) rmSync(join(folder, name), { recursive: true, force: true });
    renameSync(folder, dirname(this.files));
    return this;
  }
}

/** Reads a shell script from its input. */
function confined(root: string, binds: string[]): string[] {
  return [
    ...['bwrap', '--bind', root, '/', '--dev', '/dev', '--proc', '/proc', ...binds, '--die-with-parent'],
    ...['--unshare-pid', '--unshare-net', '--unshare-ipc', '--unshare-uts', '--hostname', 'localhost', '--new-session'],
    ...['--cap-drop', 'ALL', ...CAPABILITIES.flatMap((name) => ['--cap-add', `CAP_${name}`])],
    ...['--clearenv', '--setenv', 'PATH', PATH, '--setenv', 'DEBIAN_FRONTEND', 'noninteractive'],
    ...['/bin/sh', '-e'],
  ];
}

export interface Installation {
  /** The package itself, with any that are in a dependency cycle with it, on top of its dependencies. */
  own: Layer;
  /** What other packages' triggers then did. */
  triggered: Layer;
}

export class RealDebian {
  readonly #archive: Archive;
  readonly #layers = new Map<string, Promise<Layer>>();
  readonly #limit = pLimit(availableParallelism());

  constructor(archive: Archive) {
    this.#archive = archive;
  }

  /** Installs each package on a system that has the Essential set and the package's dependencies, and nothing else. */
  async installEach(debs: Deb[]): Promise<Map<Deb, Installation>> {
    const base = await this.#bootstrap();
    if (base.failure) throw new Error(`cannot install the Essential set: ${base.failure}`);
    const groups = new Map(debs.map((deb) => [deb, this.#inOrder([deb]).at(-1)]));
    const needs = new Map(
      debs.map((deb) => [deb, [...this.#archive.closure([deb])].filter((each) => !groups.get(deb).includes(each))]),
    );
    const systems = new Map(this.#prepare(Promise.resolve(base), base.installed, needs));
    const installOne = async (deb: Deb): Promise<[Deb, Installation]> => {
      const own = await this.#install(await systems.get(deb), groups.get(deb), '--no-triggers');
      return [deb, { own, triggered: await this.#step(own, [], 'dpkg --triggers-only --pending') }];
    };
    return new Map(await Promise.all(debs.map(installOne)));
  }

  /** Gives each package a system with its needs. What saves the most work is installed first, once for all who need it. */
  *#prepare(below: Promise<Layer>, installed: Set<Deb>, needs: Map<Deb, Deb[]>): Generator<[Deb, Promise<Layer>]> {
    const left = new Map([...needs].map(([deb, all]) => [deb, all.filter((each) => !installed.has(each))]));
    while (left.size > 0) {
      const { users, common } = mostShared(left);
      const layer = common.length > 0 ? below.then((ready) => this.#install(ready, common)) : below;
      if (users.length === 1) yield [users[0], layer];
      else yield* this.#prepare(layer, new Set(common), new Map(users.map((deb) => [deb, left.get(deb)])));
      for (const deb of users) left.delete(deb);
    }
  }

  #inOrder(debs: Deb[]): Deb[][] {
    return components(debs, (deb) => this.#archive.dependencies(deb));
  }

  /** Everything before a package with Pre-Depends is configured before that one is unpacked. */
  async #install(below: Layer, debs: Deb[], flags = ''): Promise<Layer> {
    const batches: Deb[][] = [[]];
    for (const group of this.#inOrder(debs).map((each) => each.filter((deb) => debs.includes(deb)))) {
      if (group.some((deb) => this.#archive.hasPreDepends(deb))) batches.push([]);
      batches.at(-1).push(...group);
    }
    const commands = batches
      .filter((batch) => batch.length > 0)
      .map((batch) => `dpkg ${flags} --install ${pathsOf(batch)}`);
    return this.#step(below, debs, commands.join('\n'));
  }

  #step(below: Layer, debs: Deb[], script: string): Promise<Layer> {
    const layer = new Layer(below, debs, script);
    if (!this.#layers.has(layer.key)) {
      const make = async (folder: string) => {
        await this.#archive.download(debs);
        return below.run(script, folder, this.#downloads());
      };
      this.#layers.set(
        layer.key,
        this.#limit(() => layer.fill(make)),
      );
    }
    return this.#layers.get(layer.key);
  }

  #downloads(): string[] {
    return ['--ro-bind', dirname(this.#archive.fileOf(this.#archive.essentials()[0])), '/mnt'];
  }

  /** As debootstrap does it: the files first, so that dpkg can run, and then the same packages through dpkg. */
  #bootstrap(): Promise<Layer> {
    const archive = this.#archive;
    // /usr is merged from the start, so the converter and its Perl are not needed.
    const needsOf = (deb: Deb) =>
      archive.dependencies(deb).map((each) => (each.name === 'usrmerge' ? archive.named('usr-is-merged') : each));
    const debs = components([archive.named('base-passwd'), ...archive.essentials()], needsOf).flat();
    const script = `dpkg --force-depends --install ${pathsOf([archive.named('base-passwd')])}
      dpkg --force-depends --install ${pathsOf(debs)}`;
    return new Layer(undefined, debs, script).fill(async (folder) => {
      await archive.download(debs);
      const root = join(folder, 'files');
      for (const name of ['bin', 'sbin', 'lib', 'lib64']) {
        mkdirSync(join(root, 'usr', name), { recursive: true });
        symlinkSync(`usr/${name}`, join(root, name));
      }
      const extract = 'dpkg-deb --fsys-tarfile "$1" | tar -x --keep-directory-symlink -C "$2"';
      for (const deb of debs) tool(['sh', '-ec', extract, 'sh', archive.fileOf(deb), root]);
      writeFileSync(join(root, 'var/lib/dpkg/status'), '');
      writeFileSync(join(root, 'etc/dpkg/dpkg.cfg.d/throwaway'), 'force-unsafe-io\n');
      writeFileSync(join(root, 'usr/sbin/policy-rc.d'), '#!/bin/sh\nexit 101\n', { mode: 0o755 });
      return execute(confined(root, this.#downloads()), { input: `{\n${script}\n} </dev/null` });
    });
  }
}

function pathsOf(debs: Deb[]): string {
  return debs.map((deb) => `/mnt/${deb.sha256}.deb`).join(' ');
}

/** The packages that gain the most from sharing a layer, and what goes into it. One alone gets all that it needs. */
function mostShared(needs: Map<Deb, Deb[]>): { users: Deb[]; common: Deb[] } {
  const usersOf = new Map<Deb, Deb[]>();
  for (const [user, all] of needs) for (const deb of all) usersOf.set(deb, [...(usersOf.get(deb) ?? []), user]);
  const [[first, itsNeeds]] = needs;
  let best = { users: [first], common: itsNeeds, saved: 0 };
  const sets = new Map([...needs].map(([user, all]) => [user, new Set(all)]));
  for (const users of usersOf.values()) {
    if (users.length < 2) continue;
    const common = needs.get(users[0]).filter((deb) => users.every((user) => sets.get(user).has(deb)));
    const saved = (users.length - 1) * common.reduce((sum, deb) => sum + deb.size + PACKAGE_COST, 0);
    if (saved > best.saved) best = { users, common, saved };
  }
  return best;
}
