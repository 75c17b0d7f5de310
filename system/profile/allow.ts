/** Which projects may act on the user's shell. Consent is for one text of one file, and is kept in the user's root. */
import { join } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import { makeFolder, readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { readTyped } from '../../base/text/text';
import type { Root } from '../../store/root';
import { requireTrustedProject } from '../config/projects';
import { canonicalProject, projectKey } from './places';

export function consentFolder(root: Root): string {
  return join(root.state, 'allowed');
}

export function consentFile(root: Root, projectFile: string): string {
  return join(consentFolder(root), projectKey(projectFile));
}

/** A line as sha256sum writes it. */
function consentTo(projectFile: string, text: string): string {
  return `${sha256(text)}  ${canonicalProject(projectFile)}\n`;
}

/** The project file that a file of `consentFolder` is about. */
export function projectOfConsent(path: string): string | undefined {
  return /^\w{64} {2}(.+)\n$/s.exec(readIfPresent(path) ?? '')?.[1];
}

/** A caller that acts on the file passes the `text` that it has read, since the file may change at any time. */
export function isAllowed(root: Root, projectFile: string, text?: string): boolean {
  const given = readIfPresent(consentFile(root, projectFile));
  return given !== undefined && given === consentTo(projectFile, text ?? readTyped(projectFile));
}

export function allowProject(root: Root, projectFile: string, text: string = readTyped(projectFile)): void {
  try {
    makeFolder(consentFolder(root));
    writeAtomically(consentFile(root, projectFile), consentTo(projectFile, text));
  } catch (error) {
    throw cannot(`allow ${projectFile}`, error);
  }
}

export function revokeProject(root: Root, projectFile: string): void {
  removeFile(consentFile(root, projectFile));
}

export function requireAllowed(root: Root, projectFile: string, text?: string): void {
  requireTrustedProject(projectFile);
  if (isAllowed(root, projectFile, text)) return;
  const wasAllowed = readIfPresent(consentFile(root, projectFile)) !== undefined;
  throw new RopkgError(
    'usage',
    `${projectFile} ${wasAllowed ? 'has changed since it was allowed' : 'is not allowed'}`,
    {
      hint: 'read it, then run `ropkg allow` in its folder.',
    },
  );
}
