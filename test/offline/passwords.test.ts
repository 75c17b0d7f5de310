import { chmodSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hideLogins } from '../../base/debug';
import { makeFolder } from '../../base/fs/files';
import { maskLogins } from '../../debian/archive/logins';
import { withoutLogins } from '../../system/config/logins';
import { aptSources } from '../support/apt-sources';
import { eventually, execute, fails, scratch, TestRoot } from '../support/cli';
import { makeArchive, offlineRoot } from '../support/debs';
import { IS_ROOT } from '../support/namespaces';
import { addPackage } from '../support/packages';
import { deadAddress, serveFolder } from '../support/server';

const SECRET = 's3cretpw';
const source = new TestRoot();
let mirror;

t.before(async () => {
  for (const name of ['app', 'other']) await addPackage(source, { name });
  mirror = await source.mirror();
});

/** A server that answers only to this login. */
function serveWithLogin(t, folder, login = `deploy:${SECRET}`) {
  const wanted = `Basic ${Buffer.from(login).toString('base64')}`;
  return serveFolder(
    t,
    folder,
    ({ request, response }) =>
      request.headers.authorization !== wanted && response.writeHead(401, { 'content-length': 0 }).end(),
  );
}

const withLogin = (url, login = `deploy:${SECRET}`) => `${url.replace('://', `://${login}@`)}/`;
const credentials = (root) => join(root.config, 'credentials.json');

/** The files with the password in their names, or in content that a group or everyone may read. */
async function exposed(...folders) {
  const search = ['-type', 'f', '-perm', '/044', '-exec', 'grep', '-l', SECRET, '{}', '+'];
  const { stdout } = await execute(['find', ...folders, '-name', `*${SECRET}*`, '-print', '-o', ...search]);
  return stdout.split('\n').filter(Boolean);
}

/** What `repo add team URL --key KEY` wrote in the release. */
const releasedFile = (
  url,
) => `# What this root should have. Edit it and run \`ropkg apply\`; \`install\` and \`remove\` keep it in step.
format = 1

[repositories.team]
urls = ["${url}"]
key = "${mirror.key}"
`;

function rootWithFile(text) {
  const root = offlineRoot();
  makeFolder(root.config);
  writeFileSync(root.systemFile, text);
  return root;
}

t.test('repo add keeps the password in a private file, and it is sent', async (t) => {
  const server = await serveWithLogin(t, mirror.folder, `deploy:${SECRET}@/%`);
  const root = offlineRoot();
  const project = scratch();
  const add = ['repo', 'add', 'team', withLogin(server.url, `deploy:${SECRET}%40%2F%`), '--key', mirror.key];
  await root.ok(...add, '--dry-run');
  t.notOk(existsSync(credentials(root)));
  await root.ok(...add);
  t.equal(statSync(credentials(root)).mode & 0o777, 0o600);
  const installed = await root.try(['install', 'app', '--verbose', '--json']);
  t.equal(installed.status, 0);
  t.notMatch(installed.stdout + installed.stderr + (await root.ok('repo', 'list', '--json')), SECRET);

  writeFileSync(join(project, 'ropkg.toml'), '');
  t.equal((await root.try(['add', 'other'], { cwd: project })).status, 0);
  t.match(readFileSync(join(project, 'ropkg.toml'), 'utf8'), `urls = ["${server.url}/"]`);
  t.same(await exposed(root.path, project), []);

  const elsewhere = await serveFolder(t, mirror.folder);
  await root.ok('install', 'app', '--repo', elsewhere.url, '--key', mirror.key);
  t.same([...new Set(elsewhere.log.map(({ headers }) => headers.authorization))], [undefined]);

  await root.ok('repo', 'remove', 'team');
  t.notOk(existsSync(credentials(root)));
});

