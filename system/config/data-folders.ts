/** The folders in which a root keeps what belongs to one project. gc deletes none of them. */
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import type { Root } from '../../store/root';
import { projectKey } from '../profile/places';

/** Servers put sockets below these folders, and a socket's path has at most 107 bytes. */
const KEY_LENGTH = 12;

function folderOf(root: Root, kind: string, projectFile: string): string {
  return join(root.state, kind, projectKey(projectFile).slice(0, KEY_LENGTH));
}

/** What ${STATE} stands for. */
export function stateFolder(root: Root, projectFile: string): string {
  return folderOf(root, 'state', projectFile);
}

/** It has each project's `servicesFolder`. */
export function allServicesFolder(root: Root): string {
  return join(root.state, 'services');
}

/** It has a folder for each service that has been started, with its record and its log. */
export function servicesFolder(root: Root, projectFile: string): string {
  return folderOf(root, 'services', projectFile);
}

/** It holds the project's own folders of /run. */
export function runFolder(root: Root, projectFile: string): string {
  return folderOf(root, 'sockets', projectFile);
}

/** Only its owner may enter it: data and logs are private, and a server may trust whoever reaches its socket. */
export function makePrivateFolder(path: string): string {
  makeFolder(dirname(path));
  mkdirSync(path, { recursive: true, mode: 0o700 });
  return path;
}
