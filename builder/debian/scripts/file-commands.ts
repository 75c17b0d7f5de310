/** coreutils' commands for files. */
import { posix } from 'node:path';
import { globSource } from '../../../base/glob';
import { type Invocation, UNKNOWN } from '../shell/types';
import type { ScriptFiles } from './files';
import { type Machine, parseArguments, prints, type Simulated } from './machine';

function* beneath(files: ScriptFiles, path: string, depth = 0): Generator<{ path: string; depth: number }> {
  yield { path, depth };
  if (files.kind(path, false) === 'directory')
    for (const name of files.list(path)) yield* beneath(files, posix.join(path, name), depth + 1);
}

export function copy(files: ScriptFiles, from: string, to: string, follow: boolean): number {
  if (!files.kind(from, follow)) return 1;
  const top = follow && files.kind(from, true) === 'file' ? [{ path: from }] : [...beneath(files, from)];
  for (const { path } of top) {
    const [kind, target] = [files.kind(path, follow && path === from), to + path.slice(from.length)];
    if (kind === 'directory') files.makeFolder(target);
    else if (kind === 'symlink') files.link(target, files.linkTarget(path) as string);
    else files.write(target, files.read(path) as string, files.isExecutable(path));
  }
  return 0;
}

interface Transfer {
  /** As it was written. */
  from: string;
  to: string;
}

/** The sources and destinations of cp, mv, ln and install. */
function transfers(call: Invocation, files: ScriptFiles, ...valued: string[]): Transfer[] {
  const { operands, get, has } = parseArguments(call.args, 't', 'target-directory', 'S', ...valued);
  const folder = get('t', 'target-directory') ?? (operands.length === 1 ? '.' : undefined);
  const to = call.resolve(folder ?? operands.pop() ?? '');
  const isInto =
    folder !== undefined ||
    (!has('T') && files.kind(to, !has('n', 'no-dereference') || call.name !== 'ln') === 'directory');
  return operands.map((from) => ({ from, to: isInto ? posix.join(to, posix.basename(from)) : to }));
}

export function applyMode(mode: number, text: string): number {
  if (/^[0-7]+$/.test(text)) return Number.parseInt(text, 8) & 0o7777;
  const [who, what] = [
    { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 },
    { r: 0o444, w: 0o222, x: 0o111, X: mode & 0o111 && 0o111, s: 0o6000, t: 0o1000 },
  ];
  const bitsOf = (table: Record<string, number>, letters: string): number =>
    [...letters].reduce((bits, letter) => bits | (table[letter] ?? 0), 0);
  return [...text.matchAll(/([ugoa]*)([-+=])([rwxXst]*)/g)].reduce((result, [, whom, operator, rights = '']) => {
    const mask = bitsOf(who, whom || 'a');
    const bits = mask & bitsOf(what, rights);
    return operator === '-' ? result & ~bits : operator === '+' ? result | bits : (result & ~mask) | bits;
  }, mode);
}

function setOwner(
  files: ScriptFiles,
  path: string,
  user: string | undefined,
  group: string | undefined,
  mode: string | undefined,
): void {
  if (user || group || mode)
    files.setPermissions(path, (old) => ({
      user: user || old.user,
      group: group || old.group,
      mode: mode ? applyMode(old.mode, mode) : old.mode,
    }));
}

const changeOwner: Simulated = (call, { files }) => {
  const recursive = call.args.some((arg) => /^(-\w*R\w*|--recursive)$/.test(arg));
  if (call.args.some((arg) => arg.startsWith('--reference'))) return 0;
  const [spec = '', ...paths] = call.args.filter((arg) => !/^(-[RfhvcHLP]+|--.*)$/.test(arg));
  const [user, group] = spec.split(/[:.]/);
  for (const path of paths
    .map(call.resolve)
    .flatMap((each) => (recursive ? [...beneath(files, each)].map((inner) => inner.path) : each))) {
    if (call.name.endsWith('chmod')) setOwner(files, path, undefined, undefined, spec);
    else if (call.name.endsWith('chgrp')) setOwner(files, path, undefined, spec, undefined);
    else setOwner(files, path, user, group === '' ? user : group, undefined);
  }
  return 0;
};

const install: Simulated = (call, { files }) => {
  const valued = ['m', 'o', 'g', 'mode', 'owner', 'group'];
  const { operands, get, has } = parseArguments(call.args, ...valued);
  const isFolder = has('d', 'directory') || call.name.endsWith('mkdir');
  for (const { from, to } of isFolder
    ? operands.map((path) => ({ from: '', to: call.resolve(path) }))
    : transfers(call, files, ...valued)) {
    if (isFolder) files.makeFolder(to);
    else files.write(to, files.read(call.resolve(from)) ?? '', true);
    setOwner(files, to, get('o', 'owner'), get('g', 'group'), get('m', 'mode'));
  }
  return 0;
};

