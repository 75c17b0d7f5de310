/** Points scripts at the interpreter in their closure. */
import { posix } from 'node:path';
import { readSource, type Source, slice } from '../base/fs/pieces';
import { COMMAND_FOLDERS } from '../store/layout';
import { type Closure, roPath } from './closure';
import type { PackageTree } from './tree';
import { makeWrapper } from './wrappers';

/** What the kernel reads of a script's first line. */
const MAX_LINE = 255;

export interface Shebang {
  /** An absolute path, or the bare name that `env` was to look for. */
  interpreter: string;
  /** The kernel passes all the rest of the line as one argument. */
  argument: string;
  /** Bytes up to the end of the line. */
  length: number;
}

export function readShebang(source: Source): Shebang | undefined {
  return parseShebang(readSource(source, 4096));
}

export function parseShebang(bytes: Buffer): Shebang | undefined {
  const head = bytes.toString('latin1', 0, 4096);
  const [line, interpreter, argument = ''] = /^#![ \t]*(\/[^\s\0]+)[ \t]*([^\n\0]*?)[ \t\r]*(?=\n|$)/.exec(head) ?? [];
  if (!line || !interpreter) return undefined;
  // With options or assignments, env has more to do than to search.
  const viaEnv = posix.basename(interpreter) === 'env' ? /^([^\s=-][^\s=]*)[ \t]*(\S*)$/.exec(argument) : null;
  return { interpreter: viaEnv?.[1] ?? interpreter, argument: viaEnv?.[2] ?? argument, length: line.length };
}

/** The wrapper of a command, or the file itself if it is not one. */
export function findInterpreter(closure: Closure, interpreter: string): string | undefined {
  const inPath = COMMAND_FOLDERS.map((folder) => `/usr/${folder}/${posix.basename(interpreter)}`);
  const places = interpreter.startsWith('/usr/local/bin/') || !interpreter.includes('/') ? inPath : [interpreter];
  const place = places.find((each) => closure.isProgram(each));
  const found = place === undefined ? undefined : closure.resolve(place, false);
  const isCommand = found && COMMAND_FOLDERS.some((folder) => posix.dirname(found.path) === `out/${folder}`);
  return found && roPath(isCommand ? { owner: found.owner, path: `bin/${posix.basename(found.path)}` } : found);
}

/**
 * `programs` are the files that commands lead to. Returns the interpreters that they name and the closure lacks.
 */
export function rewriteShebangs(tree: PackageTree, closure: Closure, programs: Set<string>, arch: string): Set<string> {
  const missing = new Set<string>();
  let stubs = 0;
  for (const [path, entry] of [...tree.files()].sort(([a], [b]) => (a < b ? -1 : 1))) {
    const shebang = entry.executable && !path.startsWith('out/share/doc/') ? readShebang(entry.source) : undefined;
    if (!shebang || shebang.interpreter.startsWith('/ro/')) continue;
    // Such scripts are often templates, like Git's hooks and Autoconf's helpers, which get copied to other machines.
    if (shebang.interpreter === '/bin/sh' && path.startsWith('out/share/') && !programs.has(path)) continue;
    const interpreter = findInterpreter(closure, shebang.interpreter);
    if (!interpreter && programs.has(path)) missing.add(shebang.interpreter);
    if (!interpreter) continue;
    let line = `#!${interpreter} ${shebang.argument}`.trimEnd();
    const stub =
      line.length > MAX_LINE &&
      makeWrapper(arch, [`X${interpreter}`, ...(shebang.argument ? [`A${shebang.argument}`] : [])]);
    if (stub) {
      // Perl reads the line again, and runs whatever it names unless "perl" is in it.
      const stubPath = `run/${stubs++}/${posix.basename(interpreter).slice(0, 16)}`;
      tree.write(stubPath, stub, true);
      line = `#!/ro/${closure.self.fullName}/${stubPath}`;
    }
    tree.set(path, { ...entry, source: [Buffer.from(line, 'latin1'), ...slice(entry.source, shebang.length)] });
  }
  return missing;
}
