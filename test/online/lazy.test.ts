import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { partialPath } from '../../store/partials';
import { hasFields } from '../support/assert';
import { eventually, execute, fails, scratch, TestRoot } from '../support/cli';
import { childOf } from '../support/daemons';
import { userRoot } from '../support/namespaces';
import { addPackage, noise } from '../support/packages';
import { imageBytes, serveFolder } from '../support/server';
import '../support/trixie';

const MB = 1024 * 1024;
const FILES = {
  'bin/tool': '#!/bin/sh\necho tool\n',
  'out/a': noise(4 * MB, 1),
  'out/b': noise(4 * MB, 2),
  'out/c': noise(4 * MB, 3),
};

t.test('mount --lazy', async (t) => {
  const source = new TestRoot();
  const library = await addPackage(source, { name: 'library', files: { 'out/data': noise(MB, 4) } });
  const tool = await addPackage(source, { name: 'tool', files: FILES, needs: [library] });
  const { folder, key } = await source.mirror();

  async function mounted(t, fault = undefined, driver = 'kernel') {
    const root = new TestRoot();
    const server = await serveFolder(t, folder, fault);
    await root.ok('repo', 'add', 'main', server.url, '--key', key);
    const daemon = await root.serve(t, ['mount', '--lazy', '--driver', driver]);
    const read = (path) => readFile(join(root.mountPoint, tool.fullName, path));
    const has = async (path) => (await read(path)).equals(FILES[path]);
    return { root, server, daemon, read, has };
  }

  for (const driver of ['kernel', 'fuse-native']) {
    t.test(`${driver}: shows the repository at once, and fetches what is read`, async (t) => {
      const { root, server, has } = await mounted(t, undefined, driver);
      t.match((await execute(['ls', '-l', root.mountPoint])).stdout, tool.fullName);
      t.same(
        server.log.filter(({ path }) => path.startsWith('/pkg/')),
        [],
        'a listing fetches nothing of a package',
      );
      t.equal((await execute([join(root.mountPoint, 'bin/tool')])).stdout, 'tool\n');
      t.ok(await has('out/b'));
      t.ok(imageBytes(server) < 8 * MB, `${imageBytes(server)} bytes of 13 MB`);
      t.ok(server.log.length < 45, `${server.log.length} requests`);
      t.same(root.stored(), []);
    });
  }

  t.test('what was fetched stays, and install fetches only the rest', async (t) => {
    const { root, server, daemon, has } = await mounted(t);
    t.ok((await has('out/a')) && (await has('out/b')));
    await daemon.stop();
    await root.serve(t, ['mount', '--lazy']);
    server.log.length = 0;
    t.ok(await has('out/a'));
    t.equal(imageBytes(server), 0);
    await root.ok('install', 'tool');
    t.ok(imageBytes(server) < 5.5 * MB, `${imageBytes(server)} bytes`);
    t.same(readdirSync(root.partial), []);
    server.fault = ({ response }) => response.destroy();
    t.ok(await has('out/c'), 'the live mount now reads the store');
    t.equal(await root.ok('verify'), 'Verified 2 packages\n');
  });

  t.test('a wrong chunk is never served', async (t) => {
    const { server, daemon, read, has } = await mounted(t, ({ body, isImage }) => {
      if (isImage) body[6 * MB] ^= 1;
    });
    await t.rejects(read('out/b'), { code: 'EIO' });
    t.match(
      daemon.seen.stderr,
      /cannot fetch a part of tool-.*: the SHA-256 of its chunk at byte \d+ differs from the signed table/,
    );
    server.fault = undefined;
    t.ok(await has('out/b'), 'the right one is, once the mirror has it');
  });

  t.test('a wrong chunk table is refused', async (t) => {
    const { daemon, read } = await mounted(t, ({ body, path }) => {
      if (path.endsWith('.chunks')) body[30] ^= 1;
    });
    await t.rejects(read('out/a'), { code: 'EIO' });
    await eventually(() => daemon.seen.stderr.includes('\n'), 'the warning');
    t.match(daemon.seen.stderr, /cannot fetch the chunk table of tool-.*: its SHA-256 differs from the signed index/);
  });

  t.test('a chunk that was damaged on disk is fetched again', async (t) => {
    const { root, daemon, has } = await mounted(t);
    await has('out/a');
    await daemon.stop();
    writeFileSync(
      partialPath(root, tool.fullName, 'sparse'),
      readFileSync(partialPath(root, tool.fullName, 'sparse')).fill(7, MB, 2 * MB),
    );
    await root.serve(t, ['mount', '--lazy']);
    t.ok(await has('out/a'));
  });

  t.test('a server that ignores Range loses nothing', async (t) => {
    const { root, has } = await mounted(t, ({ request }) => void delete request.headers.range);
    t.same(await Promise.all([has('out/c'), has('out/a')]), [true, true]);
    await root.ok('install', 'tool');
    t.equal(await root.ok('verify'), 'Verified 2 packages\n');
  });

  t.test('a stalled fetch holds up no other file, and a kill in it loses nothing', async (t) => {
    let stalled = 0;
    const { root, server, daemon, has } = await mounted(t, ({ request, response, body, isImage }) => {
      const [first, last] =
        /(\d+)-(\d+)/
          .exec(request.headers.range ?? '')
          ?.slice(1)
          .map(Number) ?? [];
      if (!isImage || !(first > 9 * MB)) return false;
      const headers = { 'content-length': last + 1 - first, 'content-range': `bytes ${first}-${last}/${body.length}` };
      response.writeHead(206, headers).write(body.subarray(first, first + 1000));
      return ++stalled;
    });
    const reader = execute(['cat', join(root.mountPoint, tool.fullName, 'out/c')]);
    await eventually(() => stalled > 0, 'the stall');
    t.ok(await has('out/a'));
    const pid = childOf(daemon.child.pid);
    await daemon.stop('SIGKILL');
    process.kill(pid, 'SIGKILL');
    t.equal((await reader).status, 1);
    server.fault = undefined;
    await root.serve(t, ['mount', '--lazy']);
    server.log.length = 0;
    t.ok(await has('out/a'));
    t.equal(imageBytes(server), 0);
    t.ok(await has('out/c'));
  });

  t.test('offline, what is there is served, and the rest gives EIO and a cause', async (t) => {
    const { root, server, daemon, read, has } = await mounted(t);
    await has('out/a');
    await daemon.stop();
    server.fault = ({ response }) => response.destroy();
    const again = await root.serve(t, ['mount', '--lazy']);
    t.ok(await has('out/a'));
    await t.rejects(read('out/c'), { code: 'EIO' });
    t.match(again.seen.stderr, /cannot fetch a part of tool-.*: the connection was cut/);
  });

  t.test('it needs a repository', async (t) => {
    fails(t, await new TestRoot().try(['mount', '--lazy']), /--lazy needs a repository, and none is set up/);
  });
});

