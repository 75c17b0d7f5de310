/** The `commands` extra of a repository: which package to take for each command. */
import { compareText } from '../../base/text/text';
import { HOST_ARCH } from '../../store/names';
import type { Entry } from './schema';

export interface CommandSource {
  /** The package to take, by full name. */
  fullName: string;
  /** The one in its closure that has the command: python3-minimal has `python3`, and python3 adds its library. */
  holder: string;
}

/** `preferred` has one entry for each name and architecture, and `holders` the packages that have each command. */
export async function formatCommands(
  holders: Map<string, string[]>,
  preferred: Entry[],
  closureOf: (entry: Entry) => Promise<string[]>,
): Promise<string> {
  const withCommands = new Set([...holders.values()].flat());
  const byFullName = new Map(
    preferred.filter(({ fullName }) => withCommands.has(fullName)).map((entry) => [entry.fullName, entry]),
  );
  const byName = new Map(
    preferred.filter(({ name }) => holders.has(name)).map((entry) => [`${entry.name} ${entry.arch}`, entry]),
  );
  const lines: string[] = [];
  for (const [command, fullNames] of holders) {
    const entries = /[\t\n]/.test(command) ? [] : fullNames.flatMap((fullName) => byFullName.get(fullName) ?? []);
    entries.sort(
      (a, b) =>
        Number(b.name === command) - Number(a.name === command) ||
        Number(b.current ?? false) - Number(a.current ?? false),
    );
    for (const arch of new Set(entries.map((entry) => entry.arch))) {
      const first = entries.find((entry) => entry.arch === arch) as Entry;
      const named = byName.get(`${command} ${arch}`);
      const closure = named && named !== first ? await closureOf(named) : [];
      const within = closure.find((fullName) => fullNames.includes(fullName));
      lines.push(`${command}\t${arch}\t${(within ? named : first)?.fullName}\t${within ?? ''}\n`);
    }
  }
  return lines.sort(compareText).join('');
}

/** Those for this machine. */
export function parseCommands(text: string): Map<string, CommandSource> {
  const commands = new Map<string, CommandSource>();
  for (const line of text.split('\n')) {
    const [command = '', arch, fullName = '', holder] = line.split('\t');
    if (arch === HOST_ARCH) commands.set(command, { fullName, holder: holder || fullName });
  }
  return commands;
}
