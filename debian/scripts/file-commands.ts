/** coreutils' commands that change files. An option or a case that is not modelled gives undefined, and so a note. */
import { posix } from 'node:path';
import { MERGED } from '../../store/layout';
import { beneath, FILE_QUERIES } from './file-queries';
import type { ScriptFiles } from './files';
import { prints, type Simulated } from './machine';
import { complain, forEach, isOfKernel, type Modelled, type Options, readOperand, withOptions } from './options';
import { type Invocation, PROCESS_ID, UNKNOWN } from './shell/types';

const SYMBOLIC_MODE = /^[ugoa]*([-+=]([rwxXst]*|[ugo]))+$/;
const WHO: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 };

const umaskOf = (call: Invocation): number => call.umask ?? 0o022;
const isMode = (text: string): boolean =>
  /^0*[0-7]{1,4}$/.test(text) || text.split(',').every((clause) => SYMBOLIC_MODE.test(clause));
const endsInSlash = (operand: string): boolean => /\/$|(^|\/)\.\.?$/.test(operand);

/** What `-v` prints is not modelled. */
function tell(options: Options, call: Invocation): void {
  if (options.has('v')) call.write(UNKNOWN);
}

/** As chmod does it. A folder keeps its set-ID bits unless they are named. */
function applyMode(mode: number, text: string, isFolder = false, umask = 0): number {
  const kept = isFolder ? 0o6000 : 0;
  if (/^[0-7]+$/.test(text)) return (Number.parseInt(text, 8) & 0o7777) | (text.length < 5 ? mode & kept : 0);
  const bitsOf = (table: Record<string, number>, letters: string): number =>
    [...letters].reduce((bits, letter) => bits | (table[letter] ?? 0), 0);
  let result = mode;
  for (const clause of text.split(',')) {
    const mask = bitsOf(WHO, /^[ugoa]*/.exec(clause)?.[0] ?? '');
    for (const [, operator, rights = ''] of clause.matchAll(/([-+=])(\w*)/g)) {
      const [u, g, o] = [6, 3, 0].map((shift) => ((result >> shift) & 7) * 0o111) as [number, number, number];
      const X = isFolder || result & 0o111 ? 0o111 : 0;
      const bits =
        (mask || ~umask) & bitsOf({ r: 0o444, w: 0o222, x: 0o111, X, s: 0o6000, t: 0o1000, u, g, o }, rights);
      if (operator === '=') result &= ~(mask || 0o7777) | kept;
      result = operator === '-' ? result & ~bits : result | bits;
    }
  }
  return result;
}

/** A new folder takes the group and the set-group-ID bit of a folder that has that bit. */
function makeFolder(files: ScriptFiles, path: string, mode: number): void {
  files.makeFolder(path);
  files.setMode(path, mode);
  files.inheritGroup(path);
}

/** Makes a folder and those above it. False if a file is in the way. */
function makeFolders(files: ScriptFiles, path: string, mode: number, modeAbove: number): boolean {
  if (files.kind(path, false)) return files.kind(path, true) === 'directory';
  if (!makeFolders(files, posix.dirname(path), modeAbove, modeAbove) || !files.isVacant(path)) return false;
  makeFolder(files, path, mode);
  return true;
}

interface Copying {
  /** Whether a link is followed: the one that is named, and those beneath it. */
  follows: 'all' | 'top' | 'none';
  /** Whether owners and modes are kept. */
  preserves: boolean;
  umask: number;
  /** Whether what is there already is left alone. */
  spares?: boolean;
}

