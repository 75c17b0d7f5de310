/**
 * The code that takes a shell out of one project and into the next. The shell itself saves and restores the values, so
 * their bytes never pass through Node. What is to be undone is exported, so a shell started inside can leave too.
 */
import * as z from '../../base/zod';
import type { Activation } from '../../system/profile/activation';
import type { Dialect } from './dialect';
import { type SearchPath, searchPaths } from './settings';

export const ACTIVE = 'ROPKG_ACTIVE';

const names = z.array(z.string().check(z.regex(/^[A-Za-z_]\w*$/)));
/** `unset` are the search paths that had no value before. */
const activeSchema = z.object({ profile: z.string(), variables: names, unset: names });
type Active = z.infer<typeof activeSchema>;

const savedAs = (name: string): string => `ROPKG_SAVED_${name}`;

function readActive(): Active | undefined {
  try {
    return activeSchema.safeParse(JSON.parse(process.env[ACTIVE] ?? 'null')).data;
  } catch (error) {
    // Something else has set the variable, so there is nothing to undo.
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

/** One that the project sets itself is treated like its other variables. */
function pathsOf({ profile, variables }: Pick<Active, 'profile' | 'variables'>): SearchPath[] {
  return searchPaths(profile).filter(({ name }) => !variables.includes(name));
}

function leave(shell: Dialect, active: Active): string[] {
  return [
    ...pathsOf(active).flatMap(({ name, entry, fallback }) => [
      shell.remove(name, entry),
      ...(active.unset.includes(name) ? [shell.unsetIfEqual(name, fallback)] : []),
    ]),
    ...active.variables.flatMap((name) => [shell.copy(savedAs(name), name), shell.unset(savedAs(name))]),
  ];
}

function enter(shell: Dialect, { profile, variables }: Activation, unset: string[]): string[] {
  const active: Active = { profile, variables: Object.keys(variables), unset };
  return [
    shell.set(ACTIVE, JSON.stringify(active)),
    ...active.variables.map((name) => shell.copy(name, savedAs(name))),
    ...pathsOf(active).map(({ name, entry, fallback }) => shell.prepend(name, entry, fallback)),
    ...Object.entries(variables).map(([name, value]) => shell.set(name, value)),
  ];
}

export function changeProject(shell: Dialect, next: Activation | undefined): string[] {
  const active = readActive();
  const unset = active?.unset ?? searchPaths('').flatMap(({ name }) => (process.env[name] === undefined ? name : []));
  return [...(active ? leave(shell, active) : []), ...(next ? enter(shell, next, unset) : [shell.unset(ACTIVE)])];
}
