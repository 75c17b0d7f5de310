/**
 * Gives the same root to one of systemd's tools and to ropkg's code, and returns what each has made of it. `tools` is
 * the root of the system whose systemd runs. All text is in byte strings.
 */
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  lchownSync,
  lstatSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { parseIds, parseRows } from '../../base/ids';
import { bytesContent, FileTree } from '../../pack/rootfs/file-tree';
import { TreeForSystemd } from '../../pack/rootfs/tree-for-systemd';
import { HOST_ARCH } from '../../store/names';
import { readConfFiles } from '../../systemd/config-files';
import { Snapshot } from '../../systemd/snapshot';
import { SPECIFIER_SOURCES, systemSpecifiers } from '../../systemd/specifiers';
import { applySysusers } from '../../systemd/sysusers/apply';
import { parseSysusers, SYSUSERS_FOLDERS } from '../../systemd/sysusers/lines';
import { AccountTables, TABLE_NAMES } from '../../systemd/sysusers/tables';
import { applyTmpfiles } from '../../systemd/tmpfiles/apply';
import { parseTmpfiles, TMPFILES_FOLDERS } from '../../systemd/tmpfiles/lines';
import { enableUnits } from '../../systemd/units/install';
import { unitFolders } from '../../systemd/units/names';
import { scratch } from './cli';
import { SYSUSERS_CASES, TMPFILES_CASES, UNIT_CASES } from './systemd-cases';

/** A file is its text, or has `text`, `link` or `folder`, and maybe `mode` and `owner`. */
export function makeRoot(files = {}): string {
  const root = scratch();
  makeFolder(join(root, 'usr/lib'));
  symlinkSync('usr/lib', join(root, 'lib'));
  const all = {
    'usr/lib/os-release': 'ID=sample\nVERSION_ID="7"\n',
    'etc/hostname': 'host.example\n',
    'etc/passwd': 'root:x:0:0:root:/root:/bin/sh\n',
    'etc/group': 'root:x:0:\n',
    ...files,
  };
  for (const [name, file] of Object.entries(all)) {
    const { text, link, folder, mode, owner } = typeof file === 'string' ? { text: file } : file;
    const path = join(root, name);
    makeFolder(folder ? path : dirname(path));
    if (link) symlinkSync(link, path);
    else if (!folder) writeFileSync(path, text);
    if (owner) lchownSync(path, ...owner);
    if (mode) chmodSync(path, mode);
  }
  return root;
}

/** The tool can write only below the root, whatever links the files lead it along. */
export function runOnRoot(tools: string, root: string, [program, ...args]: string[]): string {
  const system = ['usr', 'bin', 'lib', 'lib64'].flatMap((name) =>
    lstatSync(join(tools, name), { throwIfNoEntry: false })?.isDirectory()
      ? ['--ro-bind', join(tools, name), `/${name}`]
      : ['--symlink', `usr/${name}`, `/${name}`],
  );
  const rights = ['CHOWN', 'DAC_OVERRIDE', 'FOWNER', 'FSETID'].flatMap((name) => ['--cap-add', `CAP_${name}`]);
  const sandbox = [
    ...[...system, '--dev', '/dev', '--proc', '/proc', '--bind', root, '/target', '--dir', '/tmp', '--dir', '/var/tmp'],
    ...[
      '--unshare-pid',
      '--unshare-net',
      '--unshare-uts',
      '--hostname',
      'host.example',
      '--cap-drop',
      'ALL',
      ...rights,
    ],
    ...['--clearenv', '--setenv', 'PATH', '/usr/bin:/bin'],
  ];
  const { stderr, error, signal } = spawnSync('bwrap', [...sandbox, program, '--root=/target', ...args]);
  if (error || signal || /^bwrap:|error while loading/m.test(stderr))
    throw new Error(`cannot run ${program}: ${error ?? signal ?? stderr}`);
  return String(stderr);
}

function readTree(root: string, folder = '', tree = new FileTree()): FileTree {
  const onDisk = (path: string) => Buffer.from(root + path, 'latin1');
  for (const name of readdirSync(onDisk(folder), 'latin1').sort()) {
    const path = `${folder}/${name}`;
    const stats = lstatSync(onDisk(path));
    const rights = { mode: stats.mode & 0o7777, uid: stats.uid, gid: stats.gid };
    if (stats.isSymbolicLink())
      tree.items.set(path, { kind: 'symlink', ...rights, target: readlinkSync(onDisk(path), 'latin1') });
    if (stats.isFile())
      tree.items.set(path, { kind: 'file', ...rights, content: bytesContent(readFileSync(onDisk(path))) });
    if (stats.isDirectory()) {
      tree.items.set(path, { kind: 'directory', ...rights });
      readTree(root, path, tree);
    }
  }
  return tree;
}

async function open(root: string, folders: string[]) {
  const tree = readTree(root);
  const files = await Snapshot.of(new TreeForSystemd(tree), [...folders, ...SPECIFIER_SOURCES]);
  return { tree, files, specifiers: systemSpecifiers(files, HOST_ARCH) };
}