/** Returns 1 if something could not be copied, and undefined for a case that is not modelled. */
function copyTree(files: ScriptFiles, from: string, to: string, how: Copying): number | undefined {
  const kind = from === '/dev/null' ? 'file' : files.kind(from, how.follows !== 'none');
  const old = files.kind(to, false);
  const mode = (files.permissionsOf(from)?.mode ?? 0o666) & ~how.umask;
  if (!kind || (!old && !files.isVacant(to))) return 1;
  // mv and `cp -a` keep capabilities, and `cp -p` does not.
  if (how.preserves && kind === 'file' && files.permissionsOf(from)?.capabilities) return undefined;
  if (old && how.spares && kind !== 'directory') return 0;
  if (files.realPath(to).startsWith(`${files.realPath(from)}/`) && kind === 'directory') return undefined;
  if (old && files.realPath(from) === files.realPath(to)) return kind === 'file' ? 1 : undefined;
  if (old && (old === 'directory') !== (kind === 'directory')) return old === 'symlink' ? undefined : 1;
  if (kind === 'symlink') {
    const text = files.linkText(from);
    // A packaged link may have been relative. Debian's policy says that one into another top folder is not.
    const target = files.linkTarget(from) as string;
    const isSure =
      posix.dirname(from) === posix.dirname(to) || target.split('/')[1] !== files.realPath(from, false).split('/')[1];
    if (text !== undefined) files.symlink(to, text);
    else if (isSure) files.link(to, target);
    return text !== undefined || isSure ? 0 : undefined;
  }
  let status: number | undefined = 0;
  if (kind === 'directory') {
    if (how.follows === 'all' && files.kind(from, false) === 'symlink' && from.split('/').length > 40) return undefined;
    if (!old) makeFolder(files, to, mode & 0o1777);
    const inner: Copying = { ...how, follows: how.follows === 'all' ? 'all' : 'none' };
    status = forEach(files.list(from), (name) => copyTree(files, posix.join(from, name), posix.join(to, name), inner));
  } else {
    if (old && files.kind(to, true) !== 'file') return 1;
    if (!old) files.create(to, 0o022);
    files.write(to, files.read(from) as string);
    if (!old) files.setMode(to, mode & 0o777);
  }
  if (how.preserves)
    files.copyPermissions(to, files.permissionsOf(from) ?? { mode: 0o666, user: 'root', group: 'root' });
  return status;
}

/** Copies as `cp -pr` does, making the folders above the copy. */
export function copy(files: ScriptFiles, from: string, to: string, follow: boolean): number {
  if (!files.kind(from, follow) || !makeFolders(files, posix.dirname(to), 0o755, 0o755)) return 1;
  return copyTree(files, from, to, { follows: follow ? 'top' : 'none', preserves: true, umask: 0 }) ?? 1;
}

/** Calls `act` with each source of cp, mv, ln or install, as it was written, and with its destination. */
function transfer(
  options: Options,
  call: Invocation,
  files: ScriptFiles,
  act: (from: string, to: string) => number | undefined,
  followsLast = true,
): number | undefined {
  const sources = [...options.operands];
  const last = options.get('t') ?? sources.pop();
  if (last === undefined || sources.length === 0 || (options.has('t') && options.has('T'))) return undefined;
  const to = call.resolve(last);
  if (to === '/dev/null' || [to, ...sources].some(isOfKernel)) return undefined;
  const isInto = !options.has('T') && files.kind(to, followsLast || endsInSlash(last)) === 'directory';
  if (!isInto && (sources.length > 1 || options.has('t'))) return complain(call);
  if (!isInto && endsInSlash(last)) return undefined;
  const names = sources.map((from) => posix.basename(from));
  if (names.includes('..') || new Set(names).size < names.length) return undefined;
  tell(options, call);
  const status = forEach(sources, (from) => act(from, isInto ? posix.join(to, posix.basename(from)) : to));
  return status ? complain(call) : status;
}