t.test('a password in --repo is in no record, and not in the process list', async (t) => {
  const server = await serveWithLogin(t, mirror.folder);
  const root = offlineRoot();
  const args = ['install', 'app', '--repo', withLogin(server.url), '--key', mirror.key];
  await root.ok(...args);
  t.same(await exposed(root.path), []);

  const waiting = await serveFolder(t, mirror.folder, () => true);
  const running = root.start(args.with(3, withLogin(waiting.url)));
  await eventually(() => waiting.log.length > 0, 'a request');
  const shown = readFileSync(`/proc/${running.child.pid}/cmdline`, 'utf8');
  await running.stop();
  t.match(shown, '--repo http://***@127.0.0.1');
  t.notMatch(shown, SECRET);
});

t.test("the release's system.toml is migrated", async (t) => {
  const server = await serveWithLogin(t, mirror.folder);
  const [before, after] = [withLogin(server.url), `${server.url}/`].map(releasedFile);
  const root = rootWithFile(before);
  await root.ok('install', 'app', '--dry-run');
  t.equal(readFileSync(root.systemFile, 'utf8'), before);
  t.match((await root.try(['list'])).stderr, /moved the passwords in \S+system.toml to \S+credentials.json/);
  t.equal(readFileSync(root.systemFile, 'utf8'), after);

  const stored = readFileSync(credentials(root), 'utf8');
  writeFileSync(root.systemFile, before);
  await root.ok('install', 'app');
  t.equal(
    readFileSync(credentials(root), 'utf8'),
    stored,
    'a migration that was cut off between the files is finished',
  );
  t.same(await exposed(root.path), []);

  writeFileSync(root.systemFile, releasedFile(withLogin(server.url, 'deploy:wrong')));
  fails(t, await root.try(['install', 'other']), /401/);
  t.same(
    JSON.parse(readFileSync(credentials(root), 'utf8')).logins.map(({ password }) => password),
    ['wrong'],
  );
});

t.test('a password that cannot be stored stays where it is, and works', async (t) => {
  const server = await serveWithLogin(t, mirror.folder);
  const text = releasedFile(withLogin(server.url));
  const root = rootWithFile(text);
  const readOnly = 'mount --bind -o ro "$0" "$0" && exec "$@"';
  if (IS_ROOT) root.prefix = ['unshare', '--mount', 'sh', '-c', readOnly, root.path];
  else chmodSync(root.config, 0o555);
  const { stdout, stderr } = await root.try(['search', 'other'], { env: aptSources() });
  chmodSync(root.config, 0o755);
  t.match(stdout, /^other/m);
  t.notMatch(stderr, /moved/);
  t.equal(readFileSync(root.systemFile, 'utf8'), text);
});

t.test('the migration changes only the addresses', async (t) => {
  for (const [before, after] of [
    [`[repositories.a]\nurls = [ # ours\n  'http://u:p@a/', # first\n  "/b@c",\n]`, `"http://a/", # first\n  "/b@c"`],
    ['repositories.a."urls" = ["""https://token@a/x"""] # c', '"urls" = ["https://a/x"] # c'],
    ['repositories = { a = { urls = ["http://u:p@a/", "http://u:q@b/"] } }', '["http://a/", "http://b/"] } }'],
    ['[env]\nurls = "http://u:p@a/"', 'urls = "http://u:p@a/"'],
  ])
    t.match(withoutLogins(before), after);
});

for (const [title, written, sent, isHosts] of [
  ['a --sources file', `de%40ploy:${SECRET}%252f`, `de@ploy:${SECRET}/`, false],
  ["the host's sources", `deploy:${SECRET}`, `deploy:${SECRET}`, true],
  ['sources, with a space in it,', `deploy:${SECRET}%20x`, `deploy:${SECRET} x`, false],
  ['sources, as a user name alone,', SECRET, `${SECRET}:`, false],
]) {
  t.test(`a login in ${title} reaches the server and nothing else`, async (t) => {
    const server = await serveWithLogin(t, makeArchive([{ name: 'tool' }]).folder, sent);
    const root = offlineRoot();
    const file = join(scratch(), 'private.list');
    const line = `deb [trusted=yes] ${withLogin(server.url, written)} ./`;
    writeFileSync(file, line);
    if (isHosts) root.env = { ...aptSources(line), ...root.env };
    const { status, stderr } = await root.try(['import', 'tool', '--verbose', ...(isHosts ? [] : ['--sources', file])]);
    t.equal(status, 0, stderr);
    t.notMatch(stderr, SECRET);
    t.notMatch(stderr, /starts: .*\*\*\*@/, 'no child has it as an argument');
    t.equal((await execute(['grep', '-rl', SECRET, root.path])).stdout, '');
  });
}

