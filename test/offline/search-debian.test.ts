import { readdirSync, rmSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { HOST_ARCH } from '../../store/names';
import { aptSources, writeIndexes } from '../support/apt-sources';
import { execute, fails, ROPKG, scratch, TestRoot, tool } from '../support/cli';
import { sampleRoot } from '../support/exported';
import { writeTree } from '../support/trees';

t.jobs = 2;

const PACKAGES = [
  { Package: 'seek-find', Description: 'finds files', files: ['usr/bin/seekfind', 'usr/lib/cargo/bin/seek'] },
  { Package: 'seekclone', files: ['usr/bin/seek'] },
  { Package: 'lister', Version: '1.9' },
  { Package: 'lister', Version: '1.10', Depends: 'libc6', Description: 'lists files', files: ['bin/list'] },
  { Package: 'headers', Architecture: 'all', files: ['usr/include/z/z.h', 'usr/share/a b/ü c', 'usr/games/play'] },
  { Package: 'netpipe-bsd', files: ['bin/np.bsd'] },
  { Package: 'np65', files: ['usr/bin/np65'] },
  { Package: 'mowk', Provides: 'owk', files: ['usr/bin/mowk'] },
  { Package: 'pearl', files: ['usr/bin/pearlbug'] },
  { Package: 'pearl-base', files: ['usr/bin/pearl'] },
  { Package: 'json', Description: "Debian's own", files: ['usr/bin/jt'] },
  { Package: 'jso', Description: 'nearly json' },
];

function withArchive(options = {}, root = new TestRoot()) {
  const folder = scratch();
  root.env = aptSources(writeIndexes(folder, PACKAGES, options));
  return { root, folder };
}

const providers = async (root, wanted) =>
  (await root.json('provides', wanted)).map(({ name, match, path }) => `${name} ${match} ${path}`);
const notFound = (root, command, env = {}) =>
  execute([ROPKG, '--not-found', command], { env: { ...root.env, ROPKG_ROOT: root.path, ...env } });
const stateOf = ({ env }) => join(env.ROPKG_DEBIAN_CACHE, readdirSync(env.ROPKG_DEBIAN_CACHE)[0]);

t.test('provides reads Contents once', async (t) => {
  const { root, folder } = withArchive();
  await root.ok('search', 'files');
  t.notMatch(readdirSync(stateOf(root), { recursive: true }).join(), /contents/i, 'search needs none');
  fails(t, await notFound(root, 'seek'), /hint: .*: ropkg provides seek\n$/, 127);
  t.match(await root.try(['provides', 'seek']), {
    stdout: /^seek-find +1\.0 +Debian +\/usr\/bin\/seekfind \[similar\]\nseekclone +1\.0 +Debian +\/usr\/bin\/seek\n$/,
    stderr: /Debian's seek-find has it as seekfind: ropkg add seek-find\n$/,
  });
  t.notMatch(readdirSync(stateOf(root), { recursive: true }).join(), /Contents-/, 'the downloads are gone');
  rmSync(folder, { recursive: true });
  for (const [wanted, ...expected] of [
    ['list', 'lister exact /usr/bin/list'],
    ['/usr/bin/list', 'lister exact /usr/bin/list'],
    ['/bin/mowk', 'mowk exact /usr/bin/mowk'],
    ['play', 'headers exact /usr/games/play'],
    ['z/z.h', 'headers exact /usr/include/z/z.h'],
    ['/ro/include/z/z.h', 'headers exact /usr/include/z/z.h'],
    ['ü c', 'headers exact /usr/share/a b/ü c'],
    ['np', 'netpipe-bsd similar /usr/bin/np.bsd'],
    ['/usr/bin/owk', 'mowk name null'],
    ['pearl', 'pearl-base exact /usr/bin/pearl'],
    ['/usr/include/z.h'],
    ['%'],
  ])
    t.strictSame(await providers(root, wanted), expected, wanted);
  fails(
    t,
    await notFound(root, 'seek'),
    /\n {2}hint: Debian's seek-find has it as seekfind: ropkg add seek-find\n$/,
    127,
  );
  fails(t, await notFound(root, 'nothing'), /no installed package provides it\n.*ropkg search nothing\n$/, 127);
  t.match(await root.ok('info', 'lister'), /version +1\.10\n.*ropkg add lister\n.*depends +libc6\ncommands +list\n$/s);
  t.match(await root.json('info', 'lister=1.9'), { version: '1.9', status: 'debian', control: { package: 'lister' } });
  fails(t, await root.try(['info', 'lister=3']), /lister=3 is not in the store/);

  utimesSync(join(stateOf(root), 'stamp'), 1, 1);
  t.match(
    await root.try(['search', 'lister']),
    { status: 0, stdout: /^lister /, stderr: /warning: / },
    'old and offline',
  );
});

for (const layout of ['ubuntu', 'flat'])
  t.test(`Contents in the ${layout} layout`, async (t) => {
    t.strictSame(await providers(withArchive({ layout }).root, 'list'), ['lister exact /usr/bin/list']);
  });

t.test('an index that lacks one of the Contents files says so each time', async (t) => {
  const { root, folder } = withArchive();
  rmSync(join(folder, `dists/test/main/Contents-${HOST_ARCH}.gz`));
  t.strictSame(await providers(root, 'z/z.h'), ['headers exact /usr/include/z/z.h']);
  fails(t, await root.try(['provides', 'seekfind']), /lists of files at hand: .*Contents-\w+\n.*found no package/);
  const tree = writeTree({ tool: '#!/usr/bin/env seekfind\n' });
  fails(t, await root.try(['package', tree]), /cannot read all of Debian's lists of files: .*Contents-/);
});

t.test('without Contents, names are compared until the sources have it', async (t) => {
  const { root, folder } = withArchive({ contents: false });
  t.match(await root.try(['provides', 'lister']), {
    stdout: 'lister  1.10  Debian  [by name]\n',
    stderr: /only the names .* no Contents index\nDebian's lister may have it: ropkg add lister\n$/,
  });
  fails(t, await root.try(['provides', 'list']), /no Contents index\nerror: found no package that has list/);
  writeIndexes(folder, [...PACKAGES, { Package: 'newcomer' }]);
  rmSync(join(stateOf(root), 'lists'), { recursive: true });
  utimesSync(join(stateOf(root), 'stamp'), 1, 1);
  t.strictSame(await providers(root, 'list'), ['lister exact /usr/bin/list']);
  t.match(await root.ok('search', 'newcomer'), /^newcomer /);
});

t.test("each result names its source, and Debian's come last in JSON", async (t) => {
  const { root } = withArchive({}, await sampleRoot());
  const places = async (...args) =>
    (await root.json(...args)).map((each) => `${each.name} ${each.source} ${each.repository}`);
  const stored = ['json store null', 'json++ store null', 'libjson store null'];
  t.strictSame(await places('search', 'jso'), [...stored, 'jso debian Debian']);
  t.match(await root.ok('search', 'jso'), /^jso +1\.0 +Debian +nearly json\njson +1\.0 +store /);
  t.strictSame(await places('search', 'jso', '--no-debian'), stored);
  t.strictSame(await places('provides', 'jt'), ['json++ store null', 'json++ store null', 'json debian Debian']);
  t.strictSame(await root.json('search', 'lists', 'FILES'), [
    {
      name: 'lister',
      arch: HOST_ARCH,
      version: '1.10',
      summary: 'lists files',
      source: 'debian',
      repository: 'Debian',
      installed: false,
    },
  ]);
  t.strictSame(await root.json('search', 'lister', ...(await root.mirror()).flags), []);
  fails(t, await root.try(['info', 'lister', '--no-debian']), /lister is not in the store/);
  fails(t, await notFound(root, 'jt'), /it is not on PATH\n {2}hint: json\+\+ in the store has it: ropkg run jt/, 127);

  root.env = aptSources(`deb [trusted=yes] file:${scratch()}/gone ./`);
  for (const verb of ['search', 'provides']) {
    const { status, stdout, stderr } = await root.try([verb, verb === 'search' ? 'json' : 'jt']);
    t.match({ status, stdout }, { status: 0, stdout: /json\+\+/ });
    t.strictSame(stderr.match(/^warning: [^:]*/gm), ["warning: Debian's archive is left out"]);
  }
  root.env = aptSources();
  t.strictSame((await root.try(['search', 'json'])).stderr, '', 'no sources');
  const bin = scratch();
  tool(['ln', '-s', process.execPath, '/usr/bin/env', bin]);
  const withoutApt = await root.try(['search', 'json'], { env: { PATH: bin } });
  t.equal(withoutApt.status, 0);
  t.match(withoutApt.stderr, /warning: Debian's archive is left out: gpgv is not installed/);
});

t.test("with no cache, a hint reads the host's lists and writes nothing", async (t) => {
  const { root } = withArchive();
  tool(['apt-get', '-qq', 'update'], { env: { ...process.env, ...root.env } });
  fails(t, await notFound(root, 'lister'), /hint: Debian's lister may have it: ropkg add lister/, 127);
  fails(t, await notFound(root, 'liste'), /ropkg provides liste\n/, 127);
  t.notOk(readdirSync(dirname(root.env.APT_CONFIG)).includes('cache'));
});
