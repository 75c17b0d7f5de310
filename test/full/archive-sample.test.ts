/**
 * Imports a seeded sample of the archive, and compares it with what the real dpkg installs. It needs root.
 * SAMPLE="a b" takes those packages instead, SAMPLE_SUITE another suite than Debian 13, and SAMPLE_ROOT keeps the store.
 */
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readElf } from '../../base/elf/read';
import { fromBytes, showSize, toBytes } from '../../base/text/text';
import { withImage } from '../../squashfs/reader';
import { currentGeneration } from '../../store/generations';
import { toSystemPath } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { readManifest } from '../../store/packages';
import { Archive, sampleSize } from '../support/archive-sample';
import { execute, scratch, TestRoot } from '../support/cli';
import { findDifferences } from '../support/differences';
import { InstalledFiles } from '../support/installed-files';
import { namespaceWithRo, withoutHost } from '../support/namespaces';
import { RealDebian } from '../support/real-debian';
import { findNeededState, importedVersion, realVersions } from '../support/versions';

const LOADER = HOST_ARCH === 'amd64' ? 'ld-linux-x86-64.so.2' : 'ld-linux-aarch64.so.1';
// The mirror may be a snapshot.
process.env.ROPKG_DEBIAN_CHECK_DATES = '0';

const SUITE = process.env.SAMPLE_SUITE ?? 'trixie';
const root = new TestRoot(process.env.SAMPLE_ROOT);

/** For each package of the sample: its name, its import's manifest and its real installation. */
let sample = [];

t.before(async () => {
  const archive = await Archive.open(SUITE);
  const debs = await archive.sample();
  const installations = await new RealDebian(archive).installEach(debs);
  for (let at = 0; at < debs.length; at += 25)
    await root.ok('import', ...debs.slice(at, at + 25).map(({ name }) => `${name}/${SUITE}`));
  const imported = currentGeneration(root).requests.map(({ fullName }) => readManifest(root, fullName));
  sample = debs.map((deb) => ({
    name: deb.name,
    manifest: imported.find(({ name }) => name === deb.name),
    installation: installations.get(deb),
  }));
});

function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

function* elfFiles(mounted, { fullName }) {
  const entries = withImage(root.image(fullName), (image) => [...image.walk()]);
  for (const [inner, { kind }] of entries) {
    const path = fromBytes(inner);
    const elf = kind === 'file' && toSystemPath(path) ? readElf(join(mounted, fullName, path)) : undefined;
    if (elf) yield { path, elf, file: join(mounted, fullName, path) };
  }
}

