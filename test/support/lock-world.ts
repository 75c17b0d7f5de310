/** A Debian archive that changes, with a snapshot archive that forgets nothing, and projects that use them. */
import { createHash } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { scratch, TestRoot } from './cli';
import { buildDeb, digestOf } from './golden/archive';
import { program, writeTree } from './release/inputs';

const ARCHES = ['amd64', 'arm64'];

/** The build tools are one `sh` that does nothing, so a recipe's [files] are installed and its steps are not run. */
const SHELL = {
  Essential: 'yes',
  Provides: 'bash, bzip2, coreutils, diffutils, findutils, grep, gzip, mawk, patch, sed, tar, xz-utils',
  files: { 'usr/bin/sh': program('done') },
};

export class Archive {
  folder = scratch();
  /** The specs that each suite offers now, by name. A spec's `only` names its one architecture. */
  #suites;
  #listed = new Map();

  /** With the name `sid`, ropkg looks for no suites of updates. */
  constructor(keys, packages, name = 'sid') {
    this.keys = keys;
    this.name = name;
    const main = { dash: SHELL, 'base-files': {}, 'base-passwd': {}, ...packages };
    this.#suites = name === 'sid' ? { sid: main } : { [name]: main, [`${name}-updates`]: {}, [`${name}-security`]: {} };
    this.snapshot = join(this.folder, 'snapshot');
    this.env = {
      ROPKG_DEBIAN_MIRROR: join(this.folder, 'debian'),
      ROPKG_DEBIAN_SECURITY: join(this.folder, 'debian'),
      ROPKG_DEBIAN_KEYRING: keys.keyring('archive'),
      ROPKG_DEBIAN_CACHE: '',
    };
    for (const suite of Object.keys(this.#suites)) this.#write(suite);
  }

  /** As in Debian, the version that a package had leaves the archive. */
  publish(packages, suite = this.name) {
    for (const [name, spec] of Object.entries(packages))
      this.#suites[suite][name] = { ...this.#suites[this.name][name], ...spec };
    this.#write(suite);
  }

  #addFile(suite, arch, name, { only, ...spec }) {
    if (only && only !== arch) return '';
    const { Version = '1.0' } = spec;
    const files = { [`usr/share/${name}/version`]: Version, ...spec.files };
    // As in Debian, a .deb is smaller than its image. Otherwise the cache of downloads would drop whichever came first.
    const { control, deb } = buildDeb(name, { ...spec, Architecture: arch, files }, { isPacked: true });
    const path = `pool/${suite}/${name}_${Version}_${arch}.deb`;
    const hash = createHash('sha1').update(deb).digest('hex');
    const listing = `mr/binary/${name}/${Version}/binfiles`;
    const result = { ...this.#listed.get(listing), [hash]: { architecture: arch, hash } };
    this.#listed.set(listing, result);
    writeTree(this.snapshot, { [`file/${hash}`]: deb, [listing]: JSON.stringify({ result: Object.values(result) }) });
    writeTree(this.env.ROPKG_DEBIAN_MIRROR, { [path]: deb });
    return `${control}Filename: ${path}\nSize: ${deb.length}\nSHA256: ${digestOf(deb)}\n\n`;
  }

  #write(suite) {
    const folder = join(this.env.ROPKG_DEBIAN_MIRROR, 'dists', suite);
    rmSync(join(this.env.ROPKG_DEBIAN_MIRROR, 'pool', suite), { recursive: true, force: true });
    let sums = '';
    for (const arch of ARCHES) {
      const specs = Object.entries(this.#suites[suite]);
      const text = specs.map(([name, spec]) => this.#addFile(suite, arch, name, spec)).join('');
      const path = `main/binary-${arch}/Packages`;
      const packed = gzipSync(text);
      writeTree(folder, { [`${path}.gz`]: packed });
      sums += ` ${digestOf(text)} ${text.length} ${path}\n ${digestOf(packed)} ${packed.length} ${path}.gz\n`;
    }
    const head = `Codename: ${suite}\nDate: ${new Date().toUTCString()}\nArchitectures: ${ARCHES.join(' ')}\n`;
    writeTree(folder, { Release: `${head}Components: main\nSHA256:\n${sums}` });
    this.keys.gpg('--output', join(folder, 'InRelease'), '--clearsign', join(folder, 'Release'));
  }
}

export const recipeFiles = (text, deps = []) => ({
  'greet/build.toml': `name = "greet"\nversion = "1.0"\nbuilder = "steps"\nsteps = [["true"]]\ndeps = ${JSON.stringify(deps)}\n\n[files]\n"share/greet/text" = "text"\n`,
  'greet/text': text,
});

export const vendorDeb = (text, fields = {}) =>
  buildDeb('vendor', { Architecture: 'all', files: { 'usr/share/vendor/text': text }, ...fields }).deb;

export const projectText = (suite, names, { top = '', end = '' } = {}) =>
  `${top}view = "host"\n\n[debian]\nsuite = "${suite}"\npackages = ${JSON.stringify(names)}\n${end}`;

/** One person's root, at work in a project's folder. */
export function person(archive, cwd, env = {}) {
  const root = new TestRoot();
  root.env = { ...archive.env, ROPKG_DAEMON: '0', ...env };
  const run = (line) => root.try(line.split(' '), { cwd });
  const ok = async (line) => {
    const result = await run(line);
    if (result.status !== 0) throw new Error(`${line}: ${result.stderr}`);
    return result;
  };
  const json = async (line) => JSON.parse((await ok(`${line} --json`)).stdout);
  const versions = async () => (await json('list --project')).map(({ name, version }) => `${name} ${version}`);
  return { root, run, ok, json, versions, lockText: () => readFileSync(join(cwd, 'ropkg.lock'), 'utf8') };
}
