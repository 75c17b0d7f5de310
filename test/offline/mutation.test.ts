import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readElf } from '../../base/elf/read';
import { RopkgError } from '../../base/errors';
import { ownFile } from '../../base/home';
import { checkIndex, recall } from '../../mirror/client/trust';
import { parseChunkTable } from '../../mirror/format/chunks';
import { packMeta, parseBundle, parseMeta, shardSchema, unpackMeta } from '../../mirror/format/schema';
import { RepositoryFolder } from '../../mirror/publish/folder';
import { parseManifest } from '../../store/manifest';
import { execute, scratch, TestRoot, tool } from '../support/cli';
import { addPackage, noise } from '../support/packages';
import { mutate, seeded } from '../support/random';

const ODD_VALUES = [null, -1, 1e300, 2 ** 53, 1.5, '', '../x', '__proto__', 'x'.repeat(5000), [], [[]], {}, true];

/** JSON in which one value has been replaced. */
function mutateJson(bytes, random) {
  let left = random.below(bytes.toString().split(/[:,[]/).length);
  return Buffer.from(JSON.stringify(JSON.parse(bytes), (_, value) => (left-- === 0 ? random.pick(ODD_VALUES) : value)));
}

t.test('mutated metadata gives errors of our own', async (t) => {
  const random = seeded();
  const root = new TestRoot();
  const lib = await addPackage(root, { name: 'lib' });
  const app = await addPackage(root, {
    name: 'app',
    needs: [lib],
    rules: { joins: [{ from: 'a', host: lib.fullName, at: 'b' }], replaces: ['x'] },
  });
  const { folder: path, key } = await root.mirror();
  const folder = new RepositoryFolder(path);
  const [entry] = folder.entries(folder.readIndex());
  const unpacked = (ref) => unpackMeta('', folder.readChecked(ref));
  const index = readFileSync(folder.file('index'));
  const readers = {
    manifest: [readFileSync(root.manifest(app.fullName)), (bytes) => parseManifest('it', bytes.toString())],
    'signed index': [index, (bytes) => checkIndex(recall(root), bytes, key, [])],
    'unsigned index': [
      Buffer.from(index.toString().split('\n')[4]),
      (bytes) => checkIndex(recall(root), bytes, undefined, []),
    ],
    list: [unpacked(folder.readIndex().shards[0]), (bytes) => parseMeta('it', shardSchema, packMeta(bytes.toString()))],
    bundle: [unpacked(entry.bundle), (bytes) => parseBundle(entry, packMeta(bytes.toString()))],
    'packed bundle': [folder.readChecked(entry.bundle), (bytes) => parseBundle(entry, bytes)],
    'chunk table': [
      readFileSync(folder.file(`pkg/${app.fullName}.chunks`)),
      (bytes) => parseChunkTable(bytes, app.fullName, app.size),
    ],
  };
  for (const [name, [original, read]] of Object.entries(readers)) {
    const errors = [];
    for (let i = 0; i < 1500; i++) {
      try {
        read(original[0] === 0x7b && i % 2 ? mutateJson(original, random) : mutate(original, random));
      } catch (error) {
        errors.push(error);
      }
    }
    t.same(errors.filter((error) => !(error instanceof RopkgError)).slice(0, 1), [], name);
    t.ok(errors.length > 100, `${name}: ${errors.length} refused`);
  }
});

t.test('mutated ELF files are read, or left alone', async (t) => {
  const random = seeded();
  const file = join(scratch(), 'elf');
  const original = readFileSync('/usr/bin/true');
  const kinds = new Set();
  for (let i = 0; i < 1500; i++) {
    writeFileSync(file, Buffer.concat([mutate(original.subarray(0, 800), random), original.subarray(800)]));
    kinds.add(typeof readElf(file));
  }
  t.same([...kinds].sort(), ['object', 'undefined']);
});

t.test('mutated images give errors under AddressSanitizer', async (t) => {
  const build = scratch();
  for (const path of [
    'binding.gyp',
    'build/pinned/zstd',
    'build/pinned/blake3',
    'scripts',
    'initrd/init',
    'base/native',
    'squashfs/native',
    'debian/native',
    'sandbox',
  ])
    cpSync(ownFile(path), join(build, path), { recursive: true });
  tool(['npm', 'exec', '--no', '--call', 'node-gyp configure -- -Dsanitize=1 && make -C build squashfs'], {
    cwd: build,
  });

  const tree = scratch();
  mkdirSync(join(tree, 'a/b'), { recursive: true });
  for (const [name, content] of Object.entries({
    'a/small': 'x',
    'a/b/blocks': noise(9000),
    text: 'abc'.repeat(5000),
    hole: Buffer.alloc(9000),
  }))
    writeFileSync(join(tree, name), content);
  symlinkSync('target', join(tree, 'link'));
  tool(['setfattr', '-n', 'user.a', '-v', 'b', join(tree, 'text')]);
  const flavours = [
    ['-noI', '-noX'],
    ['-noI', '-noX', '-comp', 'zstd'],
    ['-noI', '-noX', '-comp', 'lzo'],
    ['-noI', '-noX', '-comp', 'lz4'],
    ['-comp', 'xz'],
  ];
  const images = flavours.map((flags, index) => {
    tool([
      'mksquashfs',
      tree,
      join(build, `${index}.img`),
      '-quiet',
      '-no-progress',
      '-b',
      '8192',
      '-all-time',
      '1',
      '-mkfs-time',
      '1',
      ...flags,
    ]);
    return join(build, `${index}.img`);
  });

  const env = {
    ROPKG_NATIVE_DIR: join(build, 'build/Release'),
    LD_PRELOAD: tool(['cc', '-print-file-name=libasan.so']).trim(),
    // Node itself leaks at exit. A table that claims gigabytes must fail as it would without the sanitizer.
    ASAN_OPTIONS: 'detect_leaks=0:allocator_may_return_null=1:max_allocation_size_mb=256',
  };
  const program = join(build, 'read-mutants.js');
  tool([
    ownFile('node_modules/.bin/esbuild'),
    '--bundle',
    '--platform=node',
    `--outfile=${program}`,
    ownFile('test/support/read-mutants.ts'),
  ]);
  const { status, stdout, stderr } = await execute(
    ['timeout', '600', process.execPath, program, process.env.MUTANTS ?? '6000', join(build, 'mutant'), ...images],
    { env },
  );
  t.equal(status, 0, stderr.replace(/.*failed to allocate.*\n/g, '').slice(0, 3000));
  const { read, refused } = JSON.parse(stdout);
  t.ok(read > 500 && refused > 500, stdout);
});
