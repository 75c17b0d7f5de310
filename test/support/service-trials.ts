/** Installs one package on a fresh system, boots that again, and sees which of the package's services are active. */
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Deb } from '../../debian/deb/control';
import type { Archive } from './archive-sample';
import { scratch, type TestRoot, tool } from './cli';
import { bootTree, unpackDisk } from './nspawn';

const CACHE = join(process.env.ROPKG_DEBIAN_CACHE, '../service-trials');
/** On both systems. */
const SESSIONS = ['dbus', 'libpam-systemd'];
/** A service that fails at once has time to do so. */
const SETTLE = 'timeout 100 systemctl is-system-running --wait; sleep 3';

export interface Trial {
  installed: boolean;
  /** The package's own services, sockets, timers and paths that are active. */
  active: string[];
  log: string;
}

/** Patterns for the units that a package ships, or that systemd makes of its init scripts. */
function unitsOf(file: string): string[] {
  const listing = tool(['dpkg-deb', '--contents', file]);
  const units = listing.matchAll(
    /^-.* \.\/(?:usr\/)?lib\/systemd\/system\/([^/\s]+\.(?:service|socket|timer|path))$/gm,
  );
  const scripts = listing.matchAll(/^-.* \.\/etc\/init\.d\/([^/\s]+?)(?:\.sh)?$/gm);
  return [
    ...[...units].map(([, unit]) => unit.replace('@.', '@*.')),
    ...[...scripts].map(([, name]) => `${name}.service`),
  ];
}

async function runTrial(base: string, kind: 'debian' | 'ropkg', mount: string, install: string, file: string) {
  const tree = scratch();
  tool(['cp', '-a', `${base}/.`, tree]);
  const first = await bootTree(tree, kind, { '/mnt': mount });
  const { status, output } = await first
    .shell(`systemctl is-system-running --wait; ${install}`)
    .finally(first.powerOff);
  const second = await bootTree(tree, kind);
  try {
    await second.shell(SETTLE);
    const units = unitsOf(file).map((unit) => `'${unit}'`);
    const listed = await second.shell(`systemctl list-units --plain --no-legend --state=active -- ${units.join(' ')}`);
    const journal = await second.shell(`systemctl --failed; journalctl -b -n 30 -u ${units.join(' -u ')}`);
    const active = listed.output.match(/^\S+/gm) ?? [];
    return { installed: status === 0, active: [...active], log: output + journal.output };
  } finally {
    await second.powerOff();
    rmSync(tree, { recursive: true });
  }
}

/** Boots it once, which gives its files to the container's users. */
async function warmUp(tree: string, kind: 'debian' | 'ropkg'): Promise<string> {
  const machine = await bootTree(tree, kind);
  await machine.shell('systemctl is-system-running --wait').finally(machine.powerOff);
  return tree;
}

async function debianBase(): Promise<string> {
  const tree = join(CACHE, 'base');
  if (existsSync(tree)) return tree;
  const sources = tool(['find', '/etc/apt', '-regex', '.*/sources.list\\(.d/.*\\.\\(list\\|sources\\)\\)?']).match(
    /.+/g,
  );
  const suite = /^VERSION_CODENAME=(.*)/m.exec(readFileSync('/etc/os-release', 'utf8'))[1];
  const include = `--include=${['systemd-sysv', 'udev', 'kmod', 'e2fsprogs', ...SESSIONS]}`;
  const fresh = `${tree}-${process.pid}`;
  mkdirSync(CACHE, { recursive: true });
  tool(['mmdebstrap', '--quiet', '--variant=apt', include, suite, fresh, ...sources]);
  writeFileSync(join(fresh, 'etc/hostname'), 'sample\n');
  writeFileSync(join(fresh, 'etc/hosts'), '127.0.0.1 localhost\n127.0.1.1 sample\n::1 localhost\n');
  writeFileSync(join(fresh, 'etc/dpkg/dpkg.cfg.d/throwaway'), 'force-unsafe-io\n');
  renameSync(await warmUp(fresh, 'debian'), tree);
  return tree;
}

/** With apt and dpkg. The result is kept in the cache. */
export async function tryOnDebian(archive: Archive, deb: Deb): Promise<Trial> {
  const record = join(CACHE, `${deb.name}-${deb.sha256.slice(0, 12)}.json`);
  await archive.download([deb]);
  if (existsSync(record)) return JSON.parse(readFileSync(record, 'utf8'));
  const base = await debianBase();
  const state = ['-o', `Dir::State::status=${base}/var/lib/dpkg/status`, '-o', 'Dir::Cache::pkgcache='];
  const plan = tool(['apt-get', '--simulate', '--no-install-recommends', ...state, 'install', deb.name]);
  const debs = [...plan.matchAll(/^Inst (\S+)/gm)].map(([, name]) => archive.named(name));
  await archive.download(debs);
  const files = debs.map((each) => `/mnt/${basename(archive.fileOf(each))}`);
  const install = `DEBIAN_FRONTEND=noninteractive timeout 600 apt-get -qy --no-install-recommends install ${files.join(' ')}`;
  const trial = await runTrial(base, 'debian', dirname(archive.fileOf(deb)), install, archive.fileOf(deb));
  writeFileSync(record, JSON.stringify(trial));
  return trial;
}

/** Returns a function that tries a package on a system that `root` has packed. */
export async function prepareRopkg(archive: Archive, root: TestRoot): Promise<(deb: Deb) => Promise<Trial>> {
  const folder = scratch();
  const packages = JSON.stringify(['linux-image-cloud-amd64', ...SESSIONS]);
  writeFileSync(join(folder, 'system.toml'), `format = 1\ndebian = ${packages}\n[system]\nhostname = "sample"\n`);
  await root.ok('pack', join(folder, 'system.toml'), '-o', join(folder, 'disk.img'));
  const base = await warmUp(unpackDisk(join(folder, 'disk.img')), 'ropkg');
  return async (deb) => {
    await root.ok('import', deb.name);
    const { folder: mirror, key } = await root.mirror(join(folder, 'mirror'));
    const install = `timeout 600 ropkg install --repo /mnt --key ${key} ${deb.name}`;
    return runTrial(base, 'ropkg', mirror, install, archive.fileOf(deb));
  };
}
