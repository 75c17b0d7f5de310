/** Reads a repository's lists of names and commands. */
import { type CommandSource, parseCommands } from '../format/command-index';
import { parseNames } from '../format/name-index';
import type { Repository } from './repository';

export async function fetchNames(repository: Repository): Promise<string[]> {
  return parseNames(String(await repository.extra('names')));
}

/** Those for this machine. */
export async function fetchCommands(repository: Repository): Promise<Map<string, CommandSource>> {
  return parseCommands(String(await repository.extra('commands')));
}