t.test("the logins that the release left in apt's cache are deleted", async (t) => {
  const root = offlineRoot();
  const base = `http://deploy:${SECRET}@127.0.0.1:18763/`;
  const line = `deb [trusted=yes] ${base} ./\n`;
  const lists = JSON.stringify([[{ path: 'Packages', uri: `${base}./Packages`, base, manual: false }, 280, 1]]);
  const files = {
    'apt-amd64-21e684ac5d190f27': { 'own.list': `${line}\n`, stamp: `${line}\0${lists}`, 'packages-1.sqlite': base },
    'apt-amd64-host': { stamp: `[null,[]]\0${lists}`, 'packages-1.sqlite': base },
    'apt-arm64-host': { stamp: '[null,[]]\0[]', 'packages-1.sqlite': '' },
  };
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(join(root.cache, 'debian', name), { recursive: true });
    for (const [file, text] of Object.entries(content)) writeFileSync(join(root.cache, 'debian', name, file), text);
  }
  t.equal((await exposed(root.path)).length, 5);
  await root.ok('list');
  t.same(await exposed(root.path), []);
  t.ok(existsSync(join(root.cache, 'debian/apt-arm64-host/packages-1.sqlite')));
});

t.test('errors do not show a password', async (t) => {
  const dead = withLogin(await deadAddress());
  const install = (url) => ['install', 'app', '--repo', url, '--allow-unsigned'];
  const check = async (root, args, pattern, status = 1, env = {}) => {
    const result = await root.try([...args, '--verbose'], { env });
    fails(t, result, pattern, status);
    t.notMatch(result.stdout + result.stderr, SECRET);
  };
  const root = offlineRoot();
  await check(root, install(dead), /the connection was refused/);
  await check(root, install(`http://deploy:${SECRET}/ x@127.0.0.1/`), /write \/ as %2F/);
  await check(root, ['repo', 'add', dead, 'team', '--allow-unsigned'], /is not a repository name/, 2);
  await check(root, ['install', 'app', `--rep=${dead}`], /unknown option/, 2);
  await check(root, ['worker', '--queue', dead.replace('http', 'redis')], /cannot reach Redis/);
  await check(root, install(await deadAddress()), /the connection was refused/, 1, { http_proxy: dead });
  const unclosed = `[repositories.a]\nurls = ["http://deploy:${SECRET}${'x'.repeat(60)}@127.0.0.1/]\n`;
  await check(rootWithFile(unclosed), ['repo', 'list'], /system.toml:2: /);
});

t.test('logins are found in text', async (t) => {
  for (const [text, shown] of [
    ['at http://u:p#w?x@host/a', 'at http://***@host/a'],
    ['at http://u:p/w@host/a', 'at http://***@host/a'],
    ['at http://host:80/a@b and file:///a:b@c', 'at http://host:80/a@b and file:///a:b@c'],
  ])
    t.equal(hideLogins(text), shown);
  for (const [text, shown] of [
    ['deb "http://u:p w@host/" ./', 'deb "http://***@host/" ./'],
    ['deb http://u:p/w@host/ ./', 'deb http://***@host/ ./'],
    ['URIs: tor+https://u:p@a http://t@b/', 'URIs: tor+https://***@a http://***@b/'],
    ['deb http://host stable main # me@example.org', 'deb http://host stable main # me@example.org'],
  ])
    t.equal(maskLogins(text), shown);
});
