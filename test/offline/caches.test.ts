import { copyFileSync, existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { forgetIndexes, hasReadIndexes, newcomer, startCache } from '../support/cache-world';
import { eventually, fails, scratch, TestRoot } from '../support/cli';
import { Archive, projectText, recipeFiles } from '../support/lock-world';
import { writeTree } from '../support/release/inputs';
import { deadAddress, serveFolder } from '../support/server';
import { makeKeys } from '../support/signed-archive';

const PACKAGES = {
  lib: {},
  app: { Depends: 'lib' },
  'tool++': { Depends: 'lib' },
  exim: { Provides: 'mta' },
  postfix: { Provides: 'mta' },
  mailer: { Depends: 'mta' },
  broken: { files: { '../outside': 'x' } },
};

const keys = makeKeys(t, 'archive');
const archive = new Archive(keys, PACKAGES, 'trixie');
const NO_DEBIAN = { ROPKG_DEBIAN_MIRROR: '/nonexistent', ROPKG_DEBIAN_SECURITY: '/nonexistent' };

const warningsIn = ({ stderr }) => stderr.split('\n').filter((line) => line.includes('warning'));
const kindsIn = (log) => log.map((path) => /^\/(index|meta|pkg|debian)/.exec(path)[1]);
const imagesIn = (log) => log.flatMap((path) => /^\/pkg\/(.+)-amd64-.*squashfs$/.exec(path)?.[1] ?? []).sort();

function copyProject(from, to) {
  for (const name of ['ropkg.toml', 'ropkg.lock']) copyFileSync(join(from.folder, name), join(to.folder, name));
}

t.test('with a cache that offers the suite', async (t) => {
  const cache = await startCache(t, archive);
  const plain = newcomer(archive);
  await plain.ok('add app');
  t.beforeEach(() => {
    cache.fault = undefined;
    cache.log.length = 0;
  });

  await t.test(
    'add needs nothing of Debian, and from a warm cache makes three requests before the images',
    async (t) => {
      const first = newcomer(archive, { ...cache.env, ...NO_DEBIAN });
      t.equal((await first.ok('add app')).stderr, '');
      t.equal(first.lockText(), plain.lockText());
      cache.log.length = 0;
      const second = newcomer(archive, { ...cache.env, ...NO_DEBIAN });
      const { stderr } = await second.ok('add app --verbose');
      t.strictSame(kindsIn(cache.log), ['index', 'meta', 'meta', 'pkg', 'pkg']);
      t.notMatch(stderr, /Reading Debian's indexes/);
      t.equal(second.lockText(), plain.lockText());
    },
  );

  await t.test('install NAME/SUITE, import, run -p and build need nothing of Debian either', async (t) => {
    const who = newcomer(archive, { ...cache.env, ...NO_DEBIAN });
    await who.ok('install tool++/trixie');
    await who.ok('import mailer/trixie');
    t.strictSame(await who.root.listed(), ['exim 1.0', 'lib 1.0', 'mailer 1.0', 'tool++ 1.0']);
    t.equal((await who.ok('run -p dash -- sh')).stdout, 'done\n');
    writeTree(who.folder, {
      ...recipeFiles('hello', ['lib']),
      'ropkg.toml': projectText('trixie', [], { top: 'recipes = ["greet"]\n' }),
    });
    await who.ok('lock');
    t.match(who.lockText(), /greet-amd64-1\.0/);
    t.notOk(hasReadIndexes(who.root));
  });

  await t.test("a provider that the lock holds is kept, and a lock's packages are asked for", async (t) => {
    const author = newcomer(archive);
    await author.ok('add postfix');
    const teammate = newcomer(archive, { ...cache.env, ...NO_DEBIAN });
    copyProject(author, teammate);
    await teammate.ok('allow');
    for (const who of [author, teammate]) await who.ok('add mailer');
    t.strictSame(await teammate.versions(), ['mailer 1.0', 'postfix 1.0']);
    t.equal(teammate.lockText(), author.lockText());
    const wishes = cache.log.filter((path) => path.startsWith('/debian/')).join('\n');
    t.match(wishes, /name=mailer&held=postfix=1\.0&moving=mailer$/m);
    t.match(wishes, /name=postfix&version=1\.0&locked=postfix=1\.0$/m);
  });

  await t.test("an unknown name has the usual hint, and a broken package the server's error", async (t) => {
    const who = newcomer(archive, cache.env);
    const broken = await who.run('add broken');
    fails(t, broken, /cannot add broken: its archive holds the path .* \(says the cache http:.*ROPKG_CACHE_URL=none/s);
    t.notOk(hasReadIndexes(who.root));
    fails(t, await who.run('add mailr'), /cannot add mailr: there is no such package in Debian.*mailer/s);
    const cutOff = newcomer(archive, { ...cache.env, ROPKG_DEBIAN_MIRROR: await deadAddress() });
    fails(t, await cutOff.run('add mailr'), /trixie has no package mailr \(says the cache http:/);
  });

  await t.test('the client waits while the server converts, and while its queue is full', async (t) => {
    const statuses = [429, 202];
    cache.fault = ({ path, response }) =>
      path.startsWith('/debian/') &&
      statuses.length > 0 &&
      response.writeHead(statuses.shift(), { 'retry-after': 1, 'content-length': 0 }).end();
    const who = newcomer(archive, { ...cache.env, ...NO_DEBIAN });
    const result = await who.ok('add exim');
    t.strictSame(statuses, []);
    t.strictSame(warningsIn(result), []);
    t.match(result.stderr, /is busy; asking again in 1 s/);
  });

  const reply =
    (start, status, body = '', headers = {}) =>
    ({ path, response }) =>
      path.startsWith(start) && response.writeHead(status, { 'content-length': body.length, ...headers }).end(body);
  const stallImages = ({ path, response }) =>
    path.startsWith('/pkg/') && response.writeHead(200, { 'content-length': 4096 }).write('x'.repeat(1024)) !== null;
  const otherKey = await new TestRoot().key();
  const brief = { ROPKG_CACHE_TIMEOUT: '' };
  const faults = {
    'is down': [/the connection was refused/, undefined, { ROPKG_CACHE_URL: await deadAddress() }],
    hangs: [/the server stalled for 1\.8 s/, () => true, brief],
    'asks for a long wait': [/answered 503/, reply('/', 503, '', { 'retry-after': 5 })],
    'has another key': [/key/, undefined, { ROPKG_CACHE_KEY: otherKey }],
    'lacks a list': [/the mirror does not have it/, reply('/meta/', 404)],
    'sends wrong images': [/SHA-256|shorter|bytes/, reply('/pkg/', 200, 'x'.repeat(4096))],
    'stalls within an image': [/the server stalled for 1\.8 s/, stallImages, brief],
  };
  for (const [name, [reason, fault, env]] of Object.entries(faults))
    await t.test(`one that ${name} gives one warning, and is asked nothing twice`, async (t) => {
      cache.fault = fault;
      const who = newcomer(archive, { ...cache.env, ...env });
      const warnings = warningsIn(await who.ok('add app'));
      hasFields(t, warnings, [new RegExp(`going on without the cache http://127.*(${reason.source})`)]);
      t.strictSame(cache.log, [...new Set(cache.log)]);
      t.equal(who.lockText(), plain.lockText());
    });

  await t.test('an answer that the signed index does not bear out is not believed', async (t) => {
    const [fullName] = /app-amd64-[^"]+/.exec(plain.lockText());
    for (const [fault, reason] of [
      [reply('/debian/', 200, JSON.stringify({ fullName })), /its index lacks what it says that it has made/],
      [reply('/debian/', 404, '<html>'), /the server answered 404/],
    ]) {
      cache.fault = fault;
      const who = newcomer(archive, cache.env);
      hasFields(t, warningsIn(await who.ok('add base-files')), [reason]);
      t.strictSame(await who.versions(), ['base-files 1.0']);
    }
  });

  await t.test('under other sources it still serves the images whose inputs match', async (t) => {
    const who = newcomer(archive, cache.env);
    writeTree(who.folder, { 'own.list': `deb [trusted=yes] file:${archive.env.ROPKG_DEBIAN_MIRROR} trixie main\n` });
    await who.ok('add app base-passwd --sources own.list');
    t.strictSame(imagesIn(cache.log), ['app', 'lib']);
    t.strictSame(await who.versions(), ['app 1.0', 'base-passwd 1.0', 'lib 1.0']);
  });
});

t.test('update is not held back by a cache that is behind', async (t) => {
  const changing = new Archive(keys, PACKAGES, 'trixie');
  const cache = await startCache(t, changing);
  const who = newcomer(changing, cache.env);
  await who.ok('add app');
  t.strictSame(warningsIn(await who.ok('update --project')), []);
  t.notOk(hasReadIndexes(who.root), 'the Release files are enough to see that the cache is current');

  const cutOff = newcomer(changing, { ...cache.env, ...NO_DEBIAN });
  copyProject(who, cutOff);
  hasFields(t, warningsIn(await cutOff.ok('update --project')), [
    /going on with trixie as of .* which may be out of date/,
  ]);

  changing.publish({ lib: { Version: '1.1' } });
  hasFields(t, warningsIn(await who.ok('update --project')), [/has trixie as of .* UTC, and Debian's archive differs/]);
  t.strictSame(await who.versions(), ['app 1.0', 'lib 1.1']);

  await who.ok('add tool++');
  t.strictSame(await who.versions(), ['app 1.0', 'lib 1.1', 'tool++ 1.0'], 'nor does it take a later add back');

  hasFields(t, warningsIn(await who.ok('import tool++/trixie')), [/Debian's archive differs/]);
  t.strictSame(await who.root.listed(), ['lib 1.1', 'tool++ 1.0'], 'not even where no lock holds the version');

  await cache.restart();
  const late = newcomer(changing, { ...cache.env, ...NO_DEBIAN });
  copyProject(cutOff, late);
  await late.ok('allow');
  await late.ok('add exim');
  t.strictSame(await late.versions(), ['app 1.0', 'exim 1.0', 'lib 1.0'], 'it serves a lock that Debian cannot');
});

t.test('a version that the lock holds stays beside a security update, with no index read', async (t) => {
  const changing = new Archive(keys, PACKAGES, 'trixie');
  const plain = newcomer(changing);
  await plain.ok('add app');
  changing.publish({ lib: { Version: '1.1' } }, 'trixie-security');
  const cache = await startCache(t, changing);
  const who = newcomer(changing, { ...cache.env, ...NO_DEBIAN });
  copyProject(plain, who);
  forgetIndexes(plain.root);
  for (const each of [plain, who]) await each.ok('add tool++');
  t.strictSame(await who.versions(), ['app 1.0', 'lib 1.0', 'tool++ 1.0']);
  t.equal(who.lockText(), plain.lockText());
});

t.test('an update of one name keeps a file that only the cache still has', async (t) => {
  const changing = new Archive(keys, PACKAGES, 'trixie');
  const cache = await startCache(t, changing);
  const who = newcomer(changing, cache.env);
  await who.ok('add app');
  changing.publish({ lib: { Version: '1.1' }, app: { Version: '2.0' } });
  await cache.restart();
  t.equal((await who.ok('update --project app')).stderr, '');
  t.strictSame(await who.versions(), ['app 2.0', 'lib 1.0']);
});

t.test('a folder serves what was converted ahead of time, until its index expires', async (t) => {
  const publisher = newcomer(archive);
  const folder = join(scratch(), 'cache');
  await publisher.ok(`mirror ${folder} --debian trixie app`);
  const env = { ROPKG_CACHE_URL: folder, ROPKG_CACHE_KEY: await publisher.root.key() };
  const who = newcomer(archive, env);
  t.equal((await who.ok('add app=1')).stderr, '');
  t.notOk(hasReadIndexes(who.root));
  t.strictSame(warningsIn(await who.ok('add tool++')), []);
  t.strictSame(await who.versions(), ['app 1.0', 'lib 1.0', 'tool++ 1.0']);

  await publisher.ok(`mirror ${folder} --debian trixie exim --expires 1s`);
  const { expires } = JSON.parse(readFileSync(join(folder, 'index'), 'utf8').split('\n')[4]);
  await eventually(() => Date.now() > Date.parse(expires), 'the expiry');
  hasFields(t, warningsIn(await who.ok('add exim')), [/going on without the cache .*: its index expired on/]);
});

t.test('a listed repository serves the images that it has, if it is signed', async (t) => {
  const publisher = newcomer(archive);
  await publisher.ok('import lib/trixie');
  const { folder, key } = await publisher.root.mirror();
  const server = await serveFolder(t, folder);
  for (const [trust, images] of [
    [`key = "${key}"`, ['lib']],
    ['allow-unsigned = true', []],
  ]) {
    const who = newcomer(archive, { ROPKG_CACHE_TIMEOUT: '60' });
    const end = `\n[repositories.team]\nurls = ["${server.url}"]\n${trust}\n`;
    writeTree(who.folder, { 'ropkg.toml': projectText('trixie', ['app'], { end }) });
    server.log.length = 0;
    await who.ok('update --project');
    t.strictSame(imagesIn(server.log.map(({ path }) => path)), images);
    t.strictSame(await who.versions(), ['app 1.0', 'lib 1.0']);
  }
});

t.test('cache add, list and remove', async (t) => {
  const tokenFile = join(scratch(), 'token');
  writeFileSync(tokenFile, 'secret\n');
  const cache = await startCache(t, archive, '--token-file', tokenFile);
  const { url, key } = cache;
  const who = newcomer(archive, {
    ...NO_DEBIAN,
    ROPKG_CACHE_URL: '',
    ROPKG_CACHE_TIMEOUT: '60',
    XDG_DATA_HOME: scratch(),
  });
  const file = join(who.root.config, 'caches.json');
  const doctor = async () =>
    JSON.parse((await who.run('doctor --json')).stdout).find(({ check }) => check === 'caches');

  fails(t, await who.run(`cache add ${url}`), /a cache needs its public key/, 2);
  fails(t, await who.run(`cache add s3://bucket --key ${key}`), /is not an http, https or file URL/);
  await who.ok(`cache add ${url} --key ${key} --dry-run`);
  t.notOk(existsSync(file));

  hasFields(t, warningsIn(await who.ok(`cache add ${url} --key ${key}`)), [/cannot use the cache .* answered 401/]);
  hasFields(t, await doctor(), { ok: false, detail: /answered 401/ });

  const added = await who.ok(`cache add ${url}/ --key ${key} --token-file ${tokenFile}`);
  t.match(added.stderr, /offers trixie \(main\) for amd64, on demand/);
  t.strictSame(await who.json('cache list'), [{ url: `${url}/`, key, from: file }]);
  hasFields(t, await doctor(), { ok: true, detail: /offers trixie/ });
  await who.ok('add app');
  for (const name of ['ropkg.toml', 'ropkg.lock']) t.notMatch(readFileSync(join(who.folder, name), 'utf8'), /127\.0/);

  rmSync(tokenFile);
  t.match((await who.run('add exim')).stderr, /going on without the cache .*token/);
  await who.ok(`cache add ${url.replace('//', '//me:secret@')} --key ${key}`);
  t.notMatch(readFileSync(file, 'utf8'), /secret/);
  t.equal(statSync(join(who.root.config, 'credentials.json')).mode & 0o777, 0o600);
  await who.ok('add exim');

  const list = (env) => who.root.try(['cache', 'list'], { env });
  t.equal((await list({ ROPKG_CACHE_URL: 'none' })).stdout, '');
  fails(t, await list({ ROPKG_CACHE_URL: url }), /ROPKG_CACHE_KEY is not set/, 2);

  await who.ok(`cache remove ${url}`);
  t.strictSame(await who.json('cache list'), []);
  t.notOk(existsSync(join(who.root.config, 'credentials.json')));
  fails(t, await who.run(`cache remove ${url}`), /this root has no cache http:/);

  const job = newcomer(archive, { ...NO_DEBIAN, ...cache.env, ROPKG_CACHE_TOKEN: 'secret' });
  t.equal((await job.ok('add app')).stderr, '');
});
