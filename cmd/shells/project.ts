/**
 * The code that takes a shell out of one project and into the next. The shell itself saves and restores the values, so
 * their bytes never pass through Node. What is to be undone is exported, so a shell started inside can leave too.
 */
import { join } from 'node:path';
import * as z from '../../base/zod';
import type { Variables } from '../../system/config/environment';
import type { Activation } from '../../system/profile/activation';
import { dialectOf, type Shell } from './choose';
import type { Dialect } from './dialect';
import { DEFAULT_PATH, type SearchPath, searchPaths } from './settings';

export const ACTIVE = 'ROPKG_ACTIVE';
/** The shell's own variable for the projects that it has left with a changed PATH, and its name in a call of the hook. */
export const LEFT = '_ropkg_left';
export const LEFT_PASSED = 'ROPKG_LEFT';
const MAX_LEFT = 8;

/** Variables that a shell keeps for itself. Setting one fails, or changes the user's id or PATH. */
const RESERVED: Record<Shell, RegExp> = {
  bash: /^(E?UID|PPID|GROUPS|(SHELL|BASH)OPTS|BASH_VERSINFO|PWD)$/,
  zsh: /^(E?[UG]ID|USERNAME|PPID|PWD|ARGC|HISTCMD|LINENO|(|f|cd|man)path|(pipe)?status|argv|options|commands|history)$/,
  fish: /^(PWD|SHLVL|_|(pipe)?status|version|history|hostname|umask|fish_pid)$/,
  sh: /^(PPID|PWD)$/,
};

const names = z.array(z.string().check(z.regex(/^[A-Za-z_]\w*$/)));
/** `path` are the project's own folders, which go before its shims. */
const placesSchema = z.object({ profile: z.string(), path: z._default(z.array(z.string()), []) });
/** `unset` are the search paths that had no value before. */
const activeSchema = z.extend(placesSchema, { variables: names, unset: names });
type Places = z.infer<typeof placesSchema>;
type Active = z.infer<typeof activeSchema>;

const savedAs = (name: string): string => `ROPKG_SAVED_${name}`;
const shimsOf = ({ profile }: Places): string => join(profile, 'bin');
const commandFolders = (places: Places): string[] => [...places.path, shimsOf(places)];
const callersPath = (): string[] => process.env.PATH?.split(':') ?? [];

function readVariable<Value>(name: string, schema: z.ZodMiniType<Value>): Value | undefined {
  try {
    return schema.safeParse(JSON.parse(process.env[name] ?? 'null')).data;
  } catch (error) {
    // Something else has set the variable, so there is nothing to undo.
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

/** The shell's variables as they will be once it has left its project. */
export function variablesOutside(): Variables {
  const own = readVariable(ACTIVE, activeSchema)?.variables ?? [];
  return { ...process.env, ...Object.fromEntries(own.map((name) => [name, process.env[savedAs(name)]])) };
}

export function reservedAmong(shell: Shell, variables: Record<string, string>): string[] {
  return Object.keys(variables).filter((name) => RESERVED[shell].test(name));
}

/** The lists besides PATH. One that the project sets itself is treated like its other variables. */
function otherPathsOf({ profile, variables }: Active): SearchPath[] {
  return searchPaths(profile).filter(({ name }) => name !== 'PATH' && !variables.includes(name));
}

function restoreVariables(shell: Dialect, active: Active): string[] {
  return [
    ...otherPathsOf(active).flatMap(({ name, entry, fallback }) => [
      shell.replace(name, entry, []),
      ...(active.unset.includes(name) ? [shell.unsetIfEqual(name, fallback)] : []),
    ]),
    ...active.variables.flatMap((name) => [shell.copy(savedAs(name), name), shell.unset(savedAs(name))]),
  ];
}

function setVariables(shell: Dialect, active: Active, values: Record<string, string>): string[] {
  return [
    shell.set(ACTIVE, JSON.stringify(active)),
    ...active.variables.map((name) => shell.copy(name, savedAs(name))),
    ...otherPathsOf(active).map(({ name, entry, fallback }) => shell.prepend(name, entry, fallback)),
    ...active.variables.map((name) => shell.set(name, values[name] ?? '')),
  ];
}

function removeFromPath(shell: Dialect, folders: string[]): string[] {
  return folders.map((folder) => shell.replace('PATH', folder, []));
}

/** They go first, or right after an active venv. */
function addToPath(shell: Dialect, folders: string[]): string[] {
  const venv = process.env.VIRTUAL_ENV && `${process.env.VIRTUAL_ENV}/bin`;
  if (venv && callersPath().includes(venv)) return [shell.replace('PATH', venv, [venv, ...folders])];
  return [shell.prepend('PATH', folders.join(':'), DEFAULT_PATH)];
}

/** A project that stays active keeps its place in PATH, behind whatever the user has put in front. */
function changePath(shell: Dialect, active: Places | undefined, next: Places | undefined): string[] {
  // A venv's `deactivate` may have brought back a PATH from before the project, and a login shell starts a new one.
  const present = active && callersPath().includes(shimsOf(active)) ? active : undefined;
  if (!present || !next || present.profile !== next.profile) {
    return [
      ...removeFromPath(shell, present ? commandFolders(present) : []),
      ...(next ? addToPath(shell, commandFolders(next)) : []),
    ];
  }
  if (present.path.join(':') === next.path.join(':')) return [];
  return [...removeFromPath(shell, present.path), shell.replace('PATH', shimsOf(next), commandFolders(next))];
}

/**
 * A venv that was activated inside a project has saved a PATH with the project's folders, and `deactivate` brings that
 * back wherever the shell is by then. So a project that is left with something in front of it is remembered.
 */
function cleanUpAfterLeft(shell: Dialect, active: Places | undefined, next: Places | undefined): string[] {
  const path = callersPath();
  const others = (readVariable(LEFT_PASSED, z.array(placesSchema)) ?? []).filter(
    ({ profile }) => profile !== active?.profile,
  );
  const returned = others.filter((each) => path.includes(shimsOf(each)));
  const left = others.filter((each) => !returned.includes(each) && each.profile !== next?.profile);
  const isOvertaken = active && path.indexOf(shimsOf(active)) > active.path.length;
  if (isOvertaken && active.profile !== next?.profile) left.push({ profile: active.profile, path: active.path });
  return [
    ...removeFromPath(shell, returned.flatMap(commandFolders)),
    shell.setOwn(LEFT, left.length > 0 ? JSON.stringify(left.slice(-MAX_LEFT)) : ''),
  ];
}

export function changeProject(shell: Shell, activation: Activation | undefined): string[] {
  const dialect = dialectOf(shell);
  const active = readVariable(ACTIVE, activeSchema);
  const unset = active?.unset ?? searchPaths('').flatMap(({ name }) => (process.env[name] === undefined ? name : []));
  const values = { ...activation?.environment.variables, ...activation?.environment.marks };
  const variables = Object.keys(values).filter((name) => !RESERVED[shell].test(name));
  const next = activation && { profile: activation.profile, path: activation.environment.path, variables, unset };
  return [
    ...(active ? restoreVariables(dialect, active) : []),
    ...cleanUpAfterLeft(dialect, active, next),
    ...changePath(dialect, active, next),
    ...(next ? setVariables(dialect, next, values) : [dialect.unset(ACTIVE)]),
    // The project's commands may have changed while PATH has not.
    ...dialect.forgetCommands,
  ];
}
