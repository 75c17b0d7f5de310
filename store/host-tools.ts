/** The host's tools that get shims in a project which compiles, so that at the prompt they see the project's files too. */
import { existsSync } from 'node:fs';
import type { Manifest } from './manifest';

const COMPILERS = ['cc', 'c++', 'gcc', 'g++', 'clang', 'clang++', 'gfortran'];

/** A tool that only starts compilers, such as make, needs no shim. */
export const HOST_TOOLS: readonly string[] = [
  ...COMPILERS,
  // They look for headers and libraries themselves.
  ...['cpp', 'pkg-config', 'pkgconf', 'cmake', 'meson'],
  // They load a program's libraries.
  ...['gdb', 'lldb', 'valgrind'],
];

/** PATH is not asked, since the shims must be the same whoever writes them. */
export function presentHostTools(): string[] {
  return HOST_TOOLS.filter((name) => existsSync(`/usr/bin/${name}`) || existsSync(`/usr/local/bin/${name}`));
}

/** Whether a project that asks for this package, and so gets these commands, compiles. */
export function isForCompiling({ name, sonames }: Manifest, commands: string[]): boolean {
  const isLibrary = name.endsWith('-dev') || (name.startsWith('lib') && sonames.length > 0);
  return isLibrary || commands.some((command) => COMPILERS.includes(command));
}

/** Whether a program may be linked against these packages, of which `asked` are the full names that were asked for. */
export function mayLink(manifests: Manifest[], asked: ReadonlySet<string>): boolean {
  return manifests.some(
    (each) => each.commands.includes('ld') || (asked.has(each.fullName) && isForCompiling(each, [])),
  );
}
