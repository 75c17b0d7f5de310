/** How the commands of a view start when its /usr is merged with the host's. */
import { posix } from 'node:path';
import { toBytes } from '../base/text/text';
import type { AskedCommands } from '../store/commands';
import { COMMAND_FOLDERS } from '../store/layout';
import { descend } from './directory';
import { type Edit, FileNode, type Node } from './nodes';
import type { Layer, LeafPlace } from './union';

import { KEPT_SHIMS, LOADERS, WORLDS_FOLDER } from './view-path';

/** The packages alone. A program that finds its files from its own path is started here, so the host's cannot shadow them. */
export const OWN_SYSTEM = '/ro/.system';

/** These look only in compiled-in folders, unless their wrapper sets this variable. */
export const INTERPRETERS = [
  { command: /^perl[\d.]*$/, variable: 'PERL5LIB' },
  { command: /^ruby[\d.]*$/, variable: 'RUBYLIB' },
];

type System = () => Node | undefined;

function pathOfCommand(system: System, name: string): string | undefined {
  return COMMAND_FOLDERS.map((folder) => `/usr/${folder}/${name}`).find((path) => descend(system(), path));
}

export function commandLinks(commands: AskedCommands, system: System): Layer[] {
  const links = [...commands].map(([name, elsewhere]): Layer => {
    const at = toBytes(name);
    const path = elsewhere ? toBytes(elsewhere) : pathOfCommand(system, at);
    return { kind: 'symlink', at, target: path ? OWN_SYSTEM + path : `/ro/bin/${at}` };
  });
  const loaders = Object.values(LOADERS).map(
    (at): Layer => ({ kind: 'symlink', at, target: `/ro/${WORLDS_FOLDER}/${at}` }),
  );
  return [...links, ...loaders, { kind: 'symlink', at: KEPT_SHIMS, target: '.' }];
}

/** An interpreter's library lies where it looks, unless another release of it has taken its place in the system. */
function neededVariable({ image, path }: LeafPlace, system: System): string | undefined {
  const name = posix.basename(path);
  const variable = INTERPRETERS.find(({ command }) => command.test(name))?.variable;
  const winner = variable && descend(system(), pathOfCommand(system, name) ?? '');
  return winner instanceof FileNode && winner.image !== image ? variable : undefined;
}

/**
 * A wrapper puts its whole closure first in PATH, where a dependency's dpkg would hide the host's, and sets variables
 * that would lead the host's interpreters astray. This strikes out those settings; hermetic/wrapper has the format.
 */
export function quietWrappers(leaf: LeafPlace, system: System): Edit | undefined {
  if (leaf.folder !== '/bin' || !leaf.isProgram()) return undefined;
  const kept = neededVariable(leaf, system);
  return (content): void => {
    for (const { 1: name, index } of content.toString('latin1').matchAll(/(?<=\0)E(\w+)=@\/usr\//g))
      if (name !== kept) content.write('-', index);
  };
}
