/**
 * The programs that a maintainer script calls and that are really run at import, in a sandbox, because their output is
 * needed and reproducible. triggers/set-generators.ts has those whose output depends on a whole set of packages.
 */
import { posix } from 'node:path';
import { sortedUnique } from '../base/text/text';
import { toSystemPath } from '../store/layout';
import type { GeneratorContext } from './generator-context';

/** A package's files, by their paths in its image. */
interface PackageTree {
  /** Folders and symlinks too. */
  entries: ReadonlyMap<string, unknown>;
  files(): Iterable<[string, unknown]>;
}

export interface Generator {
  /** What it makes, for messages. */
  product: string;
  matches(call: string[]): boolean;
  /** `calls` are all those of one package. */
  run(calls: string[][], tree: PackageTree, context: GeneratorContext): Promise<void>;
}

/**
 * Debian's own way, by time and size. A file that does not compile, or whose path leads nowhere, is left to fail when
 * it is imported. A lack of memory or space ends the program, since another machine would have made the file.
 *
 * Bytecode can depend on which names the interpreter holds, so this uses only names that py_compile has loaded anyway.
 */
const COMPILE_PYTHON = `
import importlib.util, marshal, py_compile, sys
result = []
for path in sys.stdin.buffer.read().split(b"\\n")[:-1]:
    path = path.decode(errors="surrogateescape")
    try:
        cfile = py_compile.compile(path, "/out" + importlib.util.cache_from_source(path), doraise=True,
                                   invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
        result.append(cfile)
    except py_compile.PyCompileError as error:
        if isinstance(error.exc_value, MemoryError):
            raise
    except OSError as error:
        # ENOENT, EACCES, EEXIST, ENOTDIR, EISDIR, ENAMETOOLONG and ELOOP.
        if error.errno not in (None, 2, 13, 17, 20, 21, 36, 40):
            raise
# On a full disk, py_compile cuts a file short without an error.
for cfile in result:
    with open(cfile, "rb") as file:
        marshal.loads(file.read()[16:])
`;

/** py3compile takes a package's public modules, or its private ones below the folders named. */
function pythonFiles([name, ...args]: string[], tree: PackageTree): string[] {
  if (name !== 'py3compile') return args.filter((arg) => arg.endsWith('.py')).slice(1);
  const folders = args.filter((arg, index) => arg.startsWith('/') && args[index - 1] !== '-X');
  const sources = [...tree.files()].flatMap(([path]) => (path.endsWith('.py') ? (toSystemPath(path) ?? []) : []));
  return sources.filter((path) =>
    (folders.length > 0 ? folders : ['/usr/lib/python3']).some((folder) => path.startsWith(posix.normalize(folder))),
  );
}

export const GENERATORS: Generator[] = [
  {
    product: 'Python bytecode',
    matches: ([name = '', ...args]) =>
      name === 'py3compile' || (/^python3[\d.]*$/.test(name) && args.some((arg) => arg.endsWith('/py_compile.py'))),
    async run(calls, tree, context): Promise<void> {
      const python = calls.find(([name]) => name !== 'py3compile')?.[0] ?? 'python3';
      const files = sortedUnique(calls.flatMap((call) => pythonFiles(call, tree)));
      if (files.length > 0)
        await context.run([python, '-S', '-B', '-W', 'ignore', '-c', COMPILE_PYTHON], {
          input: files.map((file) => `${file}\n`).join(''),
          env: { PYTHONHASHSEED: '0' },
        });
    },
  },
  {
    product: "Graphviz's plugin registry",
    matches: ([name = '']) => /^libgvc\d+-config-update$/.test(name),
    async run(calls, tree, context): Promise<void> {
      const program = calls[0]?.[0];
      const folder = [...tree.entries.keys()].find((path) => /^out\/lib\/[^/]+\/graphviz$/.test(path));
      const plugins = folder && toSystemPath(folder);
      if (program && plugins) await context.run([program, '-c'], { writable: [plugins], env: { GVBINDIR: plugins } });
    },
  },
  {
    product: "the kernel's module indexes",
    matches: ([name]) => name === 'depmod',
    async run(_, tree, context): Promise<void> {
      const versions = [...tree.entries.keys()].flatMap(
        (path) => /^out\/lib\/modules\/([^/]+)\/(modules\.order|kernel)$/.exec(path)?.[1] ?? [],
      );
      for (const version of sortedUnique(versions)) {
        const folder = `/usr/lib/modules/${version}`;
        // A kernel may keep its modules and their list in two packages. One that adds modules leaves its indexes alone.
        const names = await context.files.list(folder);
        const isOwnKernel = tree.entries.has(`out/lib/modules/${version}/modules.order`);
        if (isOwnKernel || (names.includes('modules.order') && !names.includes('modules.dep')))
          await context.run(['depmod', version], { writable: [folder] });
      }
    },
  },
];

export function isGenerator(call: string[]): boolean {
  return GENERATORS.some((generator) => generator.matches(call));
}