const cp: Modelled = (options, call, { files }) => {
  const { has, get, given } = options;
  if (!/^(all|((mode|ownership|timestamps)(,|$))*)$/.test(get('preserve') ?? '')) return undefined;
  const kept = has('a', 'p') || /^(all)?$/.test(get('preserve') ?? '-') ? 'mode,ownership' : (get('preserve') ?? '');
  if (kept.includes('mode') !== kept.includes('ownership')) return undefined;
  const isRecursive = has('r', 'a');
  const choice = given.findLast(({ name }) => /^[adPLH]$/.test(name))?.name ?? (isRecursive ? 'P' : 'L');
  const follows = choice === 'L' ? 'all' : choice === 'H' ? 'top' : 'none';
  return transfer(options, call, files, (operand, to) => {
    const from = call.resolve(operand);
    const how: Copying = { follows, preserves: kept.includes('mode'), umask: umaskOf(call), spares: has('n') };
    if (endsInSlash(operand) && files.kind(from, true) !== 'directory') return 1;
    if (endsInSlash(operand) && follows === 'none') how.follows = 'top';
    const kind = files.kind(from, how.follows !== 'none');
    if (kind === 'directory' && !isRecursive) return 1;
    if (has('remove-destination') && !has('n') && kind && files.kind(to, false) !== 'directory') {
      if (files.realPath(from) === files.realPath(to) || kind === 'directory') return undefined;
      files.remove(to);
    }
    return copyTree(files, from, to, how);
  });
};

const mv: Modelled = (options, call, { files }) =>
  transfer(options, call, files, (operand, to) => {
    const from = call.resolve(operand);
    const kind = files.kind(from, false);
    const old = files.kind(to, false);
    if (!kind) return 1;
    if (endsInSlash(operand) && (kind !== 'directory' || operand.endsWith('.'))) return undefined;
    if (old && options.given.findLast(({ name }) => name === 'n' || name === 'f')?.name === 'n') return 0;
    if (old && files.realPath(from) === files.realPath(to)) return undefined;
    if (kind === 'directory' && files.realPath(to, false).startsWith(`${files.realPath(from)}/`)) return 1;
    if (old && ((old === 'directory') !== (kind === 'directory') || (old === 'directory' && files.list(to).length > 0)))
      return 1;
    // Another package's file is overridden by the copy.
    if (old && files.isOwn(to)) files.remove(to);
    else if (old === 'symlink') return undefined;
    const status = copyTree(files, from, to, { follows: 'none', preserves: true, umask: 0 });
    if (status === 0 && files.isShared(from)) files.shareContent(...beneath(files, to));
    if (status === 0) files.remove(from);
    return status;
  });

const ln: Modelled = (options, call, { files }) => {
  const { has, operands } = options;
  const link = (text: string, to: string): number | undefined => {
    const from = call.resolve(text);
    const old = files.kind(to, false);
    if (old ? !has('f') || old === 'directory' : !files.isVacant(to)) return 1;
    if (text === '' || (old && files.realPath(from) === files.realPath(to) && old !== 'symlink')) return undefined;
    // A tree cannot say where `..` leads after a name that may be a link.
    if (/[^./][^/]*\/+\.\.(\/|$)/.test(text) && !has('r')) {
      const start = posix.resolve(files.realPath(posix.dirname(to)), text);
      if (call.resolve(text.startsWith('/') ? text : `${posix.dirname(to)}/${text}`) !== start) return undefined;
    }
    if (has('s')) {
      if (has('r') && from.includes('\0')) return undefined;
      const relative = (): string => posix.relative(files.realPath(posix.dirname(to)), files.realPath(from)) || '.';
      files.symlink(to, has('r') ? relative() : text);
      return 0;
    }
    const kind = files.kind(from, false);
    if (!kind || kind === 'directory') return 1;
    if (kind === 'symlink' || has('r') || endsInSlash(text)) return undefined;
    if (old) files.remove(to);
    const status = copyTree(files, from, to, { follows: 'none', preserves: true, umask: 0 });
    files.shareContent(from, to);
    return status;
  };
  // Such a link is there as soon as its folder in /usr is.
  if (has('s') && MERGED.some((name) => operands.join(' ') === `usr/${name} /${name}`)) return 0;
  const isAlone = operands.length === 1 && !has('t', 'T');
  return transfer(
    isAlone ? { ...options, operands: [...operands, '.'] } : options,
    call,
    files,
    link,
    !has('n') || has('t'),
  );
};

