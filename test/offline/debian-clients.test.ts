/** One suite for both of Debian's clients: the host's apt, and ropkg's own. Each test runs once with each. */
import { cpSync, existsSync, readFileSync, renameSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { sourcesClient } from '../../debian/archive/choose';
import { FileGoneError } from '../../debian/archive/client';
import { AptIndex } from '../../debian/index/apt-index';
import { withContents } from '../../debian/index/contents';
import { HOST_ARCH } from '../../store/names';
import { writeIndexes } from '../support/apt-sources';
import { execute, scratch } from '../support/cli';
import { serveFolder } from '../support/server';
import { changeFile, makeKeys, writeSuite } from '../support/signed-archive';

t.jobs = 4;

const HOUR = 3_600_000;
const PACKAGES = `main/binary-${HOST_ARCH}/Packages.xz`;
const CONTENTS = `main/Contents-${HOST_ARCH}.gz`;
const APP = { name: 'app', Version: '1+b1', Provides: 'mailer', files: { 'usr/bin/launcher': 'text' } };
const keys = makeKeys(t, 'archive', 'other');
const inHours = (hours) => new Date(Date.now() + hours * HOUR).toUTCString();
const asBucket = ({ response, body }) => !body && response.writeHead(403, { 'content-length': 0 }).end();
const flipLastByte = (text) => `${text.slice(0, -1)}${text.endsWith('x') ? 'y' : 'x'}`;

/** A host that has no apt in its PATH gets ropkg's own client. */
function clientFor(kind, text) {
  const file = join(scratch(), 'test.list');
  writeFileSync(file, `${text}\n`);
  const { PATH } = process.env;
  if (kind === 'direct') process.env.PATH = '';
  try {
    return sourcesClient(scratch(), HOST_ARCH, file);
  } finally {
    process.env.PATH = PATH;
  }
}

function forBothClients(title, test) {
  for (const kind of ['apt', 'direct']) t.test(`${kind}: ${title}`, (t) => test(t, kind));
}

/** A signed archive on a server, and a client for it. */
async function servedArchive(t, kind, { fault = undefined, login = '', suites = 'sid', ...options } = {}) {
  const mirror = scratch();
  const folder = writeSuite(mirror, 'sid', { main: [APP] }, { keys, ...options });
  const server = await serveFolder(t, mirror, fault);
  const address = server.url.replace('://', `://${login}`);
  // The host's apt may have been told to ignore dates.
  const checks = `signed-by=${keys.keyring('archive')} check-date=yes check-valid-until=yes`;
  const lines = suites.split(' ').map((suite) => `deb [${checks}] ${address} ${suite} main`);
  return { mirror, folder, server, client: clientFor(kind, lines.join('\n')) };
}

async function open(t, client, options = {}) {
  const index = await AptIndex.open(client, { refresh: true, strict: true, report() {}, ...options });
  t.teardown(() => index.close());
  return index;
}

const versions = (index, name) => index.named(name).map(({ version }) => version);

/** The packages that have the file, or the code of the error that kept Contents from being read. */
async function ownersOf(client, path) {
  let lack: string | undefined;
  const onLack = (cause) => {
    lack = cause?.code ?? 'no Contents';
  };
  const files = await withContents(client, { report() {}, onLack }, (contents) => contents?.files(path));
  return lack ?? files.map(({ name }) => name);
}

async function fetchDeb(client, { location, size, sha256 }) {
  const path = join(scratch(), 'a.deb');
  await client.fetch([{ uri: location, path, size, sha256 }]);
  return path;
}

forBothClients('packages, files and downloads of a signed archive', async (t, kind) => {
  const { client, server } = await servedArchive(t, kind);
  t.equal(await client.hasSources(), true);
  const index = await open(t, client);
  const [list, ...others] = await client.indexFiles();
  t.strictSame(others, []);
  t.strictSame(
    { ...list, path: existsSync(list.path), release: /^Codename: sid$/m.test(readFileSync(list.release, 'utf8')) },
    {
      path: true,
      uri: `${server.url}/dists/sid/main/binary-${HOST_ARCH}/Packages`,
      base: `${server.url}/`,
      suite: `${server.url}/dists/sid/`,
      component: 'main',
      release: true,
      manual: false,
      upgrades: false,
    },
  );
  const [deb] = index.providing('mailer');
  t.equal(sha256(readFileSync(await fetchDeb(client, deb))), deb.sha256);
  t.strictSame(await ownersOf(client, 'launcher'), ['app']);
  t.strictSame(new Set(server.log.map(({ headers }) => /APT/.test(headers['user-agent']))), new Set([kind === 'apt']));
  t.equal((await client.readPreferences()).priorities, null, "the host's pins are not for these sources");
  t.equal(await client.hostListsHave('bash', Number.POSITIVE_INFINITY), false, "nor are the host's lists");
});

forBothClients('a proxy must revalidate what can change, and may keep packages', async (t, kind) => {
  const { client, server } = await servedArchive(t, kind);
  await fetchDeb(client, (await open(t, client)).named('app')[0]);
  await ownersOf(client, 'launcher');
  const revalidated = server.log.map(({ path, headers }) => [
    path.split('/').at(-1),
    /no-cache|max-age=0/.test(headers['cache-control'] ?? ''),
  ]);
  t.strictSame(Object.fromEntries(revalidated), {
    InRelease: true,
    'Packages.xz': true,
    [`app_1+b1_${HOST_ARCH}.deb`]: false,
    [`Contents-${HOST_ARCH}.gz`]: true,
  });
});

const REFUSALS = {
  'an unknown key': { code: 'signature', signers: ['other'] },
  'an altered text': {
    code: 'signature',
    harm: (folder) => changeFile(join(folder, 'InRelease'), (text) => text.replace('Codename', 'Label: x\nCodename')),
  },
  'no signature': { code: 'signature', harm: (folder) => rmSync(join(folder, 'InRelease')) },
  'an expired Release file': { code: 'expired', fields: { Date: inHours(-48), 'Valid-Until': inHours(-24) } },
  'a Release file from the future': { code: 'expired', fields: { Date: inHours(24) } },
  'an altered index': { code: 'damaged', harm: (folder) => changeFile(join(folder, PACKAGES), flipLastByte) },
  'a source that wants a login': { code: 'network', fault: ({ response }) => response.writeHead(401).end('no') },
  'a missing suite': { code: 'not-found', harm: (folder) => rmSync(folder, { recursive: true }) },
};
for (const [title, { code, harm, ...options }] of Object.entries(REFUSALS))
  forBothClients(`${title} is refused`, async (t, kind) => {
    const { client, folder } = await servedArchive(t, kind, options);
    harm?.(folder);
    await t.rejects(open(t, client, { impatient: true }), { code });
    t.strictSame(await client.indexFiles(), []);
  });

forBothClients('a download that is altered or gone is told apart', async (t, kind) => {
  const { client, mirror, folder } = await servedArchive(t, kind);
  const [deb] = (await open(t, client)).named('app');
  const file = join(mirror, `pool/sid/main/app_1+b1_${HOST_ARCH}.deb`);
  changeFile(file, flipLastByte);
  await t.rejects(fetchDeb(client, deb), { code: 'damaged' });
  rmSync(file);
  t.type(await fetchDeb(client, deb).catch((error) => error), FileGoneError);
  changeFile(join(folder, CONTENTS), flipLastByte);
  t.equal(await ownersOf(client, 'launcher'), 'damaged');
});

forBothClients('one broken source leaves the others, and backports yield', async (t, kind) => {
  const { client, mirror } = await servedArchive(t, kind, { suites: 'sid back absent' });
  writeSuite(mirror, 'back', { main: [{ name: 'app', Version: '2' }] }, { keys, fields: { NotAutomatic: 'yes' } });
  const events = [];
  const index = await open(t, client, { strict: false, report: (event) => events.push(event) });
  t.strictSame(versions(index, 'app'), ['1+b1', '2']);
  t.match(events.find(({ type }) => type === 'warning').message, /^going on with the indexes at hand: .*absent/);
});

forBothClients('Contents is found after the archive has moved on', async (t, kind) => {
  const { client, mirror } = await servedArchive(t, kind, { fields: { Date: inHours(-2) } });
  await open(t, client);
  writeSuite(mirror, 'sid', { main: [{ name: 'heir', files: APP.files }] }, { keys });
  const anHourAgo = new Date(Date.now() - HOUR);
  utimesSync(join(client.folder, 'stamp'), anHourAgo, anHourAgo);
  t.strictSame(await ownersOf(client, 'launcher'), ['heir']);
  t.strictSame(versions(await open(t, client, { refresh: false }), 'heir'), ['1.0']);
});

forBothClients('a list that was cut short is fetched again', async (t, kind) => {
  const { client } = await servedArchive(t, kind);
  await open(t, client);
  writeFileSync((await client.indexFiles())[0].path, 'Package: ap');
  t.strictSame(versions(await open(t, client, { refresh: false }), 'app'), ['1+b1']);
});

forBothClients('indexes are fetched by their hash', async (t, kind) => {
  const { client, folder } = await servedArchive(t, kind, { fields: { 'Acquire-By-Hash': 'yes' } });
  for (const name of [PACKAGES, CONTENTS]) {
    const path = join(folder, name);
    cpSync(path, join(dirname(path), 'by-hash/SHA256', sha256(readFileSync(path))));
    writeFileSync(path, 'a later one');
  }
  t.strictSame(versions(await open(t, client), 'app'), ['1+b1']);
  t.strictSame(await ownersOf(client, 'launcher'), ['app']);
});

forBothClients('a bucket answers 403 for the hashes that it lacks', async (t, kind) => {
  const { client, folder } = await servedArchive(t, kind, { fault: asBucket, fields: { 'Acquire-By-Hash': 'yes' } });
  renameSync(join(folder, PACKAGES), join(folder, 'away'));
  await t.rejects(open(t, client), { code: 'network', message: /403/ }, 'a refusal of every name is reported');
  renameSync(join(folder, 'away'), join(folder, PACKAGES));
  t.strictSame(versions(await open(t, client), 'app'), ['1+b1']);
  t.strictSame(await ownersOf(client, 'launcher'), ['app']);
});

t.test("ropkg's own client also takes 403 for a missing InRelease, which apt does not", async (t) => {
  const { client, folder } = await servedArchive(t, 'direct', { fault: asBucket });
  rmSync(join(folder, 'InRelease'));
  await t.rejects(open(t, client), { code: 'signature', message: /it is not signed/ });
  keys.gpg('-u', 'archive', '--armor', '-o', join(folder, 'Release.gpg'), '--detach-sign', join(folder, 'Release'));
  t.strictSame(versions(await open(t, client), 'app'), ['1+b1']);
});

forBothClients('a busy server is asked again', async (t, kind) => {
  const fault = ({ response, path, count }) =>
    count === 1 && /InRelease|deb$/.test(path) && response.writeHead(429, { 'retry-after': 1 }).end('busy');
  const { client } = await servedArchive(t, kind, { fault });
  const [deb] = (await open(t, client)).named('app');
  t.equal(sha256(readFileSync(await fetchDeb(client, deb))), deb.sha256);
});

forBothClients('a login reaches the server, and not the cache', async (t, kind) => {
  const fault = ({ request, response }) =>
    request.headers.authorization !== `Basic ${btoa('me:secret')}` && response.writeHead(401).end('no');
  const { client } = await servedArchive(t, kind, { fault, login: 'me:secret@' });
  await fetchDeb(client, (await open(t, client)).named('app')[0]);
  t.strictSame(await ownersOf(client, 'launcher'), ['app']);
  t.equal((await execute(['grep', '-rl', 'secret', client.folder])).status, 1);
});

forBothClients('Contents is found in each layout', async (t, kind) => {
  const packages = [{ Package: 'app', files: ['usr/bin/launcher'] }];
  const rows = [
    { layout: 'ubuntu', expected: ['app'] },
    { layout: 'flat', expected: ['app'] },
    { layout: 'flat', hasRelease: false, expected: ['app'] },
    { layout: 'flat', hasRelease: false, contents: false, expected: 'no Contents' },
    { layout: 'debian', contents: false, expected: 'no Contents' },
  ];
  for (const { expected, hasRelease = true, ...options } of rows) {
    const folder = join(scratch(), 'with_underscore');
    const client = clientFor(kind, writeIndexes(folder, packages, options));
    if (!hasRelease) rmSync(join(folder, 'Release'));
    await open(t, client);
    t.strictSame(await ownersOf(client, 'launcher'), expected, JSON.stringify({ hasRelease, ...options }));
  }
});
