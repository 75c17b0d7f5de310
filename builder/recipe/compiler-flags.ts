/** Gives compilers flags whatever the build system does with CFLAGS, through scripts of their names that come first in PATH. */

import { quote } from '../../base/text/quote';
import { tripletOf } from '../../store/layout';

export function compilerNames(arch: string): { c: string[]; cxx: string[] } {
  const triplet = tripletOf(arch);
  return { c: ['cc', 'gcc', `${triplet}-gcc`, 'clang'], cxx: ['c++', 'g++', `${triplet}-g++`, 'clang++'] };
}

/** The step that writes into `folder` a script for each of these commands that the sandbox has. */
export function wrappingStep(folder: string, names: string[], flags: string[]): string {
  const write = `printf '#!/bin/sh\\nexec %s %s "$@"\\n' "$real" ${quote(flags.map(quote).join(' '))} >${folder}/$name`;
  return `mkdir -p ${folder}; for name in ${names.join(' ')}; do if real=$(command -v $name); then ${write} && chmod +x ${folder}/$name; fi; done; hash -r`;
}
