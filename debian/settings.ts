import { join, resolve } from 'node:path';
import type { Root } from '../store/root';

/** Raise this with any change in this folder that could alter an image or a manifest. It renames every import. */
export const CONVERSION = 7;

/** ROPKG_DEBIAN_CACHE lets several roots share indexes and downloads. */
export function debianCache(root: Root): string {
  return resolve(process.env.ROPKG_DEBIAN_CACHE || join(root.cache, 'debian'));
}
