import { cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { HOST_ARCH } from '../../store/names';
import { activateProject, readAllowedProject } from '../../system/profile/activation';
import { hasFields } from '../support/assert';
import { fails, scratch, tool } from '../support/cli';
import { compile, makeArchive, offlineRoot } from '../support/debs';
import { userRoot } from '../support/namespaces';

const lib = (Version) => ({ name: 'lib', Version });
const versionsIn = (root) =>
  root
    .stored()
    .filter((name) => name.endsWith('.squashfs'))
    .map((name) => name.replace(new RegExp(`-${HOST_ARCH}-(.*)-1\\..*`), ' $1'))
    .sort();

/** A root and a project's folder, as one person has them. */
function checkout(from = undefined) {
  const root = offlineRoot();
  const cwd = scratch();
  if (from) cpSync(from.cwd, cwd, { recursive: true });
  const file = join(cwd, 'ropkg.toml');
  const lock = join(cwd, 'ropkg.lock');
  const run = (...args) => root.try(args, { cwd });
  const ok = async (...args) => {
    const result = await run(...args);
    if (result.status !== 0) throw new Error(`${args.join(' ')}: ${result.stderr}`);
    return result;
  };
  return { root, cwd, file, lock, run, ok, text: () => readFileSync(lock, 'utf8') };
}

/** A project that has locked app with lib 1.0, after which the archive has gained lib 2.0. */
async function lockedProject() {
  const { folder, sources } = makeArchive([lib('1.0'), { name: 'app', Depends: 'lib' }]);
  const author = checkout();
  const list = (who, ...names) =>
    writeFileSync(who.file, `debian = [${names.map((name) => `{ name = "${name}", sources = "${sources}" }`)}]\n`);
  list(author, 'app');
  await author.ok('allow');
  makeArchive([lib('2.0'), { name: 'late', Depends: 'lib (>= 2)' }], { folder });
  return { author, folder, sources, list };
}

t.test('a clone imports the locked files, and the lock follows only the file', async (t) => {
  const { author, folder, list } = await lockedProject();
  const sha256 = tool(['sha256sum', join(folder, `lib_1.0_${HOST_ARCH}.deb`)]).slice(0, 64);
  t.same(JSON.parse(author.text()).packages[1].deb, { name: 'lib', version: '1.0', sha256 });
  const mate = checkout(author);
  await mate.ok('run', '--locked', '--host', 'true');
  t.same(mate.root.stored(), author.root.stored());
  t.equal(mate.text(), author.text());

  const next = checkout(author);
  list(next, 'app', 'late');
  fails(t, await next.run('run', '--locked', '--host', 'true'), /ropkg\.lock does not have late/);
  t.equal(next.text(), author.text());
  t.match((await next.ok('allow')).stderr, /Updated \S+ropkg\.lock: added late\n/);
  t.same(versionsIn(next.root), ['app 1.0', 'late 1.0', 'lib 1.0', 'lib 2.0']);
  const last = checkout(next);
  await last.ok('apply', '--locked', last.file);
  t.same(last.root.stored(), next.root.stored(), 'each request has its own version of lib');
  const released = checkout(next);
  writeFileSync(released.lock, next.text().replace(/,"deb":\{.*?\}|,"uses":\[.*?\]/g, ''));
  await released.ok('apply', '--locked', released.file);
  t.same(released.root.stored(), next.root.stored(), 'also from a lock that records no files');
  fails(t, await last.root.try(['shell', '--locked']), /--locked needs a project/);
});

t.test('a lock with no files and other tags applies by its versions', async (t) => {
  const { author, list } = await lockedProject();
  const mate = checkout(author);
  const old = author
    .text()
    .replace(/,"deb":\{.*?\}/g, '')
    .replace(/-1\.\w{8}"/g, '-1.aaaaaaaa"');
  writeFileSync(mate.lock, old);
  const first = await mate.ok('apply', '--locked', mate.file);
  t.match(first.stderr, /locked Debian versions of app have other full names here/);
  t.same(mate.root.stored(), author.root.stored());
  t.equal(mate.text(), old);

  const other = checkout(mate);
  await other.ok('allow');
  await other.ok('gc');
  t.same(other.root.stored(), author.root.stored(), 'gc keeps them');
  t.same(activateProject(other.root, readAllowedProject(other.root, other.file)).missing, [], 'the hook finds them');
  t.equal((await other.ok('run', '--locked', '--host', 'true')).stderr, '');
  t.equal(other.text(), old);
  list(other, 'app', 'late');
  await other.ok('allow');
  t.equal(other.text().match(/"fullName":"[^"]+aaaaaaaa"/g).length, 3, 'a change keeps the other lines');
  await other.ok('remove', 'late');
  t.equal(other.text(), old);

  const records = () => readdirSync(join(other.root.state, 'renamed'));
  t.equal(records().length, 1);
  rmSync(other.lock);
  await other.root.ok('gc', '--keep', '0');
  t.strictSame([other.root.stored(), records()], [[], []], 'the record of the other name goes with the package');
});

t.test('a file that has left the archive comes from a fallback, or is an error', async (t) => {
  const { author, folder, sources } = await lockedProject();
  rmSync(join(folder, `lib_1.0_${HOST_ARCH}.deb`));
  makeArchive([{ ...lib('1.0'), files: { 'usr/share/other': 'rebuilt' } }], { folder });
  const mate = checkout(author);
  fails(t, await mate.run('allow'), /no longer have lib 1\.0 with the SHA-256 [\s\S]*ropkg update --file/);
  t.equal(mate.text(), author.text());

  await author.ok('import', '--sources', sources, 'base');
  const mirror = join(scratch(), 'mirror');
  const { key, packages } = await author.root.json('mirror', mirror, '--file', author.file);
  t.equal(packages, 2, 'the mirror has only the project');
  const client = checkout(author);
  writeFileSync(client.file, `[repositories.team]\nurls = ["${mirror}"]\nkey = "${key}"\n`, { flag: 'a' });
  await client.ok('allow');
  t.same(versionsIn(client.root), ['app 1.0', 'lib 1.0']);

  const updater = checkout(author);
  await updater.ok('update', '--file', updater.file);
  t.same(versionsIn(updater.root), ['app 1.0', 'lib 2.0']);

  writeFileSync(sources, `deb [trusted=yes] file:${makeArchive([lib('1.0')]).folder} ./\n`, { flag: 'a' });
  await mate.ok('allow');
  t.same(versionsIn(mate.root), ['app 1.0', 'lib 1.0'], 'a snapshot archive has it');
  t.equal(mate.text(), author.text());
});

t.test('a repair imports the locked files, not the newest', async (t) => {
  const { author: first, list } = await lockedProject();
  const author = checkout(first);
  list(author, 'app', 'late');
  await author.ok('apply', author.file);
  const before = author.root.stored();
  for (const lost of [/^lib-.*-1\.0-.*squashfs$/, /^(app|lib)-/]) {
    for (const name of before.filter((each) => lost.test(each))) writeFileSync(join(author.root.images, name), 'x');
    await author.ok('verify', '--repair');
    t.strictSame(author.root.stored(), before);
    hasFields(t, await author.root.json('verify'), { ok: true, checked: 4 });
  }
});

t.test('a clone of another user, with another umask and other tools, gets the same digests', async (t) => {
  const library = compile('int one(void) { return 1; }', '-shared', '-fPIC', '-Wl,-soname,libone.so.1');
  const program = compile('int main(void) { return 0; }');
  const lib = (Version) => ({ name: 'lib', Version, compression: 'zstd', files: { 'usr/lib/libone.so.1': library } });
  const app = (Version) => ({
    name: 'app',
    Version,
    Depends: 'lib',
    compression: 'xz',
    files: { 'usr/bin/app': program, 'usr/share/app/text': 'text\n'.repeat(50_000) },
    scripts: { postinst: '#!/bin/sh\nmkdir -p /etc/app\necho made > /etc/app/conf\n' },
  });
  const { folder, sources } = makeArchive([lib('1.0'), app('1.0')]);
  const author = checkout();
  writeFileSync(author.file, `debian = [{ name = "app", sources = "${sources}" }]\n`);
  await author.ok('allow');
  makeArchive([lib('2.0'), app('2.0')], { folder });

  const mate = await userRoot(t);
  const tools = scratch();
  for (const name of ['patchelf', 'gensquashfs', 'zstd', 'dpkg-deb'])
    writeFileSync(join(tools, name), `#!/bin/sh\necho "${name} is broken" >&2; exit 1\n`, { mode: 0o755 });
  mate.env = { ...mate.env, PATH: `${tools}:${mate.env.PATH ?? process.env.PATH}`, TZ: 'Asia/Tokyo' };
  mate.prefix = [...mate.prefix, 'sh', '-c', 'umask 077; exec "$@"', 'sh'];
  tool([...mate.prefix, 'cp', author.file, author.lock, mate.home]);
  const lock = join(mate.home, 'ropkg.lock');
  const written = statSync(lock).mtimeMs;
  const result = await mate.try(['run', '--host', 'true'], { cwd: mate.home });
  hasFields(t, result, { status: 0 }, result.stderr);
  t.notMatch(result.stderr, /other full names|Updated/);
  const images = mate.stored().filter((name) => name.endsWith('.squashfs'));
  t.strictSame(
    tool(['sha256sum', ...images], { cwd: mate.images })
      .trim()
      .split('\n'),
    JSON.parse(author.text()).packages.map(({ fullName, sha256 }) => `${sha256}  ${fullName}.squashfs`),
  );
  t.strictSame(versionsIn(mate), ['app 1.0', 'lib 1.0']);
  t.strictSame([readFileSync(lock, 'utf8'), statSync(lock).mtimeMs], [author.text(), written]);
});

t.test("a disk's lock that has the everyday tools only as dependencies still holds", async (t) => {
  const boot = `systemd systemd-sysv hostname udev kmod mount util-linux login libpam-modules bash coreutils base-files
    base-passwd systemd-boot-efi libc-bin ncurses-base bubblewrap fuse3 squashfs-tools-ng linux-image-test`.split(
    /\s+/,
  );
  const { folder, sources } = makeArchive([
    ...boot.map((name) => ({ name, Depends: 'grep' })),
    { name: 'grep' },
    { name: 'sed' },
  ]);
  const author = checkout();
  const APT_CONFIG = join(folder, 'apt.conf');
  writeFileSync(APT_CONFIG, `Dir::Etc::SourceList "${sources}";\nDir::Etc::SourceParts "/dev/null";\n`);
  Object.assign(author.root.env, { APT_CONFIG });
  writeFileSync(author.file, `debian = ${JSON.stringify(boot)}\n`);
  await author.ok('apply', author.file);
  const mate = checkout(author);
  Object.assign(mate.root.env, { APT_CONFIG });
  makeArchive([{ name: 'grep', Version: '2.0' }], { folder });
  writeFileSync(mate.file, 'debian = ["linux-image-test"]\n');
  const { stdout } = await mate.ok('pack', mate.file, '--locked', '--dry-run', '--json', '-o', 'disk.img');
  t.equal(JSON.parse(stdout).packages, boot.length + 1, 'one grep, and no sed');
});
