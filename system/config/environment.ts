/** The variables and the folders of commands that a project's commands get, from `env-file`, `[env]` and `path`. */
import { dirname, join, resolve } from 'node:path';
import { CANNOT_WRITE, ignoring, RopkgError } from '../../base/errors';
import { type KeyPath, keyPath } from '../../base/formats';
import { makeFolder, setLink } from '../../base/fs/files';
import { requireTrusted } from '../../base/fs/trust';
import { sha256 } from '../../base/hash';
import { lazy } from '../../base/lazy';
import type { Root } from '../../store/root';
import type { Config } from './config';
import { makePrivateFolder, stateFolder } from './data-folders';
import { expandReferences, refusalOf } from './variables';

const loadEnvFile = lazy<typeof import('./env-file')>(() => require('./env-file'));

const PROJECT_REFERENCE = /\$\{PROJECT\}/g;
const MAX_DEPTH = 32;

export type Variables = Record<string, string | undefined>;

export interface ProjectEnvironment {
  variables: Record<string, string>;
  /** ropkg's own variables that go with those. They keep a value that extends the caller's from being extended twice. */
  marks: Record<string, string>;
  /** Folders for PATH, in their order. */
  path: string[];
  /** What the env-files alone say. */
  fromFiles: Record<string, string>;
  missingFiles: string[];
  /** The names of the caller's variables that the values depend on. */
  inputs: string[];
  usesState: boolean;
}

/** It holds a digest of the value that a project gave the variable, and then the value from before, if there was one. */
const markOf = (name: string): string => `ROPKG_BEFORE_${name}`;
const markPrefix = (value: string): string => sha256(value).slice(0, 16);

class Expansion {
  readonly inputs = new Set<string>();
  readonly marks = new Map<string, string>();
  usesState = false;
  readonly #values = new Map<string, string>();
  /** The keys of `[env]` whose values are being made. */
  readonly #open: string[] = [];
  readonly #root: Root;
  readonly #config: Config;
  readonly #fromFiles: Record<string, string>;
  readonly #caller: Variables;

  constructor(root: Root, config: Config, fromFiles: Record<string, string>, caller: Variables) {
    this.#root = root;
    this.#config = config;
    this.#fromFiles = fromFiles;
    this.#caller = caller;
  }

  /** The value of a key of `[env]`. */
  valueOf(name: string): string {
    const { file, env, expandsVariables } = this.#config;
    const text = env[name] ?? '';
    if (!expandsVariables) return text.replace(PROJECT_REFERENCE, () => dirname(file.path));
    const known = this.#values.get(name);
    if (known !== undefined) return known;
    const key = ['env', name];
    if (this.#open.includes(name)) {
      const circle = [...this.#open.slice(this.#open.indexOf(name)), name].join(' -> ');
      throw file.error(key, `env.${name} is made from itself: ${circle}`);
    }
    if (this.#open.length === MAX_DEPTH)
      throw file.error(key, `env.${name} ends a chain of more than ${MAX_DEPTH} variables`);
    this.#open.push(name);
    const value = this.expand(key, text);
    this.#open.pop();
    const refusal = refusalOf(name, value);
    if (refusal) throw file.error(key, `env.${name} ${refusal.problem}`);
    if (this.inputs.has(name)) this.#mark(name, value);
    this.#values.set(name, value);
    return value;
  }

  expand(key: KeyPath, text: string): string {
    return expandReferences(text, (name, fallback) => {
      const value = fallback === undefined ? this.#lookUp(name) : this.#lookUp(name) || fallback;
      if (value !== undefined) return value;
      const hint = `set it, or write \${${name}:-text} for a text, even an empty one, to take in its place.`;
      throw this.#config.file.error(key, `${keyPath(key)} needs the variable ${name}, which is not set`, hint);
    });
  }

  #lookUp(name: string): string | undefined {
    const { file, env } = this.#config;
    if (name === 'PROJECT') return dirname(file.path);
    if (name === 'STATE') {
      this.usesState = true;
      return stateFolder(this.#root, file.path);
    }
    if (Object.hasOwn(env, name) && name !== this.#open.at(-1)) return this.valueOf(name);
    if (Object.hasOwn(this.#fromFiles, name)) return this.#fromFiles[name];
    return this.#callers(name);
  }

  /** The caller may be a task, or a shell with the hook, and then has the project's value already. */
  #callers(name: string): string | undefined {
    this.inputs.add(name).add(markOf(name));
    const value = Object.hasOwn(this.#caller, name) ? this.#caller[name] : undefined;
    // Node has put this character in the place of the bytes.
    if (value?.includes('\ufffd'))
      throw new RopkgError('invalid', `${this.#config.file.path} needs the variable ${name}, which is not UTF-8`);
    const mark = this.#caller[markOf(name)];
    if (value === undefined || !mark?.startsWith(markPrefix(value))) return value;
    return /=(.*)/s.exec(mark)?.[1];
  }

  #mark(name: string, value: string): void {
    const before = this.#callers(name);
    this.marks.set(markOf(name), markPrefix(value) + (before === undefined ? '' : `=${before}`));
  }
}

/** A colon would split the entry of PATH, so such a folder is named through a symlink. */
function withoutColon(root: Root, folder: string): string {
  if (!folder.includes(':')) return folder;
  const link = join(root.state, 'path-links', sha256(folder).slice(0, 20));
  makeFolder(dirname(link));
  setLink(link, folder);
  return link;
}

/** It changes nothing on disk. `caller` are the variables that ropkg was started with. */
export function projectEnvironment(root: Root, config: Config, caller: Variables = process.env): ProjectEnvironment {
  // Whoever may write an env-file chooses what runs, as with the project's own file.
  const present = config.envFiles.filter((path) => requireTrusted(path));
  const fromFiles = Object.fromEntries(present.flatMap((path) => Object.entries(loadEnvFile().readEnvFile(path))));
  const expansion = new Expansion(root, config, fromFiles, caller);
  const own = Object.keys(config.env).map((name) => [name, expansion.valueOf(name)]);
  const path = config.path.map((folder, index) => {
    const expanded = expansion.expand(['path', index], folder.replace(/^~(?=\/|$)/, `$\{HOME}`));
    return resolve(dirname(config.file.path), expanded);
  });
  return {
    variables: { ...fromFiles, ...Object.fromEntries(own) },
    marks: Object.fromEntries(expansion.marks),
    path: [...new Set(path)],
    fromFiles,
    missingFiles: config.envFiles.filter((each) => !present.includes(each)),
    inputs: [...expansion.inputs],
    usesState: expansion.usesState,
  };
}

/** For a command or a shell that is about to get it: makes the folders that it names. */
export function prepareEnvironment(root: Root, config: Config, caller?: Variables): ProjectEnvironment {
  const environment = projectEnvironment(root, config, caller);
  if (environment.usesState) ignoring(CANNOT_WRITE, () => makePrivateFolder(stateFolder(root, config.file.path)));
  return { ...environment, path: environment.path.map((folder) => withoutColon(root, folder)) };
}

/** Such a file is often left out of the repository, so a checkout that lacks it must still work. */
export function missingFileWarnings({ missingFiles }: ProjectEnvironment): string[] {
  return missingFiles.map((path) => `the env-file ${path} does not exist, so its variables are not set`);
}
