import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { isDynamicFor, readElf } from '../../base/elf';
import { fromBytes } from '../../base/text';
import { Apt } from '../../builder/debian/apt';
import { Archive } from '../../builder/debian/apt-index';
import { Resolver } from '../../builder/debian/resolver';
import { withImage } from '../../squashfs/reader';
import { HOST_ARCH } from '../../store/names';
import { execute, scratch, TestRoot, tool } from '../support/cli';
import { namespaceWithRo, withoutHost } from '../support/namespaces';
import { seeded } from '../support/random';

const SIZE = Number(process.env.SAMPLE_SIZE ?? 200);
const MAX_CLOSURE = 300e6;

/** Packages with a file in a bin folder, by the Contents index beside the largest Packages index. */
async function withCommands(apt) {
  const { path, base } = (await apt.indexFiles()).sort(
    (a, b) => readFileSync(b.path).length - readFileSync(a.path).length,
  )[0];
  const [, suite, component] = /_dists_([^_]+)_([^_]+)_binary/.exec(path);
  return [HOST_ARCH, 'all'].flatMap((arch) => {
    const file = join(scratch(), 'contents.gz');
    tool([
      '/usr/lib/apt/apt-helper',
      '-qq',
      'download-file',
      `${base}dists/${suite}/${component}/Contents-${arch}.gz`,
      file,
    ]);
    const lines = tool(['zgrep', '-E', '^(usr/)?(s?bin|games)/[^/]+ ', file]).trim().split('\n');
    return lines.flatMap((line) =>
      line
        .split(' ')
        .at(-1)
        .split(',')
        .map((each) => each.split('/').at(-1)),
    );
  });
}

async function chooseSample() {
  const apt = new Apt(process.env.ROPKG_DEBIAN_CACHE, HOST_ARCH, undefined);
  const archive = await Archive.open(apt, { arch: HOST_ARCH, refresh: false, strict: false, report: () => {} });
  const [random, resolver, names] = [
    seeded(),
    new Resolver([archive], HOST_ARCH),
    [...new Set(await withCommands(apt))].sort(),
  ];
  const closureSize = (top) => {
    const closure = new Set([top]);
    for (const deb of closure) for (const each of resolver.dependencies(deb, false)) closure.add(each);
    return [...closure].reduce((sum, deb) => sum + deb.size, 0);
  };
  const sample = [];
  while (sample.length < SIZE) {
    const [name] = names.splice(random.below(names.length), 1);
    const [deb] = archive.named(name);
    if (deb && closureSize(deb) < MAX_CLOSURE) sample.push(name);
  }
  return sample;
}

/** Asks the loader itself, where the host has no library to offer. */
async function faultOf(root, name, mounted) {
  const { fullName, closure } = await root.json('info', name);
  const paths = withImage(root.image(fullName), (image) =>
    [...image.walk()].flatMap(([path, { kind }]) =>
      kind === 'file' && !path.startsWith('bin/') ? fromBytes(path) : [],
    ),
  );
  const loader = `/ro/${closure.find((each) => each.startsWith(`libc6-${HOST_ARCH}-2`))}/lib/${HOST_ARCH === 'amd64' ? 'ld-linux-x86-64.so.2' : 'ld-linux-aarch64.so.1'}`;
  for (const path of paths) {
    const elf = readElf(join(mounted, fullName, path));
    if (!isDynamicFor(elf, HOST_ARCH)) continue;
    const { stdout, stderr, status } = await execute([
      ...root.prefix,
      ...withoutHost(),
      loader,
      '--list',
      `/ro/${fullName}/${path}`,
    ]);
    if (status !== 0 || /=> (?!\/ro\/)/.test(stdout) || elf.interpreter?.startsWith('/ro/') === false)
      return `${path}: ${stderr.replace(/.*libraries: /, '').trim() || 'uses the host'}`;
  }
  return undefined;
}

t.test(`of ${SIZE} packages with commands, 98% import and find all their libraries in /ro`, async (t) => {
  const [sample, root] = [await chooseSample(), new TestRoot(process.env.SAMPLE_ROOT)];
  const faults = new Map();
  // Together they import faster. Whatever fails then shows up alone.
  for (let at = 0; at < sample.length; at += 25) {
    const batch = sample.slice(at, at + 25);
    if ((await root.try(['import', ...batch])).status === 0) continue;
    for (const name of batch) {
      const { status, stderr } = await root.try(['import', name]);
      if (status !== 0) faults.set(name, stderr.slice(stderr.indexOf('error:')));
    }
  }
  const { at } = await root.serve(t, ['mount', scratch()]);
  root.prefix = await namespaceWithRo(t);
  await root.serve(t, ['mount', '/ro']);
  for (const name of sample.filter((each) => !faults.has(each))) faults.set(name, await faultOf(root, name, at));
  const failed = [...faults].filter(([, fault]) => fault);
  for (const [name, fault] of failed) t.comment(`${name}: ${fault}`);
  t.ok(
    failed.length <= SIZE * 0.02,
    `${SIZE - failed.length} of ${SIZE}, with ${root.stored().length / 2} packages in all`,
  );
});