const find: Simulated = (call, { files }) => {
  const first = call.args.findIndex((arg) => /^[-!(]/.test(arg));
  const [tops, words] = first < 0 ? [call.args, []] : [call.args.slice(0, first), call.args.slice(first)];
  const tests: ((path: string, depth: number) => boolean)[] = [];
  let deletes = false;
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const value = /^-(name|type|maxdepth|mindepth)$/.test(word) ? (words.shift() ?? '') : '';
    if (word === '-name') tests.push((path) => new RegExp(`^${globSource(value)}$`, 's').test(posix.basename(path)));
    else if (word === '-type')
      tests.push((path) => files.kind(path, false) === { f: 'file', d: 'directory', l: 'symlink' }[value]);
    else if (word === '-maxdepth') tests.push((_, depth) => depth <= Number(value));
    else if (word === '-mindepth') tests.push((_, depth) => depth >= Number(value));
    else if (word === '-empty')
      tests.push(
        (path) => files.read(path) === '' || (files.kind(path, false) === 'directory' && files.list(path).length === 0),
      );
    else if (word === '-delete') deletes = true;
    else if (word !== '-print') return tops.some((top) => files.list(call.resolve(top)).length > 0) ? undefined : 0;
  }
  for (const top of tops.filter((each) => files.kind(call.resolve(each), false))) {
    const found = [...beneath(files, call.resolve(top))].filter(({ path, depth }) =>
      tests.every((test) => test(path, depth)),
    );
    for (const { path } of found)
      deletes ? files.remove(path) : prints(call, top.replace(/\/$/, '') + path.slice(call.resolve(top).length));
  }
  return 0;
};

/** Does something to each operand. The status is 1 if that fails for one. */
function eachPath(act: (path: string, machine: Machine, call: Invocation) => unknown, ...valued: string[]): Simulated {
  return (call, machine) =>
    Number(
      parseArguments(call.args, ...valued)
        .operands.map((path) => act(call.resolve(path), machine, call))
        .includes(false),
    );
}

const readLink = eachPath((path, { files }, call) => {
  let target = files.linkTarget(path);
  const isCanonical = call.name.endsWith('realpath') || parseArguments(call.args).has('f', 'e', 'm');
  for (let hops = 0; isCanonical && hops < 40; hops++) target = files.linkTarget(target ?? path) ?? target ?? path;
  return target !== undefined && prints(call, target) === 0;
});

export const FILE_COMMANDS: Record<string, Simulated> = {
  ...{
    chmod: changeOwner,
    chown: changeOwner,
    chgrp: changeOwner,
    mkdir: install,
    install,
    find,
    readlink: readLink,
    realpath: readLink,
    'dpkg-realpath': readLink,
  },
  cp: (call, { files }) => {
    const { has } = parseArguments(call.args);
    const pairs = transfers(call, files).filter(({ to }) => !has('n', 'no-clobber') || !files.kind(to, false));
    return Math.max(
      0,
      ...pairs.map(({ from, to }) => copy(files, call.resolve(from), to, !has('a', 'd', 'P', 'r', 'R'))),
    );
  },
  mv: (call, { files }) => {
    const move = ({ from, to }: Transfer): number =>
      copy(files, call.resolve(from), to, false) || Number(files.remove(call.resolve(from)) ?? 0);
    return Math.max(0, ...transfers(call, files).map(move));
  },
  ln: (call, { files }) => {
    const { has } = parseArguments(call.args);
    for (const { from, to } of transfers(call, files)) {
      if (files.kind(to, false) && !has('f', 'force')) return 1;
      if (has('s', 'symbolic')) files.link(to, has('r', 'relative') ? call.resolve(from) : from);
      else copy(files, call.resolve(from), to, true);
    }
    return 0;
  },
  rm: eachPath(
    (path, { files }, call) =>
      (files.kind(path, false) !== 'directory' || parseArguments(call.args).has('r', 'R', 'recursive')) &&
      files.remove(path),
  ),
  rmdir: eachPath(
    (path, { files }) => files.kind(path, false) === 'directory' && files.list(path).length === 0 && files.remove(path),
  ),
  touch: eachPath(
    (path, { files }, call) => files.kind(path, true) || parseArguments(call.args).has('c') || files.write(path, ''),
    'd',
    'r',
    't',
  ),
  ls: eachPath((path, { files }, call) => {
    const lists = files.kind(path, true) === 'directory' && !parseArguments(call.args).has('d');
    return files.kind(path, true) !== undefined && prints(call, ...(lists ? files.list(path) : [path])) === 0;
  }),
  stat: (call, { files }) => {
    const {
      operands: [path = ''],
      get,
    } = parseArguments(call.args, 'c', 'format');
    const [format = '%', found] = [get('c', 'format'), files.permissionsOf(call.resolve(path))];
    if (!found) return 1;
    const values: Record<string, string | false> = {
      a: found.mode.toString(8),
      U: found.user,
      G: found.group,
      u: found.user === 'root' && '0',
      g: found.group === 'root' && '0',
    };
    const text = format.replace(/%(.?)/g, (_, letter: string) => values[letter] || UNKNOWN);
    return text.includes(UNKNOWN) ? undefined : prints(call, text);
  },
  cmp: (call, { files }) => {
    const [a, b] = parseArguments(call.args).operands.map((path) =>
      path === '-' ? call.input.text : files.read(call.resolve(path)),
    );
    return a === undefined || b === undefined ? 2 : Number(a !== b);
  },
  tee: (call, { files }) => {
    const { operands, has } = parseArguments(call.args);
    for (const path of operands.map(call.resolve))
      files.write(path, (has('a') ? (files.read(path) ?? '') : '') + call.input.text);
    call.write(call.input.text);
    return 0;
  },
  mktemp: (call, machine) => {
    const path = `/tmp/tmp.${machine.temporaries++}`;
    if (parseArguments(call.args).has('d', 'directory')) machine.files.makeFolder(path);
    else machine.files.write(path, '');
    return prints(call, path);
  },
};
