/** Changes a root's system.toml, or a project's file, as a person would, keeping their comments and order. */

import { readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { RopkgError } from '../../base/errors';
import { makeFolder, writeAtomically } from '../../base/files';
import { didYouMean } from '../../base/suggest';
import { toToml } from '../../base/toml';
import { addToList, removeFromList } from '../../base/toml-lists';
import { setCredentials } from '../../mirror/client/credentials';
import { parseLocation, showUrl } from '../../mirror/transport';
import { withLogin } from '../../mirror/transport/logins';
import type { Request } from '../../store/generations';
import { exclusively } from '../../store/locking';
import { tryParseQuery } from '../../store/names';
import type { Root } from '../../store/root';
import {
  type Config,
  type ListName,
  REPOSITORY_NAME,
  type Requirement,
  readConfigIfPresent,
  requirementKey,
} from './config';
import { relativeIfInside } from './lockfile';

const HEADER =
  '# What this root should have. Edit it and run `ropkg apply`; `install` and `remove` keep it in step.\nformat = 1\n';
const LISTS: ListName[] = ['packages', 'debian', 'recipes'];

function toItem({ query, source }: Request, folder: string): { list: ListName; item: string } {
  if (source.kind === 'recipe') return { list: 'recipes', item: toToml(source.path) };
  if (source.kind !== 'debian') return { list: 'packages', item: toToml(query) };
  const portable = (path: string): string => relativeIfInside(folder, path).replace(/^(?!\/)/, './');
  const name = source.path ? portable(source.path) : query;
  const sources = source.sources && portable(source.sources);
  const { recommends } = source;
  return { list: 'debian', item: toToml(sources || recommends ? { name, sources, recommends } : name) };
}

/** Writes through a symlink, and keeps the file's mode and line endings. */
export function saveConfig({ file, exists }: Config, text: string): void {
  if (text === file.text) return;
  if (!exists) {
    makeFolder(dirname(file.path));
    return writeAtomically(file.path, text);
  }
  const path = realpathSync(file.path);
  const saved = readFileSync(path).includes('\r') ? text.replaceAll('\n', '\r\n') : text;
  writeAtomically(path, saved, { mode: statSync(path).mode & 0o777, durable: true });
}

/** The file's text after requests have come and gone. What the user has added and not yet applied stays. */
export function withRequests(config: Config, before: Request[], after: Request[]): string {
  const [had, has] = [new Set(before.map(requirementKey)), new Set(after.map(requirementKey))];
  const written = new Set(config.requirements.map(requirementKey));
  const fresh = after.filter((request) => !had.has(requirementKey(request)) && !written.has(requirementKey(request)));
  const nameOf = (query: string): string => `${tryParseQuery(query)?.name}:${tryParseQuery(query)?.arch}`;
  const replaced = new Set(fresh.map(({ query }) => nameOf(query)));
  const gone = config.requirements.filter(
    (requirement) =>
      !has.has(requirementKey(requirement)) &&
      (had.has(requirementKey(requirement)) || replaced.has(nameOf(requirement.query))),
  );
  return withLists(config, gone, fresh);
}

/** The file's text without the requirements that are `gone`, and with an item for each fresh request. */
export function withLists(config: Config, gone: Requirement[], fresh: Request[]): string {
  let text = config.exists ? config.file.text : HEADER;
  for (const list of LISTS) {
    const indexes = new Set(
      gone.filter((requirement) => requirement.list === list).map((requirement) => requirement.index),
    );
    const items = fresh
      .map((request) => toItem(request, dirname(config.file.path)))
      .flatMap((each) => (each.list === list ? each.item : []));
    if (indexes.size > 0) text = removeFromList(text, list, indexes);
    if (items.length > 0) text = addToList(text, list, items);
  }
  return text;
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
    if (!dryRun) saveConfig(config, text);
  };
  if (dryRun) step();
  else exclusively(root, step);
}

/** The text with a table for the repository at its end. */
export function withRepository(text: string, { name, urls, key, priority, tokenFile }: NewRepository): string {
  const addresses = urls
    .map((url) => parseLocation(url))
    .map((url) => (url.protocol === 'file:' ? showUrl(url) : withLogin(url, undefined).href));
  const table = { urls: addresses, key, priority, 'allow-unsigned': key ? undefined : true, 'token-file': tokenFile };
  const lines = Object.entries(table).flatMap(([each, value]) =>
    value === undefined ? [] : `${each} = ${toToml(value)}\n`,
  );
  return `${text.trimEnd()}\n\n[repositories.${name}]\n${lines.join('')}`;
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
    // Before the address is written, so that a repository is never there without its login.
    if (!dryRun) setCredentials(root, name, repository.urls);
    return withRepository(config.exists ? config.file.text : HEADER, repository);
  });
}

export function removeRepository(root: Root, name: string, dryRun: boolean): void {
  changeConfig(root, dryRun, ({ repositories, file }) => {
    const names = repositories.map((each) => each.name);
    if (!names.includes(name))
      throw new RopkgError('not-found', `there is no repository named ${name}`, { hint: didYouMean(name, names) });
    const { removeTable }: typeof import('../../base/toml-places') = require('../../base/toml-places');
    return removeTable(file.text, ['repositories', name]);
  });
}
