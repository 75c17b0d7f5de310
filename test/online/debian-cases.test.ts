import { readdirSync } from 'node:fs';
import t from 'tap';
import { BASE, casesNamed, runCase } from '../support/cases';
import { scratch } from '../support/cli';
import { rootWith } from '../support/debs';
import { shareDebianCache, userRoot } from '../support/namespaces';
import '../support/trixie';

const cases = casesNamed('python-ca', 'python-bytecode', 'awk', 'iconv');
const names = [...new Set([...BASE, ...cases.flatMap((each) => each.packages)])];

t.test('alternatives, bytecode and derived files', async (t) => {
  const root = await rootWith(...names);
  t.notOk(root.stored().length === 0 || readdirSync(root.state).includes('derived'), 'nothing is derived before a run');
  for (const each of cases) await runCase(t, root, each, scratch());
  t.equal(
    await root.ok('run', 'python3', '-c', 'import ctypes.util as u; print(u.find_library("sqlite3"))'),
    'libsqlite3.so.0\n',
  );
  const derived = readdirSync(root.derived);
  t.equal(derived.filter((name) => name.startsWith('certificates')).length, 2);
  await root.ok('run', '-p', 'ca-certificates', '-p', 'mawk', 'true');
  t.same(
    readdirSync(root.derived).filter((name) => name.startsWith('certificates')),
    derived.filter((name) => name.startsWith('certificates')),
    'once for the same inputs',
  );
  await root.ok('remove', ...names);
  await root.ok('gc', '--keep', '0');
  t.same(readdirSync(root.derived), []);
});

t.test('another user, order, time and umask give the same names and digests', async (t) => {
  const ours = await rootWith('python3', 'mawk');
  const theirs = await userRoot(t);
  shareDebianCache(theirs);
  theirs.prefix = [...theirs.prefix, 'sh', '-c', 'umask 077; exec "$@"', 'sh'];
  Object.assign(theirs.env, { TZ: 'Asia/Tokyo', LANG: 'C', SOURCE_DATE_EPOCH: '12345' });
  for (const name of ['mawk', 'libssl3', 'python3']) await theirs.ok('import', name);
  const manifests = async (root) => (await root.json('list')).map(({ fullName, sha256 }) => `${fullName} ${sha256}`);
  t.same(await manifests(theirs), await manifests(ours));
  t.same(await theirs.json('info', 'python3'), await ours.json('info', 'python3'));
});

t.test('small programs have small closures', async (t) => {
  const root = await rootWith('ripgrep', 'ugrep');
  for (const [name, most] of Object.entries({ ripgrep: 6, ugrep: 14 })) {
    const { closure } = await root.json('info', name);
    t.ok(closure.length <= most, closure.join(' '));
  }
  for (const command of ['rg', 'ugrep'])
    t.equal((await root.try(['run', command, 'b'], { input: 'a\nb\n' })).stdout, 'b\n');
});
