/** conda-forge's packages in projects and roots, with the real micromamba and a channel on loopback. */
import { existsSync, readdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { fails, scratch, tool } from '../support/cli';
import { Channel, PLACEHOLDER } from '../support/conda-channel';
import { Archive, person, projectText } from '../support/lock-world';
import { program, writeTree } from '../support/release/inputs';
import { makeKeys } from '../support/signed-archive';

const archive = new Archive(makeKeys(t, 'archive'), { libc6: {} });
const marker = join(scratch(), 'ran');
const script = (text) => ({ content: `#!/bin/sh\n${text}\n`, mode: 0o755 });
const toolAt = (version) => ({
  name: 'tool',
  version,
  depends: ['helper'],
  files: {
    'bin/tool': program(`tool ${version}`),
    'bin/tool-config': script(`echo ${PLACEHOLDER}/lib`),
    'bin/tool.cmd': { content: '@echo off\r\n', mode: 0o755 },
    'bin/.tool-post-link.sh': script(`touch ${marker}`),
    'lib/table': `\0${PLACEHOLDER}/share\0end`,
  },
});
const helperAt = (version) => ({ name: 'helper', version, files: { 'bin/helper': script(`echo ${version}`) } });
const PACKAGES = [toolAt('1.2'), toolAt('2.0'), helperAt('1'), { name: 'data', version: '1', files: { text: 'x' } }];

async function world(t, packages = PACKAGES) {
  const channel = await Channel.serve(t, packages);
  const cwd = scratch();
  writeFileSync(join(cwd, 'ropkg.toml'), projectText('sid', []));
  const someone = (env = {}, folder = cwd) => person(archive, folder, { HOME: channel.home, ...env });
  return { channel, cwd, someone };
}

const readFromImage = (root, fullName, path) => tool(['unsquashfs', '-cat', root.image(fullName), path]);

/** A PATH with all of the host's programs but micromamba. */
function pathWithoutMicromamba() {
  const folder = scratch();
  for (const name of readdirSync('/usr/bin').filter((each) => !['micromamba', 'node'].includes(each)))
    symlinkSync(join('/usr/bin', name), join(folder, name));
  symlinkSync(process.execPath, join(folder, 'node'));
  return folder;
}

t.test('a package has its own commands and prefix, and its lock gives the same image without solving', async (t) => {
  const { channel, cwd, someone } = await world(t);
  const author = someone();
  const added = await author.ok('add conda:tool=1');
  t.match(added.stdout, /^Added tool 1\.2 to ropkg\.toml .*\n {2}commands: tool tool-config\n/);
  t.match(added.stderr, 'the link scripts of tool are not run');
  t.notOk(existsSync(marker));
  t.match(readFileSync(join(cwd, 'ropkg.toml'), 'utf8'), /^conda = \[\s*"tool=1",?\s*\]$/m);
  t.equal((await author.ok('run tool')).stdout, 'tool 1.2\n');
  t.match((await author.ok('add conda:tool=1')).stdout, /^Already in ropkg\.toml: tool 1\.2\n/);
  t.equal((await author.ok('why helper')).stdout, 'tool -> helper 1\n');
  t.notMatch(readFileSync(join(channel.home, '.conda/environments.txt'), 'utf8'), /\S/);

  const { fullName, summary } = await author.json('info conda:tool');
  t.equal(summary, 'the tool program');
  const prefix = `/ro/${fullName}/out/opt/tool`;
  t.match(readFromImage(author.root, fullName, 'out/opt/tool/bin/tool-config'), `\necho ${prefix}/lib\n`);
  const table = readFromImage(author.root, fullName, 'out/opt/tool/lib/table');
  t.equal(table, `\0${`${prefix}/share`.padEnd(PLACEHOLDER.length + '/share'.length, '\0')}\0end`);

  const text = author.lockText();
  const { format, packages } = JSON.parse(text);
  t.equal(format, 3);
  const files = packages.flatMap(({ upstream = [] }) => upstream.map(({ file }) => file));
  t.strictSame(files, ['noarch/helper-1-0.tar.bz2', 'noarch/tool-1.2-0.tar.bz2']);
  t.notMatch(text, '127.0.0.1');

  channel.publish([toolAt('1.3'), helperAt('2')]);
  channel.configure({ always_softlink: true, channels: ['other'], pinned_packages: ['helper=1'], no_deps: true });
  channel.requests();
  const teammate = someone();
  t.equal((await teammate.ok('run --locked tool')).stdout, 'tool 1.2\n');
  t.strictSame(
    channel.requests().sort(),
    files.map((file) => `/conda-forge/${file}`),
  );
  t.ok(readFileSync(teammate.root.image(fullName)).equals(readFileSync(author.root.image(fullName))));

  const moves = (await teammate.json('outdated --project')).map(({ name, available, role }) => [name, available, role]);
  t.strictSame(moves, [
    ['helper', '2', 'dependency'],
    ['tool', '1.3', 'asked'],
  ]);
  t.match((await teammate.ok('update helper')).stdout, /\n ~ tool 1\.2 \(rebuilt\)\n ~ helper 1 -> 2 \(in tool\)\n$/);
  t.match((await teammate.ok('update conda:tool')).stdout, /\n ~ tool 1\.2 -> 1\.3\n$/);
  t.notMatch(channel.requests().join(), '/other/');

  await teammate.ok('remove conda:tool');
  t.equal(JSON.parse(teammate.lockText()).format, 1);
});

t.test('a root updates, rolls back and repairs such a package, and its lock serves another root', async (t) => {
  const { channel, someone } = await world(t);
  const owner = someone({}, '/');
  writeTree(owner.root.config, { 'system.toml': '[debian]\nsuite = "sid"\n' });
  t.equal((await owner.ok('run -p conda:tool=1 -- tool')).stdout, 'tool 1.2\n');
  t.strictSame(await owner.root.listed(), []);
  await owner.ok('add conda:tool conda:helper');
  t.equal(JSON.parse(readFileSync(join(owner.root.generations, '1.json'), 'utf8')).format, 2);
  channel.publish([toolAt('2.1')]);
  t.match((await owner.ok('update')).stdout, ' ~ tool 2.0 -> 2.1\n');
  await owner.ok('rollback');
  t.match(readFileSync(owner.root.systemFile, 'utf8'), /^conda = \[\s*"helper",\s*"tool",?\s*\]$/m);

  const { fullName, sha256 } = await owner.json('info tool');
  truncateSync(owner.root.image(fullName), 100);
  const cached = tool(['find', owner.root.cache, '-path', '*/helper-1-0/bin/helper']).trim();
  writeFileSync(cached, readFileSync(cached, 'utf8').replace('echo', 'ECHO'));
  await owner.ok('verify --repair');
  t.match(tool(['sha256sum', owner.root.image(fullName)]), sha256);

  const other = someone({}, '/');
  await other.ok(`apply --locked ${owner.root.systemFile}`);
  t.strictSame(await other.json('list'), await owner.json('list'));
  await other.ok('remove conda:tool');
  t.strictSame(await other.root.listed(), ['dash 1.0', 'helper 1']);
});

t.test('a lock serves two architectures, and a mirror of it needs no micromamba', async (t) => {
  const native = (subdir, version) => ({ name: 'app', version, subdir, files: { 'bin/app': script(subdir) } });
  const packages = [native('linux-64', '1'), native('linux-aarch64', '1'), native('linux-aarch64', '2')];
  const { cwd, someone } = await world(t, packages);
  const author = someone();
  await author.ok('add conda:app');
  await author.ok('lock --arch amd64,arm64');
  const files = JSON.parse(author.lockText()).packages.flatMap(({ upstream = [] }) => upstream.map(({ file }) => file));
  t.strictSame(files, ['linux-64/app-1-0.tar.bz2', 'linux-aarch64/app-1-0.tar.bz2']);
  await author.ok('lock --check');

  const bare = someone({ PATH: pathWithoutMicromamba() });
  fails(t, await bare.run('apply --locked ropkg.toml'), /need micromamba, which is not in PATH\n.*download version/);
  const folder = join(scratch(), 'mirror');
  const { key } = await author.json(`mirror ${folder} --file ropkg.toml`);
  writeFileSync(join(cwd, 'ropkg.toml'), `\n[repositories.own]\nurls = ["${folder}"]\nkey = "${key}"\n`, { flag: 'a' });
  await bare.ok('apply --locked ropkg.toml');
  t.strictSame(await bare.root.listed(), ['app 1', 'dash 1.0']);
});

t.test("the user's mirror of the channel is used, and so is a login in its address", async (t) => {
  const { channel, someone } = await world(t);
  channel.configure({ channel_alias: channel.server.url.replace('//', '//reader:secret@') });
  channel.server.fault = ({ request, response }) => !request.headers.authorization && response.writeHead(401).end();
  const author = someone();
  await author.ok('add conda:helper');
  t.notMatch(author.lockText(), /reader|secret/);

  const other = await Channel.serve(t, []);
  channel.server.fault = undefined;
  channel.configure({
    channel_alias: other.server.url,
    mirrored_channels: { 'conda-forge': [`${channel.server.url}/conda-forge`] },
  });
  await someone().ok('add conda:tool');
  t.strictSame(other.requests(), []);
});

t.test('what cannot be had is an error that names the cause, and nothing is added', async (t) => {
  const { channel, cwd, someone } = await world(t);
  const author = someone();
  const before = readFileSync(join(cwd, 'ropkg.toml'), 'utf8');
  fails(t, await author.run('add conda:absent'), /conda:absent: there is no such package in conda-forge for amd64/);
  fails(t, await author.run('add conda:tool=7'), /conda:tool=7: there is no such version in conda-forge/);
  fails(t, await author.run('add conda:data'), /conda:data: it has no command/);
  fails(t, await author.run('add conda:tool>=1'), /is not a package name\n.*conda:NAME=VERSION/, 2);
  fails(t, await author.run('add --recommends conda:tool'), /are for Debian's packages, and conda:tool is none/, 2);
  for (const verb of ['import', 'install'])
    fails(t, await author.run(`${verb} conda:dash`), /which this verb does not take\n.*ropkg add conda:dash/, 2);
  fails(t, await author.run('info conda:dash'), /conda:dash is not in the store/);
  fails(t, await author.run('add conda:arm64'), /cannot add conda:arm64: there is no such package in Debian/);
  t.equal(readFileSync(join(cwd, 'ropkg.toml'), 'utf8'), before);

  await author.ok('add conda:helper');
  writeTree(channel.folder, { 'conda-forge/noarch/helper-1-0.tar.bz2': 'other bytes' });
  fails(t, await someone().run('run helper'), /conda:helper: .*SHA256 doesn't match.*helper-1-0\.tar\.bz2/);
  channel.lose('noarch/helper-1-0.tar.bz2');
  fails(t, await someone().run('run helper'), /which the lock file names: .*404[\s\S]*ropkg update --file/);
  writeFileSync(join(cwd, 'ropkg.lock'), author.lockText().replace('noarch/helper', '../other/noarch/helper'));
  fails(t, await author.run('lock --check'), /ropkg\.lock:4: .* which is not the name of a file of conda-forge/);
});