t.test('run --lazy, as a user without root', async (t) => {
  const source = new TestRoot();
  await source.ok('import', 'jq', 'dash');
  const { folder, key } = await source.mirror(join(scratch(), 'mirror'));
  const root = await userRoot(t);
  const server = await serveFolder(t, folder);
  await root.ok('repo', 'add', 'main', server.url, '--key', key);

  fails(t, await root.try(['run', 'jq']), /no installed package provides it\n {2}hint: the package jq has it/);
  t.match(await root.ok('run', '--lazy', 'jq', '--version'), /^jq-1/);
  const { closureSize } = await source.json('info', 'jq');
  t.ok(imageBytes(server) < closureSize / 2, `${imageBytes(server)} of ${closureSize} bytes`);
  t.same(root.stored(), []);
  t.equal(await root.ok('run', '--lazy', '--pure', '-p', 'jq', '-p', 'dash', 'sh', '-c', 'jq -n 1; jq -n 2'), '1\n2\n');
  fails(
    t,
    await root.try(['run', '--lazy', 'nothing-here']),
    /cannot run nothing-here: no installed package provides it/,
  );

  server.fault = ({ response }) => response.destroy();
  const offline = await root.try(['run', '--lazy', 'jq', '-n', '3']);
  hasFields(t, offline, { status: 0, stdout: '3\n', stderr: /going on with what was fetched before/ });
  const unread = `/usr/lib/${tripletOf(HOST_ARCH)}/gconv/IBM1399.so`;
  const unfetched = await root.try(['run', '--lazy', 'jq', '-n', '--rawfile', 'text', unread, '1']);
  t.match(unfetched.stderr, /cannot fetch a part of libc6-.*: the connection was cut/);
  hasFields(t, unfetched, { status: 2, stderr: /jq: .*IBM1399/ });

  await root.ok('gc');
  t.notOk(existsSync(root.partial) && readdirSync(root.partial).length > 0, 'gc drops what is not in use');
});

t.test('a lazy sandbox has the libraries that ldconfig would list, and fetches none for that', async (t) => {
  const source = new TestRoot();
  await source.ok('import', 'libc-bin', 'jq');
  const { folder, key } = await source.mirror();
  const root = new TestRoot();
  const server = await serveFolder(t, folder);
  await root.ok('repo', 'add', 'main', server.url, '--key', key);
  const command = ['run', '--lazy', '-p', 'libc-bin', '-p', 'jq', 'ldconfig', '-p'];
  const rows = (text) => text.replaceAll('=> /usr/', '=> /').match(/^\t.*/gm);
  const lazy = rows(await root.ok(...command));
  const real = rows(await source.ok(...command));
  t.match(lazy.join('\n'), /libjq\.so\.1 \(libc6.*\) => \/lib\/.*\/libjq\.so\.1/);
  // A library's further links are listed too.
  t.same(
    lazy.filter((row) => real.includes(row)),
    real,
    'in the same order, which the loader relies on',
  );
  const fetched = server.log.filter(({ path }) => /libonig.*squashfs/.test(path));
  t.ok(imageBytes({ log: fetched }) < (await source.json('info', 'libonig5')).size / 2);
});