/** Debian 12's systemd names its folders by way of /lib. */
const inUsr = (target: string) => target.replace(/^\/lib\//, '/usr/lib/');

/** Returns a function that enables some units, and then puts the root back as it was. */
export async function enablerFor(tools: string, root: string, scope = 'system') {
  const { tree, files, specifiers } = await open(root, unitFolders(scope));
  const top = `/etc/systemd/${scope}`;
  const linksIn = ({ items }) =>
    [...items].flatMap(([path, { target }]) => (target && path.startsWith(top) ? [[path, inUsr(target)]] : []));
  const before = new Map(linksIn(tree));
  makeFolder(root + top);
  return (names: string[]) => {
    const log = runOnRoot(tools, root, [
      'systemctl',
      ...(scope === 'user' ? ['--global'] : []),
      'enable',
      '--',
      ...names,
    ]);
    const theirs = Object.fromEntries(linksIn(readTree(root, top)).filter(([path]) => !before.has(path)));
    for (const path of Object.keys(theirs)) rmSync(Buffer.from(root + path, 'latin1'));
    const { links, problems } = enableUnits(files, scope, names, { specifiers });
    const ours = Object.fromEntries([...links].filter(([path]) => !before.has(path)));
    return { ours, theirs, problems, log };
  };
}

/** The shadows' lines without what ropkg writes in its own way: the date, and the hash that no password matches. */
function describeTables(textOf: (table: string) => string | undefined) {
  const shadow = parseRows(textOf('shadow') ?? '');
  return {
    passwd: parseRows(textOf('passwd')).map((row) => row.join(':')),
    group: parseRows(textOf('group')).map((row) => row.join(':')),
    expired: shadow.filter((row) => row[7]).map(([name]) => name),
    withPassword: shadow.filter(([, hash]) => !/^[!*]/.test(hash)).map(([name, hash]) => `${name}:${hash}`),
  };
}

function tableIn(root: string, name: string): string | undefined {
  const path = join(root, 'etc', name);
  return existsSync(path) ? readFileSync(path, 'latin1') : undefined;
}

export async function compareSysusers(tools: string, root: string) {
  const { tree, files, specifiers } = await open(root, SYSUSERS_FOLDERS);
  const tables = new AccountTables(Object.fromEntries(TABLE_NAMES.map((name) => [name, tableIn(root, name)])));
  const { lines, problems } = parseSysusers(readConfFiles(files, SYSUSERS_FOLDERS), specifiers);
  problems.push(...applySysusers(tables, lines, (path) => tree.find(path)));
  const texts = tables.format();
  const log = runOnRoot(tools, root, ['systemd-sysusers']);
  const theirs = describeTables((name) => tableIn(root, name));
  return { ours: describeTables((name) => texts.get(name)), theirs, lines, problems, log };
}

async function describeTree(tree: FileTree) {
  const reader = new TreeForSystemd(tree);
  const described = {};
  for (const [path, { kind, mode, uid, gid, target }] of tree.items) {
    const content = kind === 'file' ? JSON.stringify(await reader.read(path)) : target;
    described[path] = [kind, mode.toString(8), `${uid}:${gid}`, content ?? []].flat().join(' ');
  }
  return described;
}

/** Each side has the paths that it changed, made or removed. */
export async function compareTmpfiles(tools: string, root: string) {
  const { tree, files, specifiers } = await open(root, TMPFILES_FOLDERS);
  const before = await describeTree(tree);
  const changesIn = async (after: FileTree) => {
    const now = await describeTree(after);
    const changed = Object.keys({ ...before, ...now }).filter((path) => now[path] !== before[path]);
    return Object.fromEntries(changed.sort().map((path) => [path, now[path] ?? 'removed']));
  };
  const { lines, problems } = parseTmpfiles(readConfFiles(files, TMPFILES_FOLDERS), specifiers);
  const ids = parseIds(tableIn(root, 'passwd'), tableIn(root, 'group'));
  problems.push(...applyTmpfiles(new TreeForSystemd(tree), lines, ids));
  // With --root, systemd-tmpfiles puts the root into the value of a specifier such as %t, and then before the path again.
  symlinkSync('.', join(root, 'target'));
  const log = runOnRoot(tools, root, ['systemd-tmpfiles', '--create', '--boot']);
  rmSync(join(root, 'target'));
  const made = readTree(root);
  for (const item of made.items.values()) item.target &&= item.target.replace(/^\/target\//, '/');
  return { ours: await changesIn(tree), theirs: await changesIn(made), lines, problems, log };
}

const refusedLines = (problems) => problems.map(({ line }) => line).sort((a, b) => a - b);

/** Runs those of the hard cases that this systemd is new enough for. */
export function testHardCases(t, tools: string, version: number) {
  const known = (cases) => Object.entries(cases).filter(([, { since = 0 }]) => since <= version);

  t.test('units get the links that systemctl gives them', async (t) => {
    for (const [name, { files, enable, links }] of known(UNIT_CASES)) {
      const { ours, theirs, log } = (await enablerFor(tools, makeRoot(files)))(enable.split(' '));
      t.strictSame([ours, Object.keys(ours).length], [theirs, links], name, { log });
    }
  });

  t.test('accounts are those that systemd-sysusers makes', async (t) => {
    for (const [name, { files, users, refused = [] }] of known(SYSUSERS_CASES)) {
      const { ours, theirs, problems, log } = await compareSysusers(tools, makeRoot(files));
      t.strictSame([ours, ours.passwd.length, refusedLines(problems)], [theirs, users, refused], name, { log });
    }
  });

  t.test('a tree becomes what systemd-tmpfiles makes of it', async (t) => {
    for (const [name, { files, changes, refused = [] }] of known(TMPFILES_CASES)) {
      const { ours, theirs, problems, log } = await compareTmpfiles(tools, makeRoot(files));
      t.strictSame([ours, Object.keys(ours).length, refusedLines(problems)], [theirs, changes, refused], name, { log });
    }
  });
}
