/** Rust's crates, from Cargo.lock. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../../base/errors';
import { makeFolder } from '../../../base/fs/files';
import type { SourceFolder } from '../source/folder';
import { type Language, missingLock } from './language';

type Table = Record<string, unknown>;

export interface Crate {
  name: string;
  /** As Cargo.toml asks for it, such as `^1.2`. */
  version: string;
  features: string[];
}

const tableAt = (table: unknown, key: string): Table => ((table as Table | undefined)?.[key] ?? {}) as Table;

/** What the project and its workspace need from outside in order to build, for any platform. */
export function cratesOf(source: SourceFolder): Crate[] {
  const manifest = source.toml('Cargo.toml');
  const scopes = [manifest, tableAt(manifest, 'workspace'), ...Object.values(tableAt(manifest, 'target'))];
  return scopes
    .flatMap((scope) => ['dependencies', 'build-dependencies'].flatMap((key) => Object.entries(tableAt(scope, key))))
    .flatMap(([key, value]): Crate[] => {
      const {
        path,
        workspace,
        package: name = key,
        version = '',
        features,
      } = (typeof value === 'string' ? { version: value } : value) as Table;
      return path || workspace
        ? []
        : [
            {
              name: String(name),
              version: String(version),
              features: Array.isArray(features) ? features.map(String) : [],
            },
          ];
    });
}

function readLock(source: SourceFolder): string | undefined {
  const isVendored = ['.cargo/config.toml', '.cargo/config'].some((file) =>
    /^\s*directory\s*=/m.test(source.read(file)),
  );
  if (isVendored || !source.has('Cargo.lock')) {
    if (!isVendored && cratesOf(source).length > 0) throw missingLock('Cargo.lock', 'cargo generate-lockfile');
    return undefined;
  }
  const { package: listed, metadata } = source.toml('Cargo.lock');
  const fetched = (Array.isArray(listed) ? (listed as Table[]) : []).filter((each) => each.source);
  // The first format of the file keeps its hashes in one table.
  const unchecked = fetched.find((each) => !each.checksum && !metadata && !String(each.source).startsWith('git+'));
  if (unchecked) throw new RopkgError('invalid', `Cargo.lock has no checksum for ${unchecked.name}`);
  return fetched.length > 0 ? JSON.stringify([fetched, metadata]) : undefined;
}

export const CARGO: Language = {
  tool: 'cargo',
  fetchHint:
    "cargo reads your ~/.cargo/config.toml. To build with Debian's crates instead, name its librust-*-dev packages in deps; `ropkg scaffold --debian-libraries` finds them.",
  readLock,
  // Cargo takes settings from the folder that it runs in, and not from that of the manifest.
  async fetch({ source, empty, run }): ReturnType<Language['fetch']> {
    const manifest = join(source.path, 'Cargo.toml');
    const command = [
      'cargo',
      'vendor',
      '--locked',
      '--respect-source-config',
      '--versioned-dirs',
      '--manifest-path',
      manifest,
      'crates',
    ];
    const printed = await run(command, empty, { CARGO_TERM_QUIET: 'false', CARGO_TERM_COLOR: 'never' });
    // It ends with the settings that lead to the crates. Their paths start at the folder above `home`.
    writeFileSync(join(makeFolder(join(empty, 'home')), 'config.toml'), /^\[source\..*/ms.exec(printed)?.[0] ?? '');
    return { folder: empty };
  },
};
