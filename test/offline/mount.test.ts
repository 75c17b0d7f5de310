import {
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readAt, withFile, writeFully } from '../../base/fs/files';
import { listMounts } from '../../base/fs/mounts';
import { eventually, execute, fails, scratch, TestRoot, tool } from '../support/cli';
import { IS_ROOT, userRoot } from '../support/namespaces';
import { addImage, addPackage, noise } from '../support/packages';

/** Names, types, modes, sizes, link counts, targets, times, contents and extended attributes. */
function fingerprint(folder) {
  const script = `find . -mindepth 1 \\( -type d -printf '%p %m %Ts\\n' -o -type l -printf '%p -> %l\\n' -o -printf '%p %y %m %s %n %Ts\\n' \\) | sort
    find . -type f -print0 | sort -z | xargs -0 sha256sum; find . -type f -print0 | sort -z | xargs -0 getfattr -d`;
  return tool(['sh', '-ec', script], { cwd: folder, encoding: 'latin1', env: { PATH: process.env.PATH } });
}

function oddTree(withByteNames) {
  const tree = scratch();
  mkdirSync(join(tree, 'deep/er/still'), { recursive: true });
  mkdirSync(join(tree, 'many'));
  mkdirSync(join(tree, 'empty folder'), 0o700);
  for (let i = 0; i < 1500; i++) writeFileSync(join(tree, `many/file-with-a-long-name-${i}`), `fragment ${i}`);
  const files = {
    empty: '',
    'deep/er/still/ü "q"': 'text',
    block: noise(131_072),
    tail: noise(700_001, 2),
    text: 'compressible '.repeat(90_000),
    ['n'.repeat(255)]: 'long',
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(tree, name), content);
  if (withByteNames) writeFileSync(Buffer.from(`${tree}/latin-\xe9\xff`, 'latin1'), 'bytes');
  withFile(join(tree, 'sparse'), 'w', (fd) => writeFully(fd, noise(5000), 3_000_000));
  linkSync(join(tree, 'tail'), join(tree, 'deep/hard'));
  symlinkSync('../nowhere/at all', join(tree, 'deep/link'));
  tool(['mkfifo', join(tree, 'pipe')]);
  tool(['setfattr', '-n', 'user.colour', '-v', 'blue', join(tree, 'text')]);
  return tree;
}

async function squash(root, name, tree, ...flags) {
  const image = join(scratch(), 'image');
  tool(['mksquashfs', tree, image, '-quiet', '-no-progress', '-all-root', ...flags]);
  return addImage(root, image, { name });
}

function unsquashed(root, { fullName }) {
  const folder = join(scratch(), 'out');
  tool(['unsquashfs', '-q', '-n', '-d', folder, root.image(fullName)]);
  return folder;
}

