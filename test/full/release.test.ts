/** Each release is built from git, and its client installs from what this version publishes. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, request as forward } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { eventually, scratch, TestRoot, tool } from '../support/cli';
import { Archive } from '../support/lock-world';
import { rootWith, startMirror } from '../support/on-demand';
import { releases } from '../support/release/fixtures';
import { program, writeArchive } from '../support/release/inputs';
import { makeKeys } from '../support/signed-archive';

const MB = 2 ** 20;
const DATA = randomBytes(8 * MB);

const toolPackage = (Version) => ({
  Package: 'tool',
  Version,
  Depends: 'tool-data',
  files: { 'usr/bin/tool': program(`tool ${Version}`), 'usr/share/tool/data': DATA },
});

/** A static server that knows nothing of ropkg. */
const fromFolder = (folder) => (request, response) => {
  const body = readFileSync(join(folder, decodeURIComponent(request.url)));
  const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
  const part = body.subarray(Number(first ?? 0), last ? Number(last) + 1 : undefined);
  const range = first && { 'content-range': `bytes ${first}-${Number(first) + part.length - 1}/${body.length}` };
  response.writeHead(first ? 206 : 200, { 'content-length': part.length, ...range }).end(part);
};

const fromServer = (url) => (request, response) =>
  forward(url + request.url, { headers: request.headers }, (reply) =>
    reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
  ).end();

/** `sentDuring` gives the bytes that the server sent while a step ran. */
async function listen(t, handler) {
  const server = createServer(handler);
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const sent = () => sockets.reduce((sum, socket) => sum + socket.bytesWritten, 0);
  const sentDuring = async (step) => {
    const before = sent();
    await step();
    return sent() - before;
  };
  return { url: `http://127.0.0.1:${server.address().port}`, sentDuring };
}

const buildRelease = (commit) =>
  tool(['env', '-u', 'NODE_OPTIONS', 'sh', ownFile('scripts/build-release.sh'), commit]).trim();

const identities = async (root) => (await root.json('list')).map(({ fullName, sha256 }) => `${fullName} ${sha256}`);

for (const { commit } of releases()) {
  for (const verb of ['mirror', 'export', 'repo publish']) {
    t.test(`${commit} as a client of ${verb}`, async (t) => {
      const home = buildRelease(commit);
      const publisher = new TestRoot();
      const folder = join(scratch(), 'mirror');
      const data = { Package: 'tool-data', files: { 'usr/share/tool-data/motto': 'be kind\n' } };
      publisher.env = writeArchive(scratch(), [toolPackage('1.0'), toolPackage('2.0'), data]);
      const publish = async (...args) => {
        await publisher.ok(...args);
        if (verb === 'mirror') await publisher.ok('mirror', folder, '--compact');
        if (verb === 'repo publish') await publisher.ok('repo', 'publish', folder, 'tool', '--compact');
      };
      const key = await publisher.key();
      await publish('import', 'tool=1.0');
      const exported =
        verb === 'export' && (await publisher.serve(t, ['export', '--compact', '--listen', '127.0.0.1:0']));
      const { url, sentDuring } = await listen(t, exported ? fromServer(exported.at) : fromFolder(folder));
      const newClient = async () => {
        const root = new TestRoot();
        root.program = join(home, 'bin/ropkg');
        await root.ok('repo', 'add', 'team', url, '--key', key);
        return root;
      };

      const client = await newClient();
      // Without --repo, a later release looks in the host's Debian archive too.
      const only = ['--repo', url, '--key', key];
      const names = async (...args) => (await client.json(...args, ...only)).map(({ name }) => name);
      t.strictSame(await names('search', 'tool'), ['tool', 'tool-data']);
      t.strictSame(await names('provides', '/usr/share/tool-data/motto'), ['tool-data']);
      t.ok((await sentDuring(() => client.ok('install', 'tool'))) > 8 * MB, 'a first install fetches whole images');
      t.strictSame(await identities(client), await identities(publisher));
      t.equal(await client.ok('run', 'tool'), 'tool 1.0\n');

      await publish('import', 'tool=2.0');
      t.ok((await sentDuring(() => client.ok('update'))) < MB, 'an update fetches a delta');
      t.strictSame(await identities(client), await identities(publisher));
      t.equal(await client.ok('run', 'tool'), 'tool 2.0\n');
      t.match(await client.json('verify'), { ok: true, checked: 3 });

      const lazy = await newClient();
      const run = async () => t.equal(await lazy.ok('run', '--lazy', 'tool'), 'tool 2.0\n');
      t.ok((await sentDuring(run)) < 4 * MB, 'a lazy run fetches a part');

      const copy = join(scratch(), 'copy');
      await lazy.ok('mirror', copy, '--from', url, '--key', key);
      await lazy.ok('install', '--repo', copy, '--key', key, 'tool');
      t.strictSame(await identities(lazy), await identities(publisher), 'it copies the repository');

      if (exported) return;
      await publish('key', '--rotate');
      const late = await newClient();
      await late.ok('install', 'tool');
      t.strictSame(await identities(late), await identities(publisher), 'it follows a new key');
    });
  }
}