function setOwner(files: ScriptFiles, path: string, user: string | undefined, group: string | undefined): void {
  const name = (text: string | undefined): string | undefined => (text === '0' ? 'root' : text);
  // The kernel takes a program's set-ID bits and capabilities away when it changes hands.
  const lost = (mode: number): number => (files.kind(path, true) !== 'file' ? 0 : mode & 0o010 ? 0o6000 : 0o4000);
  if (user || group)
    files.setPermissions(path, (old) => ({
      user: name(user) || old.user,
      group: name(group) || old.group,
      mode: old.mode & ~lost(old.mode),
      capabilities: undefined,
    }));
}

const mkdir: Modelled = (options, call, { files }) => {
  const text = options.get('m');
  const umask = umaskOf(call);
  if (options.operands.length === 0 || (text !== undefined && !isMode(text))) return undefined;
  tell(options, call);
  return forEach(options.operands, (operand) => {
    const path = call.resolve(operand);
    if (path.includes('\0') || /(^|\/)\.\/*$/.test(operand)) return operand === '' ? complain(call) : undefined;
    if (!options.has('p') && !files.isVacant(path)) return complain(call);
    const mode = text === undefined ? 0o777 & ~umask : applyMode(0o777, text, true, umask);
    return makeFolders(files, path, mode, (0o777 & ~umask) | 0o300) ? 0 : complain(call);
  });
};

const install: Modelled = (options, call, { files }) => {
  const { has, get, operands } = options;
  const text = get('m') ?? '755';
  const finish = (path: string, isFolder: boolean): number => {
    setOwner(files, path, get('o'), get('g'));
    const kept = isFolder ? (files.permissionsOf(path)?.mode ?? 0) & 0o6000 : 0;
    files.setMode(path, applyMode(has('m') ? kept : 0, text, isFolder));
    return 0;
  };
  if (!isMode(text) || operands.length === 0 || operands.some((each) => call.resolve(each).includes('\0')))
    return undefined;
  if (has('d')) {
    tell(options, call);
    return forEach(operands.map(call.resolve), (path) =>
      makeFolders(files, path, 0o755, 0o755) ? finish(path, true) : complain(call),
    );
  }
  if (has('D') && has('t')) makeFolders(files, call.resolve(get('t') as string), 0o755, 0o755);
  return transfer(options, call, files, (operand, to) => {
    const from = call.resolve(operand);
    const old = files.kind(to, false);
    const content = endsInSlash(operand) ? undefined : files.read(from);
    if (has('D') && content === undefined && !files.kind(posix.dirname(to), true)) return undefined;
    if (content === undefined || old === 'directory') return 1;
    if (old && files.realPath(from) === files.realPath(to)) return undefined;
    if (has('D')) makeFolders(files, posix.dirname(to), 0o755, 0o755);
    if (old && (files.isOwn(to) || old === 'symlink')) files.remove(to);
    if (!files.create(to, 0o022)) return 1;
    files.write(to, content);
    return finish(to, false);
  });
};

/** Goes through the files of chmod, chown or chgrp. */
function changeEach(
  options: Options,
  call: Invocation,
  files: ScriptFiles,
  paths: string[],
  change: (path: string) => void,
): number | undefined {
  if (paths.length === 0) return undefined;
  tell(options, call);
  return forEach(paths, (operand) => {
    const path = call.resolve(operand);
    // The owner of a link means nothing. chown -R does not follow the link that it is given, and chmod -R does.
    const follows = !options.has('h') && (!options.has('R') || call.name.endsWith('chmod'));
    const kind = files.kind(path, follows || endsInSlash(operand));
    if (isOfKernel(path) || path === '/dev/null') return undefined;
    if (!kind || (endsInSlash(operand) && kind !== 'directory')) return options.has('f') ? 1 : complain(call);
    if (kind === 'symlink') return 0;
    const all = options.has('R') ? [...beneath(files, files.realPath(path))] : [path];
    for (const each of all) if (!options.has('R') || files.kind(each, false) !== 'symlink') change(each);
    return 0;
  });
}

const CHANGING = 'R|recursive f|silent|quiet v|verbose|c|changes reference=';

const chmod: Simulated = (call, machine) => {
  // A mode such as -x looks like an option.
  const at = call.args.findIndex((arg) => /^-[rwxXst]/.test(arg));
  const command = withOptions(CHANGING, (options, _, { files }) => {
    const paths = [...options.operands];
    const reference = options.get('reference');
    const model = reference === undefined ? undefined : files.permissionsOf(call.resolve(reference));
    if (reference !== undefined && !model) return complain(call);
    const text = model ? model.mode.toString(8).padStart(5, '0') : (call.args[at] ?? paths.shift() ?? '');
    // With such a mode, chmod fails if the umask has spared a bit.
    if (!isMode(text) || (at >= 0 && (umaskOf(call) & 0o111 || !/^-x$/.test(text)))) return undefined;
    return changeEach(options, call, files, paths, (path) =>
      files.setPermissions(path, ({ mode }) => ({
        mode: applyMode(mode, text, files.kind(path, true) === 'directory', umaskOf(call)),
      })),
    );
  });
  return command({ ...call, args: call.args.filter((_, index) => index !== at) }, machine);
};

const chown: Modelled = (options, call, { files, accounts }) => {
  const paths = [...options.operands];
  const reference = options.get('reference');
  const model = reference === undefined ? undefined : files.permissionsOf(call.resolve(reference));
  if (reference !== undefined && !model) return complain(call);
  const isGroup = call.name.endsWith('chgrp');
  const text = model ? `${isGroup ? '' : model.user}:${model.group}` : `${isGroup ? ':' : ''}${paths.shift() ?? ''}`;
  const [user, group, ...more] = text.split(text.includes(':') ? ':' : '.');
  if (more.length > 0 || (!user && !group)) return undefined;
  // A script may find out in this way that it has yet to make the account.
  const isMissing = (name = '', known: Map<string, unknown>): boolean =>
    /^[a-z_][\w-]*$/i.test(name) && !known.has(name);
  if (!model && (isMissing(user, accounts.users()) || isMissing(group, accounts.groups()))) return complain(call);
  // `user:` means the user's own group, which is taken to have the user's name.
  return changeEach(options, call, files, paths, (path) => setOwner(files, path, user, group === '' ? user : group));
};

const rm: Modelled = (options, call, { files }) => {
  if (options.operands.length === 0) return options.has('f') ? 0 : complain(call);
  return forEach(options.operands, (operand) => {
    const path = call.resolve(operand);
    const kind = files.kind(path, false);
    if (!kind) return options.has('f') ? 0 : complain(call);
    if (path === '/' || (endsInSlash(operand) && (kind !== 'directory' || /\.\/*$/.test(operand)))) return undefined;
    if (kind === 'directory' && !options.has('r') && !(options.has('d') && files.list(path).length === 0))
      return complain(call);
    tell(options, call);
    files.remove(path);
    return 0;
  });
};

const rmdir: Modelled = (options, call, { files }) => {
  const removeOne = (operand: string): number | undefined => {
    const path = call.resolve(operand);
    if (/(^|\/)\.\.?\/*$/.test(operand)) return undefined;
    if (files.kind(path, false) !== 'directory') return complain(call);
    if (files.list(path).length > 0) return options.has('ignore-fail-on-non-empty') ? 0 : complain(call);
    files.remove(path);
    const above = posix.dirname(operand);
    return options.has('p') && operand.replace(/\/+$/, '').includes('/') ? removeOne(above) : 0;
  };
  tell(options, call);
  return options.operands.length > 0 ? forEach(options.operands, removeOne) : undefined;
};

/** Files have no times here, so it only makes them. */
const touch: Modelled = ({ operands, has, get }, call, { files }) => {
  if (operands.length === 0 || operands.includes('-')) return undefined;
  if (has('r') && !files.kind(call.resolve(get('r') as string), !has('h'))) return complain(call);
  return forEach(operands, (operand) => {
    const path = call.resolve(operand);
    const kind = files.kind(path, !has('h'));
    if (endsInSlash(operand) && kind !== 'directory') return undefined;
    if (kind || path === '/dev/null') return 0;
    if (has('c')) return files.isVacant(files.realPath(path)) ? 0 : undefined;
    return !has('h') && files.create(path, umaskOf(call)) ? 0 : complain(call);
  });
};

const tee: Modelled = ({ operands, has }, call, machine) => {
  const { files } = machine;
  const paths = operands.map(call.resolve).filter((path) => path !== '/dev/null');
  if (paths.some((path) => path.startsWith('/dev/')) || operands.some(endsInSlash)) return undefined;
  const text = readOperand('-', call, machine) as string;
  call.write(text);
  return forEach(paths, (path) => {
    if (!files.create(path, umaskOf(call))) return complain(call);
    files.write(path, (has('a') ? files.read(path) : '') + text);
    return 0;
  });
};

/** The name holds `PROCESS_ID`, as it is just as much a matter of chance. */
const mktemp: Modelled = ({ operands, has, get }, call, machine) => {
  const [template = 'tmp.XXXXXXXXXX', ...more] = operands;
  const isInFolder = operands.length === 0 || has('t', 'p', 'tmpdir');
  const folder = get('p') || get('tmpdir') || call.variables.get('TMPDIR') || '/tmp';
  const name = template.replace(/X{3,}(?=[^X/]*$)/, `${PROCESS_ID}${machine.temporaries++}`) + (get('suffix') ?? '');
  if (more.length > 0 || !name.includes(PROCESS_ID) || (isInFolder && name.includes('/'))) return undefined;
  const text = isInFolder ? `${folder.replace(/\/$/, '')}/${name}` : name;
  const path = call.resolve(text);
  const { files } = machine;
  if (!has('u') && !files.isVacant(path)) return complain(call);
  if (!has('u') && has('d')) makeFolder(files, path, 0o700 & ~umaskOf(call));
  else if (!has('u')) files.create(path, umaskOf(call) | 0o077);
  return prints(call, text);
};

const PLACING = 't|target-directory= T|no-target-directory v|verbose';

export const FILE_COMMANDS: Record<string, Simulated> = {
  ...FILE_QUERIES,
  chmod,
  chown: withOptions(`${CHANGING} h|no-dereference`, chown),
  chgrp: withOptions(`${CHANGING} h|no-dereference`, chown),
  cp: withOptions(
    `${PLACING} a|archive d P|no-dereference L|dereference H p preserve? r|R|recursive f|force n|no-clobber remove-destination Z`,
    cp,
  ),
  install: withOptions(`${PLACING} d|directory D m|mode= o|owner= g|group= c p|preserve-timestamps Z`, install),
  ln: withOptions(`${PLACING} s|symbolic f|force n|no-dereference r|relative`, ln),
  mkdir: withOptions('p|parents m|mode= v|verbose Z', mkdir),
  mktemp: withOptions('d|directory q|quiet u|dry-run t p= tmpdir? suffix=', mktemp),
  mv: withOptions(`${PLACING} f|force n|no-clobber Z`, mv),
  rm: withOptions('f|force r|R|recursive d|dir v|verbose one-file-system preserve-root', rm),
  rmdir: withOptions('p|parents ignore-fail-on-non-empty v|verbose', rmdir),
  tee: withOptions('a|append', tee),
  touch: withOptions('a m c|no-create h|no-dereference d|date= t= r|reference=', touch),
  unlink: withOptions('', (options, call, machine) =>
    options.operands.length === 1 ? rm(options, call, machine) : undefined,
  ),
};