function complaintsOfReadelf(file) {
  const parts = ['--headers', '--dynamic', '--dyn-syms', '--version-info', '--notes', '--wide'];
  const { stderr, error } = spawnSync('readelf', [...parts, file], {
    encoding: 'utf8',
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  if (error) throw error;
  return stderr.replaceAll(file, '').split('\n');
}

/** The least that each package of a drawn sample must give on average. Packages that SAMPLE names may have none. */
function assertCompared(t, count, perPackage, what) {
  const least = process.env.SAMPLE ? 0 : Math.ceil(perPackage * sampleSize());
  t.ok(count >= least, `${count} ${what} were compared, and at least ${least} must be`);
}

function outcomeOf(differences) {
  if (differences.length === 0) return 'same';
  if (differences.every(({ excuse }) => excuse)) return 'excused';
  return differences.every(({ excuse, suspect }) => excuse ?? suspect) ? 'unnamed' : 'silent';
}

t.test('imports are what dpkg installs, but for the paths that their notes name', async (t) => {
  const names = { same: [], excused: [], unnamed: [], silent: [], 'not installed by dpkg': [] };
  for (const { name, manifest, installation } of sample) {
    const { failure } = installation.triggered;
    if (failure) {
      t.comment(`${name}: dpkg failed: ${failure.slice(-500)}`);
      names['not installed by dpkg'].push(name);
      continue;
    }
    const { differences, comparedPaths } = await findDifferences(root, manifest.fullName, installation);
    if (comparedPaths === 0) t.fail(`no path of ${name} was compared`);
    for (const { subject, what, excuse, suspect } of differences) {
      const notes = excuse ? `named by: ${excuse}` : `NOT NAMED; may come from: ${suspect ?? 'NO NOTE'}`;
      t.comment(`${name}: ${fromBytes(subject)}: ${what} (${notes})`);
    }
    names[outcomeOf(differences)].push(name);
  }
  for (const [outcome, each] of Object.entries(names))
    t.comment(`${outcome}: ${each.length}${outcome === 'same' ? '' : `: ${each.join(' ')}`}`);
  const size = sampleSize();
  const right = names.same.length + names.excused.length;
  const compared = right + names.unnamed.length + names.silent.length;
  t.ok(compared >= 0.98 * size, `${compared} of ${size} packages were compared`);
  t.ok(right >= 0.8 * size, `${right} of ${size} differ in no path that their notes do not name`);
  t.ok(names.silent.length <= 0.02 * size, `${names.silent.length} differ with no note that could be the cause`);
  const closures = sample.map(({ manifest }) => manifest.closure.map((each) => readManifest(root, each).size));
  const bytes = median(closures.map((sizes) => sizes.reduce((sum, size) => sum + size)));
  t.comment(`the median closure has ${median(closures.map(({ length }) => length))} packages and ${showSize(bytes)}`);
  t.comment(`${new Set(sample.flatMap(({ manifest }) => manifest.closure)).size} packages in all`);
});

t.test('ELF files', async (t) => {
  const { at } = await root.serve(t, ['mount', scratch()]);

  await t.test('the loader finds all their libraries in /ro, where the host has none to offer', async (t) => {
    const inside = new TestRoot(root.path);
    inside.prefix = await namespaceWithRo(t);
    await inside.serve(t, ['mount', '/ro']);
    const faults = [];
    let count = 0;
    for (const { name, manifest } of sample) {
      const libc = manifest.closure.find((each) => each.startsWith(`libc6-${HOST_ARCH}-2`));
      for (const { path, elf } of elfFiles(at, manifest)) {
        const isLoaded = elf.arches.includes(HOST_ARCH) && (elf.needed.length > 0 || elf.interpreter);
        if (!isLoaded || path.startsWith('out/lib/debug/')) continue;
        const list = [`/ro/${libc}/lib/${LOADER}`, '--list', `/ro/${manifest.fullName}/${path}`];
        const { stdout, stderr, status } = await execute([...inside.prefix, ...withoutHost(), ...list]);
        if (status !== 0 || /=> (?!\/ro\/)/.test(stdout) || elf.interpreter?.startsWith('/ro/') === false)
          faults.push(`${name}: ${path}: ${stderr.replace(/.*libraries: /, '').trim() || 'uses the host'}`);
        count++;
      }
    }
    t.strictSame(faults, []);
    assertCompared(t, count, 1, 'ELF files');
  });

  await t.test('readelf has nothing new to say of those that were edited', async (t) => {
    const faults = [];
    let count = 0;
    for (const { name, manifest, installation } of sample) {
      const real = new InstalledFiles(installation.own);
      for (const { path, file } of elfFiles(at, manifest)) {
        const original = real.onDisk(real.realPath(toBytes(toSystemPath(path)), false));
        if (!original || readFileSync(original).equals(readFileSync(file))) continue;
        const known = complaintsOfReadelf(String(original));
        for (const line of complaintsOfReadelf(file))
          if (!known.includes(line)) faults.push(`${name}: ${path}: ${line}`);
        count++;
      }
    }
    t.strictSame(faults, []);
    assertCompared(t, count, 1, 'ELF files');
  });
});

/** The other lines of a text that has all the wanted lines, in their order. Undefined if it lacks one. */
function linesBeyond(text, wanted) {
  const ahead = wanted.trimEnd().split('\n');
  const extra = [];
  for (const line of text.trimEnd().split('\n')) {
    if (line.trimEnd() === ahead[0]?.trimEnd()) ahead.shift();
    else extra.push(line);
  }
  return ahead.length === 0 ? extra : undefined;
}

t.test('each command that prints its version on a real Debian prints the same', async (t) => {
  const faults = [];
  let excused = 0;
  let count = 0;
  for (const { name, installation } of sample) {
    if (installation.triggered.failure) continue;
    for (const [command, real] of Object.entries(await realVersions(installation))) {
      const imported = await importedVersion(root, name, command);
      count++;
      const extra = linesBeyond(imported, real);
      if (extra) {
        // Such as a complaint that the view has no /var/log.
        if (extra.length > 0) t.comment(`${command} also prints: ${extra.join('\n')}`);
        continue;
      }
      const state = await findNeededState(installation, command, real);
      if (state) {
        t.comment(`${command} needs ${state} on Debian too`);
        excused++;
      } else faults.push({ name, command, real, imported });
    }
  }
  t.strictSame(faults, []);
  assertCompared(t, count - excused, 0.5, 'commands');
});
