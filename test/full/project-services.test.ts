/** The example of docs/tasks.md and the job of docs/ci.md, with Debian's PostgreSQL, as a user without rights. */
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { execute, fails, tool } from '../support/cli';
import { IS_ROOT, shareDebianCache, userRoot } from '../support/namespaces';

const blocksOf = (page, language) =>
  [...readFileSync(ownFile('docs', page), 'utf8').matchAll(/^```(\w*)\n(.*?)^```$/gms)]
    .filter((match) => match[1] === language)
    .map((match) => match[2]);

const TEST = `import os, subprocess
def test_database():
    assert os.environ["CACHE"] == os.environ["HOME"] + "/.cache/app"
    subprocess.run(["psql", "postgres", "-c", "create table made ()"], check=True)
`;

t.test('a job starts a database, runs its tests, and needs no network with its cache', async (t) => {
  const user = await userRoot(t);
  const { home } = user;
  shareDebianCache(user);
  const other = createServer((socket) => socket.destroy());
  await new Promise<void>((resolve) => other.listen(0, '127.0.0.1', resolve));
  t.teardown(() => other.close());
  const checkout = makeFolder(join(home, 'my app'));
  writeFileSync(join(checkout, 'ropkg.toml'), blocksOf('tasks.md', 'toml')[0]);
  writeFileSync(join(checkout, '.env'), `PGPORT=${(other.address() as { port: number }).port}\n`);
  writeFileSync(join(checkout, 'test_it.py'), TEST);
  const giveTo = (uid) => IS_ROOT && tool(['chown', '-R', `${uid}:${uid}`, checkout]);
  const env = { ...user.env, PATH: `${dirname(user.program)}:${user.env.PATH ?? process.env.PATH}` };
  const shell = (script, variables = {}) =>
    execute([...user.prefix, 'sh', '-ec', `cd "$0"; export ROPKG_ROOT=$HOME/ropkg-root\n${script}`, checkout], {
      env: { ...env, HOME: home, ...variables },
    });
  t.teardown(() => shell('ropkg down --all'));
  giveTo(65534);

  // With IPv6, the server would be content with the other address.
  const taken = await shell(`ropkg allow; cp ropkg.toml ~/kept
    sed -i 's/postgres -D/postgres -h 127.0.0.1 -D/' ropkg.toml; ropkg allow; ropkg up`);
  fails(t, taken, /its port seems to be taken\n.*Address already in use/s);
  await new Promise((resolve) => other.close(resolve));
  const first = await shell('cp ~/kept ropkg.toml; ropkg allow; ropkg up && ropkg run test; ropkg down');
  hasFields(t, first, { status: 0, stdout: /Started db\n.*1 passed.*Stopped db\n$/s });
  const again = await shell('ropkg gc; ropkg up; ropkg run psql postgres -Atc "select count(*) from made"');
  hasFields(t, again, { status: 0, stdout: /Started db\n0\n$/ });

  const [job, beforeSaving] = blocksOf('ci.md', 'sh');
  hasFields(t, await shell(`${beforeSaving}\ntar -C ~ -cf ~/cache.tar ropkg-root`), { status: 0 });
  for (const name of ['ropkg-root', 'cache']) rmSync(join(home, name), { recursive: true, force: true });
  giveTo(1001);
  const cached = await shell(`tar -C ~ -xf ~/cache.tar\n${job}`, { ROPKG_DEBUG: '1' });
  hasFields(t, cached, { status: 0, stdout: /Started db\n.*1 passed.*Stopped db\nDeleted /s });
  t.notMatch(cached.stderr, /apt-get|Fetched what/);
});