/** An archive in which the release gives `app` a closure with adduser, and today's import does not. */
function archiveWith(...more) {
  const postinst = { content: '#!/bin/sh\nadduser --system app\n', mode: 0o755 };
  const files = { 'usr/bin/app': program('app'), 'DEBIAN/postinst': postinst };
  const app = { Package: 'app', Depends: 'adduser, lib', files };
  return [app, { Package: 'adduser' }, { Package: 'lib' }, { Package: 'base', Essential: 'yes' }, ...more];
}

for (const { commit } of releases()) {
  t.test(`what ${commit} imported and locked`, async (t) => {
    const home = buildRelease(commit);
    const old = new TestRoot();
    const archive = scratch();
    const cwd = scratch();
    const mirror = join(scratch(), 'mirror');
    const file = join(cwd, 'ropkg.toml');
    const lock = join(cwd, 'ropkg.lock');
    Object.assign(old, { program: join(home, 'bin/ropkg'), env: writeArchive(archive, archiveWith()) });
    writeFileSync(file, 'debian = ["app"]\n');
    await old.ok('apply', file);
    await old.ok('mirror', mirror);
    const released = await identities(old);
    const text = readFileSync(lock, 'utf8');
    const stored = old.stored();
    // Only the first release imports a tool that just the scripts use.
    t.strictSame(await old.listed(), [...(commit === '73a9dae' ? ['adduser 1.0'] : []), 'app 1.0', 'lib 1.0']);
    const env = writeArchive(scratch(), []);
    const newer = writeArchive(scratch(), archiveWith({ Package: 'lib', Version: '2.0' }));
    const runsIn = async (root) =>
      hasFields(t, await root.try(['run', '--locked', 'app'], { cwd }), { status: 0, stdout: 'app\n' });

    const upgraded = Object.assign(new TestRoot(old.path), { env: newer });
    await upgraded.ok('apply', '--locked', file);
    await runsIn(upgraded);
    t.strictSame([await identities(upgraded), upgraded.stored()], [released, stored], 'its store stays as it is');

    const client = Object.assign(new TestRoot(), { env });
    const repository = `[repositories.team]\nurls = ["${mirror}"]\nkey = "${await old.key()}"\n`;
    writeFileSync(file, repository, { flag: 'a' });
    await client.ok('apply', '--locked', file);
    t.strictSame(await identities(client), released, 'a repository gives the same images');
    writeFileSync(file, 'debian = ["app"]\n');

    const fresh = Object.assign(new TestRoot(), { env: newer });
    const { stderr } = await fresh.try(['apply', '--locked', file]);
    t.equal(stderr.match(/the locked Debian versions of app/g)?.length, 1, stderr);
    t.strictSame(await fresh.listed(), ['app 1.0', 'lib 1.0'], 'else the same versions are imported');
    await runsIn(fresh);
    await fresh.ok('apply', file);
    t.equal(readFileSync(lock, 'utf8'), text);

    rmSync(lock);
    const author = Object.assign(new TestRoot(), { env: newer });
    await author.ok('apply', file);
    const reader = Object.assign(new TestRoot(author.path), { program: old.program, env: newer });
    await reader.ok('apply', '--locked', file);
    t.strictSame(await identities(reader), await identities(author), "it reads today's lock and manifests");
  });
}

const keys = makeKeys(t, 'archive');

for (const { commit } of releases()) {
  for (const verb of ['mirror', 'export']) {
    t.test(`${commit} as a client of ${verb} --debian`, async (t) => {
      const home = buildRelease(commit);
      const toolSpec = (Version) => ({
        Version,
        Depends: 'lib',
        files: { 'usr/bin/tool': program(`tool ${Version}`) },
      });
      const archive = new Archive(keys, { lib: {}, tool: toolSpec('1.0') });
      const publisher = rootWith(archive.env);
      const folder = join(scratch(), 'mirror');
      const mirror = verb === 'export' && (await startMirror(t, publisher, 'sid', '--refresh', '1s'));
      const convert = (version) =>
        mirror
          ? eventually(async () => (await mirror.ask('tool')).fullName?.includes(`-${version}-`), `tool ${version}`)
          : publisher.ok('mirror', folder, '--debian', 'sid', 'tool');
      await convert('1.0');
      const client = new TestRoot();
      client.program = join(home, 'bin/ropkg');
      const url = mirror ? mirror.at : (await listen(t, fromFolder(folder))).url;
      await client.ok('repo', 'add', 'team', url, '--key', await publisher.key());
      await client.ok('install', 'tool');
      t.equal(await client.ok('run', 'tool'), 'tool 1.0\n');

      archive.publish({ tool: toolSpec('2.0') });
      await convert('2.0');
      await client.ok('update');
      t.strictSame(await client.listed(), ['lib 1.0', 'tool 2.0']);
      t.equal(await client.ok('run', 'tool'), 'tool 2.0\n');
    });
  }
}
