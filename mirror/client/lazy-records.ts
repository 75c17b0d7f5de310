/**
 * A lazy package is one that a repository has and the store lacks, and whose chunks are fetched as they are read.
 * Its record says where from, so that a daemon needs no index for it.
 */

import { readFileSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { ifPresent, makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import * as z from '../../base/zod';
import { digestConflict } from '../../store/packages';
import { listPartials, partialPath } from '../../store/partials';
import type { Root } from '../../store/root';
import { type Member, memberSchema } from '../format/schema';
import { parseLocation } from '../transport';
import type { RepositorySpec } from './repository';

const recordSchema = z.extend(memberSchema, {
  format: z.literal(1),
  from: z.object({ urls: z.array(z.string()).check(z.minLength(1)), tokenFile: z.optional(z.string()) }),
});

export type LazyRecord = z.infer<typeof recordSchema>;

export function toLazyRecord(member: Member, { urls, tokenFile }: RepositorySpec): LazyRecord {
  return { format: 1, ...member, from: { urls: urls.map((url) => parseLocation(url).href), tokenFile } };
}

/** A record that a power loss has damaged counts as none. */
export function findLazyRecord(root: Root, fullName: string): LazyRecord | undefined {
  const text = readIfPresent(partialPath(root, fullName, 'lazyRecord'));
  try {
    return text === undefined ? undefined : parseJson(`the record of ${fullName}`, recordSchema, text);
  } catch (error) {
    if (error instanceof RopkgError && error.code === 'invalid') return undefined;
    throw error;
  }
}

export function listLazyRecords(root: Root): string[] {
  return listPartials(root).flatMap(({ fullName, kind }) => (kind === 'lazyRecord' ? fullName : []));
}

export function writeLazyRecords(root: Root, all: LazyRecord[]): void {
  const earlier = new Set(listLazyRecords(root));
  makeFolder(root.partial);
  for (const record of all) {
    const { fullName, sha256: digest } = record.manifest;
    const other = earlier.has(fullName) ? findLazyRecord(root, fullName)?.manifest.sha256 : undefined;
    if (other && other !== digest) throw digestConflict(fullName, other, digest);
    // An address may hold a password.
    writeAtomically(partialPath(root, fullName, 'lazyRecord'), JSON.stringify(record), { mode: 0o600 });
  }
}

export function findCachedTable(root: Root, { manifest, chunks }: Member): Buffer | undefined {
  const bytes = ifPresent(() => readFileSync(partialPath(root, manifest.fullName, 'chunkTable')));
  return bytes && sha256(bytes) === chunks.sha256 ? bytes : undefined;
}

export function cacheTable(root: Root, fullName: string, table: Buffer): void {
  makeFolder(root.partial);
  writeAtomically(partialPath(root, fullName, 'chunkTable'), table);
}
