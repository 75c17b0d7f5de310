/** How the commands of a view start when its /usr is merged with the host's. */
import { posix } from 'node:path';
import { toBytes } from '../base/text/text';
import type { AskedCommands } from '../store/commands';
import { COMMAND_FOLDERS } from '../store/layout';
import { descend } from './directory';
import type { Edit, Node } from './nodes';
import type { Layer, LeafPlace } from './union';
import { KEPT_SHIMS } from './view-path';

/** The packages alone. A program that finds its files from its own path is started here, so the host's cannot shadow them. */
export const OWN_SYSTEM = '/ro/.system';

/** These look only in compiled-in folders, unless their wrapper sets this variable. */
const INTERPRETERS = [
  { command: /^perl[\d.]*$/, variable: 'PERL5LIB' },
  { command: /^ruby[\d.]*$/, variable: 'RUBYLIB' },
];

const variableOf = (name: string): string | undefined =>
  INTERPRETERS.find(({ command }) => command.test(name))?.variable;

export function commandLinks(commands: AskedCommands, system: () => Node | undefined): Layer[] {
  const links = [...commands].map(([name, elsewhere]): Layer => {
    const at = toBytes(name);
    if (elsewhere) return { kind: 'symlink', at, target: OWN_SYSTEM + toBytes(elsewhere) };
    const path = COMMAND_FOLDERS.map((folder) => `/usr/${folder}/${at}`).find((each) => descend(system(), each));
    const target = variableOf(at) || !path ? `/ro/bin/${at}` : OWN_SYSTEM + path;
    return { kind: 'symlink', at, target };
  });
  return [...links, { kind: 'symlink', at: KEPT_SHIMS, target: '.' }];
}

/**
 * A wrapper puts its whole closure first in PATH, where a dependency's dpkg would hide the host's, and sets variables
 * that would lead the host's interpreters astray. This strikes out those settings; hermetic/wrapper has the format.
 */
export function quietWrappers({ folder, path, isProgram }: LeafPlace): Edit | undefined {
  if (folder !== '/bin' || !isProgram()) return undefined;
  const kept = variableOf(posix.basename(path));
  return (content): void => {
    for (const { 1: name, index } of content.toString('latin1').matchAll(/(?<=\0)E(\w+)=@\/usr\//g))
      if (name !== kept) content.write('-', index);
  };
}
