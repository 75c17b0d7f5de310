/** The lock file beside a system.toml: what its requests came to, by full name and digest. */
import { existsSync } from 'node:fs';
import { dirname, isAbsolute, relative, resolve } from 'node:path';
import * as z from 'zod/mini';
import { readIfPresent, writeAtomically } from '../base/files';
import { parseJson } from '../base/formats';
import { readTyped } from '../base/text';
import { type Request, requestSchema, type Source } from '../store/generations';
import { digestSchema, fullNameSchema } from '../store/manifest';

const lockSchema = z.object({
  format: z.literal(1),
  requests: z.array(requestSchema),
  packages: z.array(z.object({ fullName: fullNameSchema, sha256: digestSchema })),
});

export type Lock = Omit<z.infer<typeof lockSchema>, 'format'>;

export function lockPathOf(configPath: string): string {
  return `${configPath.replace(/\.toml$/, '')}.lock`;
}

function mapPaths(request: Request, change: (path: string) => string): Request {
  const source: Source & { path?: string | undefined; sources?: string | undefined } = { ...request.source };
  if (source.path) source.path = change(source.path);
  if (source.sources) source.sources = change(source.sources);
  return { ...request, source };
}

export function readLock(path: string): Lock | undefined {
  if (!existsSync(path)) return undefined;
  const lock = parseJson(path, lockSchema, readTyped(path));
  return {
    ...lock,
    requests: lock.requests.map((request) => mapPaths(request, (each) => resolve(dirname(path), each))),
  };
}

/** One line for each item, so that a change reads well in version control. Paths in its folder move with it. */
export function writeLock(path: string, { requests, packages }: Lock): void {
  const portable = (each: string): string => {
    const inside = relative(dirname(path), each);
    return inside.startsWith('..') || isAbsolute(inside) ? each : inside || '.';
  };
  const lines = (items: object[]): string => items.map((item) => `\n    ${JSON.stringify(item)}`).join(',');
  const asked = lines(requests.map((request) => mapPaths(request, portable)));
  const all = lines(packages.map(({ fullName, sha256 }) => ({ fullName, sha256 })));
  const text = `{\n  "format": 1,\n  "requests": [${asked}\n  ],\n  "packages": [${all}\n  ]\n}\n`;
  if (readIfPresent(path) !== text) writeAtomically(path, text);
}
