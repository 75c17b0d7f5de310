import {
  closeSync,
  cpSync,
  existsSync,
  opendirSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { silent } from '../../base/events';
import { readAt } from '../../base/fs/files';
import { listMounts } from '../../base/fs/mounts';
import { ownFile } from '../../base/home';
import { descend } from '../../fuse/directory';
import { readAnySize } from '../../fuse/nodes';
import { Tree } from '../../fuse/tree';
import { rootId } from '../../fuse/view-path';
import { whenReady } from '../../fuse/waiting';
import { hasFields } from '../support/assert';
import { eventually, execute, scratch, start, TestRoot } from '../support/cli';
import { childOf, killDaemon } from '../support/daemons';
import { compile } from '../support/debs';
import { mountNamespace } from '../support/namespaces';
import { addPackage, noise } from '../support/packages';
import { serveFolder } from '../support/server';
import { killWhileReading } from '../support/survival';
import '../support/trixie';

const isMounted = (root) => listMounts().some(({ point }) => point === root.mountPoint);
const cat = (path) => execute(['cat', path]);

async function rootWithData(name = 'one', files = {}) {
  const root = new TestRoot();
  const { fullName } = await addPackage(root, {
    name,
    files: { 'out/share/data': 'data\n', [`bin/${name}`]: name, ...files },
  });
  await root.ok('install', name);
  return Object.assign(root, { folder: join(root.mountPoint, fullName) });
}

t.test('kills cause no error and no difference', (t) =>
  killWhileReading(t, 15, ['tcc', 'libc6-dev'], 'tcc -o main main.c'),
);

t.test('a change that falls between two daemons reaches the mount', async (t) => {
  const root = await rootWithData();
  const { child, at } = await root.serve(t, ['mount'], {
    env: { TZ: `:${root.folder}/out/share/data`, LD_LIBRARY_PATH: `${root.mountPoint}/lib` },
  });
  const two = await addPackage(new TestRoot(), { name: 'two' });
  t.same(
    [readdirSync(`${at}/bin`), existsSync(`${at}/bin/two`), existsSync(`${at}/${two.fullName}`)],
    [['one'], false, false],
  );
  process.kill(childOf(child.pid), 'SIGSTOP');
  await addPackage(root, { name: 'two' });
  const installing = root.start(['install', 'two']);
  await eventually(() => existsSync(join(root.generations, '2.json')), 'the switch');
  await killDaemon(child.pid);
  t.equal((await installing.finished).status, 0);
  await eventually(() => existsSync(`${at}/bin/two`) && existsSync(`${at}/${two.fullName}`), 'the new package');
  await killDaemon(child.pid);
  await root.ok('remove', 'one');
  t.same([readdirSync(`${at}/bin`), existsSync(`${at}/bin/one`)], [['two'], false], 'and so does a later one');
});

t.test('restart moves a mount to another ropkg, and one that keeps crashing is given up on', async (t) => {
  const root = await rootWithData();
  const mount = await root.serve(t, ['mount']);
  const fd = openSync(`${root.folder}/out/share/data`, 'r');
  const copy = scratch();
  for (const name of ['dist', 'build/Release']) cpSync(ownFile(name), join(copy, name), { recursive: true });
  symlinkSync(ownFile('node_modules'), join(copy, 'node_modules'));
  const newer = Object.assign(new TestRoot(root.path), { program: join(copy, 'build/Release/ropkg') });
  t.match(await newer.ok('daemon', 'restart'), /^Restarted daemon \d+, which serves \S+\/ro\n$/);
  t.match(readFileSync(`/proc/${childOf(mount.child.pid)}/cmdline`, 'utf8'), `${copy}/dist/start.js`);
  t.equal(readAt(fd, 0, 100).toString(), 'data\n');
  closeSync(fd);

  writeFileSync(join(copy, 'dist/start.js'), 'console.error("the cause"); process.exit(3)');
  process.kill(childOf(mount.child.pid), 'SIGKILL');
  hasFields(t, await mount.finished, {
    status: 1,
    stderr: /the cause\nerror: the daemon ended with status 3; it keeps failing/,
  });
  await (await root.serve(t, ['mount'])).stop();
  t.notOk(isMounted(root), 'the next mount clears the stale one');
});

t.test('an orderly stop leaves a running program its paths and files', async (t) => {
  const source =
    '#include <stdio.h>\nint main(int c, char **v) { puts("up"); fflush(stdout); getchar(); return !fopen(v[1], "r"); }';
  const root = await rootWithData('one', { 'out/bin/waiter': compile(source) });
  // A namespace that another test made meanwhile would copy a mount of the host's, and keep it alive.
  root.prefix = await mountNamespace(t, '');
  const holder = `/proc/${root.prefix[1].replace('--target=', '')}`;
  const mount = await root.serve(t, ['mount']);
  const waiter = [...root.prefix, `${root.folder}/out/bin/waiter`, `${root.folder}/out/share/data`];
  const program = start(waiter, { interactive: true });
  await program.firstLine();
  const fd = openSync(`${holder}/root${root.folder}/bin/one`, 'r');
  hasFields(t, await mount.stop(), { status: 0, stderr: /it stays mounted until they end/ });
  program.child.stdin.end('\n');
  t.equal((await program.finished).status, 0);
  await eventually(() => !readFileSync(`${holder}/mountinfo`, 'utf8').includes(root.mountPoint), 'the mount to go');
  t.equal(readAt(fd, 0, 100).toString(), 'one');
  closeSync(fd);
  await eventually(async () => !(await root.json('daemon', 'status')).running, 'the daemon to end');
});

t.test('a log that cannot be written ends nothing', async (t) => {
  const root = await rootWithData();
  const broken = await addPackage(root, { name: 'broken' });
  writeFileSync(root.image(broken.fullName), 'damaged');
  root.prefix = ['sh', '-c', 'exec "$@" 2>/dev/full', 'sh'];
  const { child, at } = await root.serve(t, ['mount']);
  const daemon = childOf(child.pid);
  hasFields(t, await cat(`${at}/${broken.fullName}/bin/broken`), { stderr: /Input\/output error/ });
  hasFields(t, await cat(`${root.folder}/out/share/data`), { stdout: 'data\n' });
  t.equal(childOf(child.pid), daemon);
});

t.test('a listing gives each entry that stays once, whatever changes meanwhile', async (t) => {
  const commands = (prefix) => Array.from({ length: 1500 }, (_, index) => `${prefix}${index}`);
  const filesOf = (prefix) => Object.fromEntries(commands(prefix).map((name) => [`bin/${name}`, '']));
  const root = await rootWithData('leaving', filesOf('a'));
  await addPackage(root, { name: 'staying', files: filesOf('b') });
  await root.ok('install', 'staying');
  const { at } = await root.serve(t, ['mount']);
  const listing = opendirSync(`${at}/bin`, { bufferSize: 1 });
  const seen = [listing.readSync().name];
  await root.ok('remove', 'leaving');
  for (let entry; (entry = listing.readSync()); ) seen.push(entry.name);
  listing.closeSync();
  t.strictSame(
    seen.filter((name) => name.startsWith('b')),
    commands('b').sort(),
  );
});

t.test('a read may be larger than the block cache', async (t) => {
  const content = noise(9_000_000);
  const root = new TestRoot();
  const { fullName } = await addPackage(root, { name: 'large', files: { 'out/data': content } });
  const tree = new Tree(root, { report: silent });
  const parts = await whenReady(() => readAnySize(descend(tree.top, `${fullName}/out/data`), 5, 16 * 2 ** 20));
  t.ok(Buffer.concat(parts).equals(content.subarray(5)));
});

t.test('a request that waits for a mirror ends at a signal, and outlives a daemon', async (t) => {
  const source = new TestRoot();
  const { fullName } = await addPackage(source, { name: 'far', files: { 'out/data': 'far\n' } });
  const { folder, key } = await source.mirror();
  const stalled = [];
  const server = await serveFolder(t, folder, ({ path }) => path.endsWith('.chunks') && stalled.push(path));
  const { child, at } = await new TestRoot().serve(t, ['mount', '--lazy', '--repo', server.url, '--key', key], {
    env: { ROPKG_TIMEOUT: '600' },
  });
  const doomed = start(['cat', `${at}/${fullName}/out/data`]);
  await eventually(() => stalled.length > 0, 'the request');
  t.equal((await doomed.stop('SIGTERM')).signal, 'SIGTERM');
  const patient = start(['cat', `${at}/${fullName}/out/data`]);
  await eventually(
    () => readFileSync(`/proc/${patient.child.pid}/wchan`, 'utf8').includes('request_wait'),
    'the second reader',
  );
  server.fault = undefined;
  await killDaemon(child.pid);
  hasFields(t, await patient.finished, { status: 0, stdout: 'far\n' });
});

t.test('unused views are dropped, and one user can hold only so many', async (t) => {
  const root = await rootWithData();
  const { at } = await root.serve(t, ['mount']);
  const view = `${at}/.view/${rootId(root)}/folder=p$n/${root.folder.split('/').at(-1)}/@/system`;
  const asOther = (script) =>
    execute(['setpriv', '--reuid=4242', '--regid=4242', '--clear-groups', 'bash', '-c', script], {
      env: { LC_ALL: 'C' },
    });
  hasFields(t, await asOther(`for n in {1..1000}; do [ -d ${view}/usr ] || exit; done`), { status: 0 });
  hasFields(t, await asOther(`for n in {1..300}; do exec {fd}<${view} || exit; done`), {
    stderr: /Disk quota exceeded/,
  });
  t.ok(statSync(view.replace('$n', 'root')).isDirectory());
  await eventually(async () => (await asOther(`n=later; [ -d ${view} ]`)).status === 0, 'the quota to be free again');
});

t.test('the supervisor shows no password, and still has it for the next daemon', async (t) => {
  const source = await rootWithData();
  const { folder, key } = await source.mirror();
  const server = await serveFolder(t, folder);
  const url = server.url.replace('//', '//deploy:s3cret@');
  const { child, at } = await new TestRoot().serve(t, ['mount', '--lazy', '--repo', url, '--key', key]);
  t.notMatch(readFileSync(`/proc/${child.pid}/cmdline`, 'utf8'), /s3cret/);
  server.log.length = 0;
  await killDaemon(child.pid);
  hasFields(t, await cat(`${at}/bin/one`), { stdout: 'one' });
  t.equal(server.log[0].headers.authorization, `Basic ${btoa('deploy:s3cret')}`);
});
