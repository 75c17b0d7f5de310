/** Commands that look at files: find, ls, readlink, stat and the like. */

import { posix } from 'node:path';
import { compileGlob } from '../../base/text/glob';
import type { ScriptFiles } from './files';
import { prints, type Simulated } from './machine';
import { complain, forEach, isOfKernel, type Modelled, readOperand, withOptions } from './options';
import { type Invocation, UNKNOWN } from './shell/types';

export function* beneath(files: ScriptFiles, path: string): Generator<string> {
  yield path;
  if (files.kind(path, false) === 'directory')
    for (const name of files.list(path)) yield* beneath(files, posix.join(path, name));
}

/** One file that find has come to. `shown` is its name as find prints it. */
interface Visit {
  path: string;
  shown: string;
  isPruned?: boolean;
}

type Predicate = (visit: Visit) => boolean;

interface Search {
  predicate: Predicate;
  depths: { min: number; max: number };
  isDepthFirst: boolean;
  /** Runs the commands that gather their files, and returns find's status. */
  finish(): number;
}

/** Reads find's expression. Undefined if a part of it is not modelled. */
function compileSearch(args: string[], call: Invocation, files: ScriptFiles): Search | undefined {
  const words = [...args];
  const batches: string[][] = [];
  const depths = { min: 0, max: Infinity };
  let isModelled = true;
  let hasAction = false;
  let isDepthFirst = false;
  let status = 0;
  const take = (...names: string[]): boolean => names.includes(words[0] ?? '') && Boolean(words.shift());
  const refuse = (): Predicate => {
    isModelled = false;
    words.length = 0;
    return () => false;
  };
  const print =
    (end: string): Predicate =>
    ({ shown }): boolean => {
      call.write(shown + end);
      return true;
    };
  const execute = (): Predicate => {
    const end = words.findIndex((word, index) => word === ';' || (word === '+' && words[index - 1] === '{}'));
    const command = words.splice(0, Math.max(end, 0));
    if (end < 1) return refuse();
    if (words.shift() === ';')
      return ({ shown }) => call.start(command.map((word) => word.split('{}').join(shown))) === 0;
    const batch = command.slice(0, -1);
    return ({ shown }) => {
      if (!batches.includes(batch)) batches.push(batch);
      return batch.push(shown) > 0;
    };
  };
  const primary = (): Predicate => {
    const word = words.shift() ?? '';
    const value = /^-(name|path|wholename|x?type|m(ax|in)depth|user|group|[ug]id)$/.test(word)
      ? (words.shift() ?? '')
      : '';
    hasAction ||= /^-(print0?|delete|exec)$/.test(word);
    isDepthFirst ||= word === '-depth' || word === '-delete';
    switch (word) {
      case '!':
      case '-not': {
        const inner = primary();
        return (visit) => !inner(visit);
      }
      case '(': {
        const inner = either();
        return take(')') ? inner : refuse();
      }
      case '-name':
      case '-path':
      case '-wholename': {
        const matches = value && compileGlob(value);
        return matches ? ({ shown }): boolean => matches(word === '-name' ? posix.basename(shown) : shown) : refuse();
      }
      case '-type':
      case '-xtype': {
        const kind = { f: 'file', d: 'directory', l: 'symlink' }[value];
        return kind ? ({ path }): boolean => (files.kind(path, word === '-xtype') ?? 'symlink') === kind : refuse();
      }
      case '-user':
      case '-group':
      case '-uid':
      case '-gid': {
        // Only root's number is known. A link is taken to be root's, as its owner means nothing.
        const name = value === '0' ? 'root' : value;
        const key = word[1] === 'u' ? 'user' : 'group';
        if (!/^[A-Za-z_]/.test(name) || (word.endsWith('id') && value !== '0')) return refuse();
        return ({ path }) =>
          (files.kind(path, false) === 'symlink' ? 'root' : files.permissionsOf(path)?.[key]) === name;
      }
      case '-maxdepth':
      case '-mindepth':
        depths[word === '-maxdepth' ? 'max' : 'min'] = Number(value);
        return /^\d+$/.test(value) ? (): boolean => true : refuse();
      case '-empty':
        return ({ path }) =>
          files.kind(path, false) === 'directory'
            ? files.list(path).length === 0
            : files.kind(path, false) === 'file' && files.read(path) === '';
      case '-depth':
      case '-xdev':
      case '-true':
        return () => true;
      case '-prune':
        return (visit) => Boolean(Object.assign(visit, { isPruned: true }));
      case '-print':
      case '-print0':
        return print(word === '-print' ? '\n' : '\0');
      case '-exec':
        return execute();
      case '-delete':
        return ({ path, shown }) => {
          const isFull = files.kind(path, false) === 'directory' && files.list(path).length > 0;
          if (shown === '.') return true;
          if (isFull) status = complain(call);
          else files.remove(path);
          return !isFull;
        };
      default:
        return refuse();
    }
  };
  const both = (): Predicate => {
    const all = [primary()];
    while (take('-a', '-and') || (words[0] !== undefined && !/^(-or?|\))$/.test(words[0]))) all.push(primary());
    return (visit) => all.every((each) => each(visit));
  };
  const either = (): Predicate => {
    const all = [both()];
    while (take('-o', '-or')) all.push(both());
    return (visit) => all.some((each) => each(visit));
  };
  const test = args.length > 0 ? either() : (): boolean => true;
  if (!isModelled || words.length > 0 || (isDepthFirst && args.includes('-prune'))) return undefined;
  const predicate: Predicate = hasAction ? test : (visit): boolean => test(visit) && print('\n')(visit);
  const finish = (): number => Math.max(status, ...batches.map((batch) => Number(call.start(batch) !== 0)));
  return { predicate, depths, isDepthFirst, finish };
}

