/** The folder in which editors find a project's files. */
import { existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { fails, scratch, tool } from '../support/cli';
import { makeDeb, offlineRoot } from '../support/debs';

t.test('it is filled when asked for, follows the lock and a rename, and gc takes it', async (t) => {
  const root = offlineRoot();
  let cwd = makeFolder(join(scratch(), 'old'));
  const ok = async (...args) => {
    const { status, stdout, stderr } = await root.try(args, { cwd });
    if (status !== 0) throw new Error(`${args.join(' ')}: ${stderr}`);
    return stdout;
  };
  const release = (Version) =>
    makeDeb({
      name: 'answer-dev',
      Version,
      files: { 'usr/share/answer/real.h': Version, 'usr/include/answer.h': { link: '/usr/share/answer/real.h' } },
    });
  fails(t, await root.try(['env', '--sysroot'], { cwd }), /there is no ropkg\.toml/);
  await ok('init');
  await ok('add', release('1.0'));
  t.notOk(existsSync(root.unpacked), 'nothing is unpacked unasked');

  const { sysroot } = JSON.parse(await ok('env', '--json')).project;
  const header = () => readFileSync(join(sysroot, 'usr/include/answer.h'), 'utf8');
  t.equal(header(), '1.0');
  t.equal(tool(['find', `${sysroot}/`, '-lname', '/*']), '', 'no link leads to the host');
  await ok('add', release('2.0'));
  t.equal(header(), '2.0');

  renameSync(cwd, join(cwd, '../new'));
  cwd = join(cwd, '../new');
  t.match(await ok('allow'), /\n {2}for editors: \S+\/sysroot\n/);
  t.equal(header(), '2.0');
  await ok('gc', '--caches');
  t.equal(tool(['find', root.path, '-name', 'real.h']), '');
  await ok('env', '--sysroot');
  await ok('remove', 'answer-dev');
  t.throws(header, { code: 'ENOENT' });
});
