/** /etc/shells, without which chsh and pam_shells refuse a shell. */
import { posix } from 'node:path';
import type { GeneratorContext } from '../generator-context';

const START = ['# /etc/shells: valid login shells', '/bin/sh'];

/** Like update-shells, it lists each shell both as its package names it and in its real folder. */
export async function listShells(context: GeneratorContext): Promise<void> {
  const texts = await context.textsIn('/usr/share/debianutils/shells.d', '');
  const lines = new Set(START);
  for (const line of [...START, ...texts.flatMap((text) => text.split('\n'))]) {
    const shell = line.replace(/#.*/, '');
    if (shell === '') continue;
    lines.add(shell);
    const folder = await context.files.resolve(posix.dirname(shell));
    if (folder) lines.add(posix.join(folder.path, posix.basename(shell)));
  }
  context.write('/etc/shells', Buffer.from(`${[...lines].join('\n')}\n`, 'latin1'));
}