/** It goes through a folder in the order of the names, which is one of those that a file system may give. */
const find: Simulated = (call, { files }) => {
  const first = call.args.findIndex((arg) => /^[-!(]/.test(arg));
  const tops = call.args.slice(0, first < 0 ? undefined : first);
  const search = compileSearch(call.args.slice(tops.length), call, files);
  if (call.args.some((arg) => arg.includes(UNKNOWN) || isOfKernel(`${arg}/`))) return undefined;
  if (!search)
    return tops.length > 0 && !tops.some((top) => files.kind(call.resolve(top), false)) ? complain(call) : undefined;
  const { predicate, depths, isDepthFirst } = search;
  let status = 0;
  const walk = (visit: Visit, depth: number): void => {
    const isFolder = files.kind(visit.path, false) === 'directory';
    if (!isDepthFirst && depth >= depths.min) predicate(visit);
    if (isFolder && depth < depths.max && !visit.isPruned) {
      if (!files.kind(visit.path, false)) status = complain(call);
      for (const name of files.list(visit.path))
        walk({ path: posix.join(visit.path, name), shown: `${visit.shown.replace(/\/$/, '')}/${name}` }, depth + 1);
    }
    if (isDepthFirst && depth >= depths.min) predicate(visit);
  };
  for (const shown of tops.length > 0 ? tops : ['.']) {
    const path = call.resolve(shown);
    const needsFolder = /\/\.?$/.test(shown);
    const kind = files.kind(path, needsFolder);
    if (needsFolder && kind && files.kind(path, false) === 'symlink' && call.args.includes('-delete')) return undefined;
    if (!kind || (needsFolder && kind !== 'directory')) status = complain(call);
    else walk({ path: needsFolder ? files.realPath(path) : path, shown }, 0);
  }
  return Math.max(search.finish(), status);
};

/** `needs` says how much of the path must exist. */
function canonical(operand: string, needs: string, call: Invocation, files: ScriptFiles): number | undefined | string {
  const path = call.resolve(operand);
  if (operand === '') return 1;
  if (path.includes('\0') || isOfKernel(path)) return undefined;
  const real = files.realPath(path);
  const kind = files.kind(path, true);
  if (!kind && (files.kind(real, false) || /\/\.$/.test(operand))) return undefined;
  if (needs === 'm' || path === '/dev/null') return real;
  if (kind) return /\/\.?$/.test(operand) && kind !== 'directory' ? 1 : real;
  return needs === 'f' && files.isVacant(real) ? real : 1;
}

const readlink: Modelled = ({ operands, given, has }, call, { files }) => {
  const needs = given.findLast(({ name }) => /^[fem]$/.test(name))?.name;
  if (operands.length === 0 || (has('n') && operands.length > 1)) return undefined;
  return forEach(operands, (operand) => {
    const path = call.resolve(operand);
    const isLink = files.kind(path, false) === 'symlink' && !/\/\.?$/.test(operand);
    const plain = isOfKernel(path) ? undefined : isLink ? files.linkText(path) : 1;
    const found = needs ? canonical(operand, needs, call, files) : plain;
    if (typeof found !== 'string') return found;
    call.write(has('n') ? found : `${found}\n`);
    return 0;
  });
};

const realpath: Modelled = ({ operands, given, has }, call, { files }) => {
  const usual = call.name.endsWith('dpkg-realpath') ? 'm' : 'f';
  const needs = given.findLast(({ name }) => /^[em]$/.test(name))?.name ?? usual;
  if (operands.length === 0 || (has('s') && needs !== 'm')) return undefined;
  return forEach(operands, (operand) => {
    const found =
      has('s') && operand ? posix.resolve(call.resolve('.'), operand) : canonical(operand, needs, call, files);
    return typeof found === 'string' ? prints(call, found) : found && complain(call);
  });
};

const ls: Modelled = ({ operands, given, has }, call, { files }) => {
  const names = (operands.length > 0 ? operands : ['.']).toSorted();
  const kindOf = (name: string): string | undefined => {
    const path = call.resolve(name);
    const needsFolder = /\/\.?$/.test(name);
    const kind = files.kind(path, true) ?? (has('L') ? undefined : files.kind(path, false));
    return needsFolder && kind !== 'directory' ? undefined : kind;
  };
  if (names.some((name) => isOfKernel(`${call.resolve(name)}/`))) return undefined;
  const hidden = given.findLast(({ name }) => name === 'a' || name === 'A')?.name;
  const folders = names.filter((name) => !has('d') && kindOf(name) === 'directory');
  const plain = names.filter((name) => kindOf(name) && !folders.includes(name));
  const listing = (folder: string): string[] => {
    const all = [...(hidden === 'a' ? ['.', '..'] : []), ...files.list(call.resolve(folder))].sort();
    return [...(names.length > 1 ? [`${folder}:`] : []), ...all.filter((name) => hidden || !name.startsWith('.'))];
  };
  const groups = [...(plain.length > 0 ? [plain] : []), ...folders.map(listing)];
  const status = names.every(kindOf) ? 0 : complain(call, 2);
  prints(call, ...groups.flatMap((lines, index) => (index > 0 ? ['', ...lines] : lines)));
  return status;
};

const stat: Modelled = ({ operands, get, has }, call, { files }) => {
  const format = get('c');
  if (operands.length === 0) return undefined;
  return forEach(operands, (operand) => {
    const path = call.resolve(operand);
    const kind = files.kind(path, has('L'));
    const found = files.permissionsOf(path);
    if (isOfKernel(path) || (/\/\.?$/.test(operand) && kind && kind !== 'directory')) return undefined;
    if (!kind) return complain(call);
    if (kind === 'symlink' || !found || format === undefined) return undefined;
    const content = format.includes('%s') ? files.read(path) : undefined;
    const values: Record<string, string | false> = {
      ...{ a: found.mode.toString(8), U: found.user, G: found.group, n: operand, '%': '%' },
      u: found.user === 'root' && '0',
      g: found.group === 'root' && '0',
      s: content !== undefined && !content.includes(UNKNOWN) && String(content.length),
    };
    const text = format.replace(/%(.?)/g, (_, letter: string) => values[letter] || UNKNOWN);
    return text.includes(UNKNOWN) ? undefined : prints(call, text);
  });
};

/** cmp and diff. What they say of a difference is not modelled. */
const compare: Modelled = ({ operands, has }, call, machine) => {
  const isFolder = (operand: string): boolean => machine.files.kind(call.resolve(operand), true) === 'directory';
  if (operands.length !== 2 || operands.some((each) => isFolder(each) || isOfKernel(each))) return undefined;
  const [a, b] = operands.map((operand) => readOperand(operand, call, machine));
  if (a === undefined || b === undefined) return has('s') ? 2 : complain(call, 2);
  if (`${a}${b}`.includes(UNKNOWN) || operands.every((operand) => operand === '-')) return undefined;
  if (a === b || has('s')) return Number(a !== b);
  call.write(UNKNOWN);
  return complain(call);
};

export const FILE_QUERIES: Record<string, Simulated> = {
  find,
  cmp: withOptions('s|silent|quiet', compare),
  diff: withOptions('q|brief u', compare),
  ls: withOptions('1 a|all A|almost-all d|directory L', ls),
  readlink: withOptions(
    'f|canonicalize e|canonicalize-existing m|canonicalize-missing n|no-newline q|quiet|s|silent',
    readlink,
  ),
  realpath: withOptions('e|canonicalize-existing m|canonicalize-missing s|no-symlinks', realpath),
  'dpkg-realpath': withOptions('', realpath),
  stat: withOptions('c|format= L|dereference', stat),
};
