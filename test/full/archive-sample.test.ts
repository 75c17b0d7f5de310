/**
 * Imports a seeded sample of the archive, and compares it with what the real dpkg installs. It needs root.
 * SAMPLE="a b" takes those packages instead, and SAMPLE_ROOT keeps the store.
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
import { Archive } from '../support/archive-sample';
import { execute, scratch, TestRoot } from '../support/cli';
import { findDifferences } from '../support/differences';
import { InstalledFiles } from '../support/installed-files';
import { namespaceWithRo, withoutHost } from '../support/namespaces';
import { RealDebian } from '../support/real-debian';
import { importedVersion, realVersions } from '../support/versions';

const LOADER = HOST_ARCH === 'amd64' ? 'ld-linux-x86-64.so.2' : 'ld-linux-aarch64.so.1';
const root = new TestRoot(process.env.SAMPLE_ROOT);

/** For each package of the sample: its name, its import's manifest and its real installation. */
let sample = [];

t.before(async () => {
  const archive = await Archive.open();
  const debs = await archive.sample();
  const installations = await new RealDebian(archive).installEach(debs);
  for (let at = 0; at < debs.length; at += 25)
    await root.ok('import', ...debs.slice(at, at + 25).map(({ name }) => name));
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

t.test('98% have no difference from what dpkg installs without a note', async (t) => {
  const noted = [];
  const silent = [];
  for (const { name, manifest, installation } of sample) {
    const { failure } = installation.triggered;
    const all = failure
      ? [{ subject: 'dpkg', what: `failed: ${failure.slice(-500)}` }]
      : await findDifferences(root, manifest.fullName, installation);
    for (const { subject, what, note } of all)
      t.comment(`${name}: ${fromBytes(subject)}: ${what} (${note ? `noted: ${note}` : 'NO NOTE'})`);
    if (all.length > 0) (all.every(({ note }) => note) ? noted : silent).push(name);
  }
  t.comment(
    `${sample.length - noted.length - silent.length} are the same; ${noted.length} differ with notes: ${noted}`,
  );
  t.ok(silent.length <= sample.length * 0.02, `${silent.length} of ${sample.length} differ without: ${silent}`);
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
    t.strictSame(faults, [], `${count} files`);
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
    t.strictSame(faults, [], `${count} files`);
  });
});

t.test('each command that prints its version on a real Debian prints the same', async (t) => {
  const faults = [];
  let count = 0;
  for (const { name, installation } of sample) {
    for (const [command, real] of Object.entries(await realVersions(installation))) {
      const imported = await importedVersion(root, name, command);
      // No view has dpkg's database, as docs/debian.md says.
      if (!imported.includes(real) && /\bdpkg\b/.test(imported)) t.comment(`${command} asks dpkg: ${imported}`);
      else if (!imported.includes(real)) faults.push({ name, command, real, imported });
      // Such as a complaint that the view has no /var/log.
      else if (imported !== real) t.comment(`${command} also prints: ${imported.replace(real, '')}`);
      count++;
    }
  }
  t.strictSame(faults, [], `${count} commands`);
});
