/** The commands that a person gets by asking for a package. A dependency's stay out, so that none hides the host's. */
import type { Manifest } from './manifest';

/**
 * Its own, and the one that has its name if a dependency holds that: python3 asks for the command of python3-minimal.
 * `find` gives the manifest of a package in its closure.
 */
export function commandsAskedWith(asked: Manifest, find: (fullName: string) => Manifest | undefined): string[] {
  const { name, commands, closure } = asked;
  const hasNamesake = !commands.includes(name) && closure.some((each) => find(each)?.commands.includes(name));
  // A manifest comes from a repository, and these become file names.
  return [...commands, ...(hasNamesake ? [name] : [])].filter((command) => /^[^./\0][^/\0]{0,254}$/.test(command));
}
