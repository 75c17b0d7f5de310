/** Downloads source archives, from upstream or from Debian's source archive. */
import { closeSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { removeFile, writeFully } from '../../base/files';
import { sha256 } from '../../base/hash';
import { get } from '../../mirror/transport';
import type { Suite } from '../../store/generations';
import { HOST_ARCH } from '../../store/names';
import type { Root } from '../../store/root';
import type { AptIndex } from '../debian/apt-index';
import { distributionClient } from '../debian/archive/choose';
import { MAX_INDEX_AGE } from '../debian/archive/client';
import { debianCache } from '../debian/settings';
import type { Blobs } from './blobs';
import type { Recipe } from './recipe';

const MAX_SOURCE = 8 * 2 ** 30;

export async function download(url: string, path: string, authorization?: string): Promise<void> {
  const fd = openSync(path, 'w');
  let position = 0;
  const write = (chunk: Buffer): void => {
    writeFully(fd, chunk, position);
    position += chunk.length;
  };
  await get({ url: new URL(url), start: 0, limit: MAX_SOURCE, write, authorization, raw: true }).finally(() =>
    closeSync(fd),
  );
}

export function openHostIndex(root: Root, report: Report, suite?: Suite): Promise<AptIndex> {
  const { AptIndex }: typeof import('../debian/apt-index') = require('../debian/apt-index');
  return AptIndex.open(distributionClient(debianCache(root), HOST_ARCH, suite), {
    arch: HOST_ARCH,
    refresh: false,
    strict: false,
    report,
  });
}

/** Where a Sources index has the file with this digest, relative to its archive. */
async function searchIndex(index: AsyncIterable<Buffer>, name: string, digest: string): Promise<string | undefined> {
  const input = Readable.from(index);
  let [isOurs, folder, file] = [false, '', ''];
  for await (const line of createInterface({ input })) {
    if (line.startsWith('Package: ')) [isOurs, folder, file] = [line.slice(9) === name, '', ''];
    else if (isOurs && line.startsWith('Directory: ')) folder = line.slice(11);
    else if (isOurs && line.startsWith(` ${digest} `)) file = line.split(' ')[3] as string;
    if (folder && file) break;
  }
  input.destroy();
  return folder && file ? `${folder}/${file}` : undefined;
}

/** The recipe has the digest, so the index only says where to look, and needs no signature. */
async function downloadFromDebian(aptIndex: AptIndex, name: string, digest: string, path: string): Promise<void> {
  const { client } = aptIndex;
  aptIndex.close();
  const fetch = (uri: string, path: string): Promise<void> => client.fetch([{ uri, path }]);
  for (const { base, uri } of await client.indexFiles()) {
    const url = uri.replace(/binary-[^/]+\/Packages$/, 'source/Sources.xz');
    const index = join(client.folder, `sources-${sha256(url).slice(0, 16)}.xz`);
    if (Date.now() - (statSync(index, { throwIfNoEntry: false })?.ctimeMs ?? 0) > MAX_INDEX_AGE) {
      removeFile(index);
      if (
        url === uri ||
        !(await fetch(url, index).then(
          () => true,
          () => false,
        ))
      )
        continue;
    }
    const found = await searchIndex(client.readList(index), name, digest);
    if (found) return void (await fetch(base + found.replaceAll('+', '%2b'), path));
  }
  throw new RopkgError('not-found', `Debian's source package ${name} has no file with this SHA-256`);
}

export async function fetchSource(
  root: Root,
  blobs: Blobs,
  { name, source }: Recipe,
  report: Report,
  suite?: Suite,
): Promise<void> {
  const { url, debian, sha256: digest } = source ?? {};
  if (!digest || (await blobs.has(digest))) return;
  const failures: RopkgError[] = [];
  const origins: { label: string; fill(path: string): Promise<void> }[] = [];
  if (url) origins.push({ label: url, fill: (path) => download(url, path) });
  if (debian)
    origins.push({
      label: 'Debian',
      fill: async (path) => downloadFromDebian(await openHostIndex(root, report, suite), debian, digest, path),
    });
  for (const { label, fill } of origins) {
    try {
      return void (await blobs.add(fill, digest));
    } catch (error) {
      const cause = explain(error);
      if (!cause) throw error;
      failures.push(cause.reworded(`${label}: ${cause.message.replace('the mirror', 'the server')}`));
    }
  }
  throw new RopkgError(
    failures[0]?.code ?? 'not-found',
    `cannot fetch the source of ${name}: ${failures.map((each) => each.message).join('; ')}`,
    { cause: failures.length > 1 ? new AggregateError(failures, 'every origin failed') : failures[0] },
  );
}
