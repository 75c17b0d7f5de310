/** Changes a root's system.toml, or a project's file, as a person would, keeping their comments and order. */

import { dirname, relative } from 'node:path';
import { RopkgError } from '../../base/errors';
import { makeFolder, writeAtomically } from '../../base/fs/files';
import { rewriteTyped } from '../../base/fs/rewrite';
import { didYouMean } from '../../base/text/suggest';
import { addTable, changeList, dropTable } from '../../base/toml/edits';
import { TomlFile } from '../../base/toml/read';
import { setCredentials } from '../../mirror/client/credentials';
import { parseLocation, showUrl } from '../../mirror/transport';
import { withLogin } from '../../mirror/transport/logins';
import { isMade, type Request } from '../../store/generations';
import { exclusively } from '../../store/locking';
import { CONDA_PREFIX, tryParseQuery } from '../../store/names';
import type { Root } from '../../store/root';
import {
  type Config,
  itemKey,
  LISTS,
  type ListName,
  listPath,
  parseConfig,
  REPOSITORY_NAME,
  type Requirement,
  readConfigIfPresent,
  relativeIfInside,
} from './config';

const HEADER =
  '# What this root should have. Edit it and run `ropkg apply`; `install` and `remove` keep it in step.\nformat = 1\n';

function toItem(
  { query, source }: Request,
  folder: string,
  typedRelative: string[],
): { list: ListName; item: unknown } {
  if (source.kind === 'recipe') return { list: 'recipes', item: source.path };
  if (source.kind === 'conda') return { list: 'conda', item: query.slice(CONDA_PREFIX.length) };
  if (!isMade(source)) return { list: 'packages', item: query };
  const portable = (path: string): string => {
    const shown = typedRelative.includes(path) ? relative(folder, path) : relativeIfInside(folder, path);
    return /^(\.\.)?\//.test(shown) ? shown : `./${shown}`;
  };
  if (source.kind === 'prebuilt') {
    const { url, path = '', name, version, commands, arch } = source;
    const from = url ?? portable(path);
    return {
      list: 'prebuilt',
      item: name || version || commands || arch ? { from, name, version, commands, arch } : from,
    };
  }
  const name = source.path ? portable(source.path) : query;
  const sources = source.sources && portable(source.sources);
  const { recommends } = source;
  return { list: 'debian', item: sources || recommends ? { name, sources, recommends } : name };
}

/** Writes through a symlink, and keeps the file's owner, group, mode, encoding and line endings. */
export function saveConfig({ file, exists }: Config, text: string): void {
  if (text === file.text) return;
  if (!exists) {
    makeFolder(dirname(file.path));
    return writeAtomically(file.path, text);
  }
  rewriteTyped(file.path, file.text, text);
}

function fileToEdit({ file, exists }: Config): TomlFile {
  return exists ? file : new TomlFile(file.path, HEADER);
}

/** The file's text after requests have come and gone. What the user has added and not yet applied stays. */
export function withRequests(config: Config, before: Request[], after: Request[]): string {
  const had = new Set(before.map(itemKey));
  const has = new Set(after.map(itemKey));
  const written = new Set(config.requirements.map(itemKey));
  const fresh = after.filter((request) => !had.has(itemKey(request)) && !written.has(itemKey(request)));
  const nameOf = (query: string): string => `${tryParseQuery(query)?.name}:${tryParseQuery(query)?.arch}`;
  const replaced = new Set(fresh.map(({ query }) => nameOf(query)));
  const gone = config.requirements.filter(
    (requirement) =>
      !has.has(itemKey(requirement)) && (had.has(itemKey(requirement)) || replaced.has(nameOf(requirement.query))),
  );
  return withLists(config, gone, fresh);
}

/**
 * The file's text without the requirements that are `gone`, and with an item for each fresh request. The paths in
 * `typedRelative` stay relative even if they lead out of the file's folder.
 */
export function withLists(config: Config, gone: Requirement[], fresh: Request[], typedRelative: string[] = []): string {
  let file = fileToEdit(config);
  for (const list of LISTS) {
    const key = list === 'prebuilt' ? 'from' : 'name';
    const asTable = (item: unknown): object => (typeof item === 'string' ? { [key]: item } : Object(item));
    const indexes = new Set(
      gone.filter((requirement) => requirement.list === list).map((requirement) => requirement.index),
    );
    const items = fresh
      .map((request) => toItem(request, dirname(config.file.path), typedRelative))
      .flatMap((each) => (each.list === list ? each.item : []));
    file = changeList(file, listPath(file, list), { remove: indexes, add: items, asTable });
  }
  return file.text;
}

export interface NewRepository {
  name: string;
  urls: string[];
  key: string | undefined;
  priority: number | undefined;
  tokenFile: string | undefined;
}

function changeConfig(root: Root, dryRun: boolean, change: (config: Config) => string): void {
  const step = (): void => {
    const config = readConfigIfPresent(root.systemFile);
    const text = change(config);
    parseConfig(new TomlFile(config.file.path, text));
    if (!dryRun) saveConfig(config, text);
  };
  if (dryRun) step();
  else exclusively(root, step);
}

/** The file's text with a table for the repository. */
export function withRepository(file: TomlFile, { name, urls, key, priority, tokenFile }: NewRepository): string {
  const addresses = urls
    .map((url) => parseLocation(url))
    .map((url) => (url.protocol === 'file:' ? showUrl(url) : withLogin(url, undefined).href));
  const table = { urls: addresses, key, priority, 'allow-unsigned': key ? undefined : true, 'token-file': tokenFile };
  return addTable(file, 'repositories', name, table).text;
}

export function addRepository(root: Root, repository: NewRepository, dryRun: boolean): void {
  const { name } = repository;
  if (!REPOSITORY_NAME.test(name))
    throw new RopkgError('usage', `${JSON.stringify(name)} is not a repository name`, {
      hint: 'use letters, digits, - and _.',
    });
  changeConfig(root, dryRun, (config) => {
    if (config.repositories.some((each) => each.name === name)) {
      throw new RopkgError('conflict', `there is a repository named ${name} already`, {
        hint: `remove it first with \`ropkg repo remove ${name}\`.`,
      });
    }
    const text = withRepository(fileToEdit(config), repository);
    // Before the address is written, so that a repository is never there without its login.
    if (!dryRun) setCredentials(root, name, repository.urls);
    return text;
  });
}

export function removeRepository(root: Root, name: string, dryRun: boolean): void {
  changeConfig(root, dryRun, ({ repositories, file }) => {
    const names = repositories.map((each) => each.name);
    if (!names.includes(name))
      throw new RopkgError('not-found', `there is no repository named ${name}`, { hint: didYouMean(name, names) });
    return dropTable(file, 'repositories', name).text;
  });
}
