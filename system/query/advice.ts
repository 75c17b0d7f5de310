/** Words for how to get a command or a version from Debian. */
import { posix } from 'node:path';
import type { CommandGuess, Offer } from './debian';

export function adviceFor(command: string, { name, match, path }: NonNullable<CommandGuess['best']>): string {
  const program = posix.basename(path ?? command);
  const verdict = match === 'exact' ? 'has it' : program === command ? 'may have it' : `has it as ${program}`;
  return `Debian's ${name} ${verdict}: ropkg add ${name}`;
}

export function showOffers(offers: Offer[]): string {
  return offers.map(({ version, suite }) => `${version} in ${suite ?? 'Debian'}`).join(', ');
}