for (const driver of ['kernel', 'fuse-native']) {
  const mount = (t, root, ...rest) => root.serve(t, ['mount', '--driver', driver, ...rest]);

  t.test(`${driver}: serves what unsquashfs extracts`, async (t) => {
    const root = new TestRoot();
    // fuse-native passes names through UTF-8.
    const tree = oddTree(driver === 'kernel');
    const images = [
      await addPackage(root, {
        name: 'ours',
        files: { 'out/a b/"c"\\d': noise(200_000), 'out/#é': '', 'out/l': { link: 'a b' } },
      }),
    ];
    for (const compressor of ['gzip', 'lzma', 'lzo', 'lz4', 'xz', 'zstd'])
      images.push(await squash(root, compressor, tree, '-comp', compressor));
    images.push(await squash(root, 'small-blocks', tree, '-b', '4096', '-always-use-fragments'));
    images.push(await squash(root, 'raw', tree, '-b', '1M', '-noI', '-noD', '-noX', '-no-fragments'));
    images.push(await squash(root, 'bcj', tree, '-comp', 'xz', '-Xbcj', 'x86'));
    const { at } = await mount(t, root);
    for (const image of images)
      t.equal(fingerprint(join(at, image.fullName)), fingerprint(unsquashed(root, image)), image.name);
  });

  t.test(`${driver}: reads a file of over 4 GiB`, async (t) => {
    const root = new TestRoot();
    const tree = scratch();
    const offset = 2 ** 32 + 123_456;
    withFile(join(tree, 'huge'), 'w', (fd) => writeFully(fd, noise(300_000), offset));
    const { fullName } = await squash(root, 'huge', tree, '-comp', 'lz4', '-b', '1M');
    const file = join((await mount(t, root)).at, fullName, 'huge');
    t.equal(statSync(file).size, offset + 300_000);
    t.ok(
      withFile(file, 'r', (fd) => readAt(fd, offset - 10, 400_000)).equals(
        Buffer.concat([Buffer.alloc(10), noise(300_000)]),
      ),
    );
  });

  t.test(`${driver}: an install is visible when it returns`, async (t) => {
    const source = new TestRoot();
    const root = new TestRoot();
    const old = await addPackage(source, {
      name: 'tool',
      files: { 'bin/tool': 'old', 'out/share/man/tool.1': 'a', 'out/share/gone': 'b' },
    });
    const longer = await addPackage(source, {
      name: 'tool',
      version: '2.0.a.much.longer.version',
      files: { 'bin/tool': 'new', 'out/share/man/more.1': 'c' },
    });
    const { flags } = await source.mirror();
    const { at } = await mount(t, root);
    t.same(
      [existsSync(`${at}/bin/tool`), existsSync(`${at}/${old.fullName}`), readdirSync(`${at}/bin`)],
      [false, false, []],
    );
    await root.ok('install', ...flags, 'tool=1.0');
    t.same(
      [readlinkSync(`${at}/bin/tool`), readdirSync(`${at}/bin`), readdirSync(`${at}/share/man`)],
      [`../${old.fullName}/bin/tool`, ['tool'], ['tool.1']],
    );
    t.equal(readFileSync(`${at}/share/gone`, 'utf8'), 'b');
    await root.ok('install', ...flags, 'tool');
    t.same(
      [readlinkSync(`${at}/bin/tool`), readdirSync(`${at}/share/man`), existsSync(`${at}/share/gone`)],
      [`../${longer.fullName}/bin/tool`, ['more.1'], false],
    );
    t.same(
      [readFileSync(`${at}/bin/tool`, 'utf8'), readFileSync(`${at}/${old.fullName}/bin/tool`, 'utf8')],
      ['new', 'old'],
    );
    const copied = await addPackage(root, { name: 'copied' });
    await eventually(() => existsSync(`${at}/${copied.fullName}/bin/copied`), 'an image that was copied in');
  });

  t.test(`${driver}: a plugin folder joins its one host, also under a live daemon`, async (t) => {
    const source = new TestRoot();
    const root = new TestRoot();
    const files = { 'out/lib/plugins/own.so': 'own' };
    const host = await addPackage(source, { name: 'host', files });
    const otherHost = await addPackage(root, { name: 'host', version: '2', files });
    const joins = ['out/lib/plugins', 'out/new/folder'].map((at) => ({ from: 'out/plug', host: host.fullName, at }));
    await addPackage(source, {
      name: 'plugin',
      needs: [host],
      rules: { joins },
      files: { 'out/plug/extra.so': 'extra' },
    });
    const { flags } = await source.mirror();
    await root.ok('install', ...flags, 'host');
    const { at } = await mount(t, root);
    const plugins = ({ fullName }) => readdirSync(`${at}/${fullName}/out/lib/plugins`);
    t.same(plugins(host), ['own.so']);
    await root.ok('install', ...flags, 'plugin');
    t.same([plugins(host), plugins(otherHost)], [['extra.so', 'own.so'], ['own.so']]);
    t.equal(readFileSync(`${at}/${host.fullName}/out/new/folder/extra.so`, 'utf8'), 'extra');
  });

  t.test(`${driver}: a damaged image gives EIO for that package alone`, async (t) => {
    const root = new TestRoot();
    const good = await addPackage(root, { name: 'good' });
    const flipped = await addPackage(root, { name: 'flipped' });
    const cut = await addPackage(root, { name: 'cut' });
    await root.ok('install', 'good', 'flipped', 'cut');
    withFile(root.image(flipped.fullName), 'r+', (fd) => writeFully(fd, Buffer.from('X'), 100));
    truncateSync(root.image(cut.fullName), 0);
    const daemon = await mount(t, root);
    for (const { fullName, name } of [flipped, cut])
      t.throws(() => readFileSync(`${daemon.at}/${fullName}/bin/${name}`), { code: 'EIO' });
    t.same(readdirSync(`${daemon.at}/bin`), ['good']);
    t.ok(readdirSync(daemon.at).includes(good.fullName));
    t.match((await daemon.stop()).stderr, /flipped-\S+ is damaged: its image's SHA-256 differs/);
  });

  t.test(`${driver}: the mount is safe, ends on a signal, and recovers from a kill`, async (t) => {
    const root = new TestRoot();
    const { fullName } = await addPackage(root, { name: 'one' });
    const isMounted = () => listMounts().some(({ point }) => point === root.mountPoint);
    await (await mount(t, root)).stop('SIGKILL');
    t.ok(isMounted());
    for (const signal of ['SIGINT', 'SIGTERM']) {
      const daemon = await mount(t, root);
      t.match(tool(['findmnt', '-no', 'OPTIONS', daemon.at]), /^ro,nosuid,nodev/);
      t.throws(() => writeFileSync(`${daemon.at}/${fullName}/new`, ''), { code: 'EROFS' });
      fails(t, await root.try(['mount']), /a ropkg daemon already serves it/);
      t.same(await daemon.stop(signal), {
        status: 0,
        signal: null,
        stdout: `Mounted ${root.images} at ${root.mountPoint}\n`,
        stderr: '',
      });
      t.notOk(isMounted());
    }
  });

  t.test(`${driver}: does not deadlock when its own environment leads into the mount`, async (t) => {
    const root = new TestRoot();
    await addPackage(root, {
      name: 'zones',
      files: { 'out/share/zoneinfo/Here': 'x', 'bin/fusermount3': '#!/bin/false' },
    });
    const ro = root.mountPoint;
    const env = {
      PATH: `${ro}/bin:${process.env.PATH}`,
      LD_LIBRARY_PATH: `${ro}/lib`,
      TZ: `:${ro}/share/zoneinfo/Here`,
      LOCPATH: `${ro}/lib`,
    };
    const daemon = await root.serve(t, ['mount', '--driver', driver], { env });
    const tree = scratch();
    writeFileSync(join(tree, 'file'), 'needs liblzo2');
    const { fullName } = await squash(root, 'lzo', tree, '-comp', 'lzo');
    await root.ok('install', 'zones', 'lzo');
    t.equal((await execute(['timeout', '-s', 'KILL', '20', 'cat', `${ro}/${fullName}/file`])).stdout, 'needs liblzo2');
    t.equal((await daemon.stop()).status, 0);
  });

  t.test(`${driver}: works without root`, async (t) => {
    const source = new TestRoot();
    const user = await userRoot(t);
    await addPackage(source, { name: 'one' });
    const daemon = await mount(t, user);
    await user.ok('install', ...(await source.mirror()).flags, 'one');
    t.equal((await execute([...user.prefix, `${daemon.at}/bin/one`])).stdout, 'one 1.0\n');
    t.equal((await daemon.stop()).status, 0);
    t.equal((await execute([...user.prefix, 'ls', daemon.at])).stdout, '');
  });
}

t.test('a missing or closed /dev/fuse is named', async (t) => {
  const root = IS_ROOT ? await userRoot(t, '600') : new TestRoot();
  if (!IS_ROOT) root.prefix = ['bwrap', '--bind', '/', '/', '--dev', '/dev'];
  fails(t, await root.try(['mount']), /\/dev\/fuse (is closed to this user\n.*0666|does not exist\n.*modprobe)/);
});
