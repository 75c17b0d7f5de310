/** Reading and writing lock files. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { exactClosure } from '../../system/lock/closures';
import { requestsFor } from '../../system/lock/compare';
import { readLock } from '../../system/lock/lockfile';
import { writeLock } from '../../system/lock/write';
import { scratch } from '../support/cli';

const folder = scratch();
const path = join(folder, 'ropkg.lock');
const sha256 = 'ab'.repeat(32);
const APP = 'app-amd64-1.0-1.aaaaaaaa';
const LIB = 'lib-amd64-1_2.0-1.bbbbbbbb';
const row = (fullName, name, version, needs) => ({ fullName, sha256, deb: { name, version, sha256 }, needs });

const LOCK = {
  requests: [{ query: 'app', fullName: APP, source: { kind: 'debian', path: join(folder, '../app.deb') } }],
  packages: [row(APP, 'app', '1.0', [LIB]), row(LIB, 'lib', '1:2.0', [])],
  accounts: { users: { db: 999 }, groups: {} },
};
writeLock(path, LOCK, { absolutePaths: [] });
const TEXT = readFileSync(path, 'utf8');

function read(text) {
  writeFileSync(path, text);
  return readLock(path);
}

t.test('a lock reads back, however it was saved', async (t) => {
  t.match(TEXT, /"path":"\.\.\/app\.deb".*"needs":\["lib"\]/s);
  const pretty = JSON.stringify(JSON.parse(TEXT), null, 4);
  for (const text of [TEXT, `\ufeff${TEXT.replaceAll('\n', '\r\n')}`, pretty]) t.strictSame(read(text), LOCK);
});

t.test('a package that is locked twice is named in full', async (t) => {
  const other = row('lib-amd64-3.0-1.cccccccc', 'lib', '3.0', []);
  writeLock(path, { ...LOCK, packages: [...LOCK.packages, other] });
  t.strictSame(exactClosure(readLock(path), APP), LOCK.packages);
});

t.test('a bad lock is refused with its line and the way out', async (t) => {
  const [, , , request, , , , lib] = TEXT.split('\n');
  const rows = [
    ['', /:1: the lock is not JSON: it is cut short/],
    [TEXT.slice(0, TEXT.indexOf(LIB)), /:8: the lock is not JSON: it is cut short/],
    [TEXT.replace('["lib"]},', '["lib"]}'), /:8: the lock is not JSON$/],
    ['['.repeat(100_000), /:1: the lock is not JSON/],
    ['[]', /:1: the lock must be a table/],
    [TEXT.replace(lib, lib.replace(sha256, 'abc')), /:8: packages\[1\]\.sha256 is not a SHA-256 digest/],
    [TEXT.replace(lib, lib.replace(`"sha256":"${sha256}",`, '')), /:8: lib-\S+ has no sha256/],
    [TEXT.replace('"db": 999', '"db": "x"'), /:12: accounts\.users\.db must be a number/],
    [TEXT.replace(request, request.replace('aaaaaaaa', 'zzzzzzzz')), /:4: app-\S+ is not among the packages/],
    [TEXT.replace('["lib"]', '["gone"]'), /:7: app-\S+ needs gone, which the lock does not have/],
    [TEXT.replace(lib, `${lib},\n${lib.replace('bbbbbbbb', 'cccccccc')}`), /:7: .* needs lib, .* in several builds/],
    [TEXT.replace(lib, `${lib},\n${lib.replace(sha256, 'cd'.repeat(32))}`), /:9: lib-\S+ is listed with two digests/],
    [TEXT.replace('"1:2.0"', '"9"'), /:8: lib-\S+ cannot come from a \.deb of lib 9/],
  ];
  for (const [text, message] of rows)
    t.throws(() => read(text), { code: 'invalid', message, hint: /git checkout ropkg\.lock/ });
  const later = TEXT.replace('"format": 1', '"format": 4');
  t.throws(() => read(later), { code: 'too-new', message: /has format 4/, hint: 'upgrade ropkg.' });
});

t.test(
  "a disk's everyday package keeps the version that the lock has as a dependency, in that suite only",
  async (t) => {
    const from = (name) => ({ kind: 'debian', suite: { name } });
    const [systemd, dash] = ['systemd-amd64-252-1.aaaaaaaa', 'dash-amd64-0.5-1.aaaaaaaa'];
    const lock = {
      requests: [{ query: 'systemd', fullName: systemd, source: from('bookworm') }],
      packages: [{ fullName: systemd }, { fullName: dash }],
    };
    const lockedFor = (suite) => {
      const wanted = { slot: 'dash', part: 'disk', arch: 'amd64', requirement: { query: 'dash', source: from(suite) } };
      return requestsFor(lock, [wanted]).get('dash')?.fullName;
    };
    t.equal(lockedFor('bookworm'), dash);
    t.equal(lockedFor('trixie'), undefined);
  },
);
