/** Images of files that are made from a set of packages, such as a font cache. They can always be made again. */

import { join } from 'node:path';
import { explain } from '../base/errors';
import { makeFolder, moveFile, readIfPresent, writeAtomically } from '../base/fs/files';
import { exclusively } from './locking';
import type { Root } from './root';
import type { Expected } from './seal';
import { findDamageQuickly } from './seal';

export interface DerivedRecord extends Expected {
  format: 1;
  /** The packages that it was made from. gc drops it when one of them goes. */
  inputs: string[];
}

export function derivedImage(root: Root, key: string): string {
  return join(root.derived, `${key}.squashfs`);
}

export function derivedRecordFile(root: Root, key: string): string {
  return join(root.derived, `${key}.json`);
}

/** `image` is a file that has the record's digest. */
export function admitDerived(root: Root, key: string, image: string, record: DerivedRecord): void {
  exclusively(root, () => {
    makeFolder(root.derived);
    moveFile(image, derivedImage(root, key));
    writeAtomically(derivedRecordFile(root, key), JSON.stringify(record));
  });
}

export function findDerived(root: Root, key: string): DerivedRecord | undefined {
  try {
    const record: DerivedRecord | null = JSON.parse(readIfPresent(derivedRecordFile(root, key)) ?? '');
    return record?.format === 1 && Array.isArray(record.inputs) ? record : undefined;
  } catch (error) {
    // The record is absent, damaged or unreadable, so the image is made again.
    if (!(error instanceof SyntaxError) && !explain(error)) throw error;
    return undefined;
  }
}

export interface Derivation {
  generator: string;
  key: string;
  /** The packages that have the tool or an input. */
  inputs: string[];
  /** Those of the inputs, if the generator is to run in its lazy form. */
  sonames?: string[];
}

/** One generator's files, and what the host's view must do for programs to find them. */
export interface DerivedFiles extends Derivation {
  folders: string[];
  hostVariables: Record<string, string>;
}

export interface Derived {
  keys: string[];
  grafts: string[];
  made: DerivedFiles[];
}

export async function isDerived(root: Root, { key, inputs }: Derivation): Promise<boolean> {
  const record = findDerived(root, key);
  return record?.inputs.join() === inputs.join() && !(await findDamageQuickly(derivedImage(root, key), record));
}
