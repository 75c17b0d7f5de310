/** Writes a folder as an OCI image layout in a tar file, with one layer. */
import { createHash } from 'node:crypto';
import { createReadStream, createWriteStream, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { makeFolder, moveFile } from '../base/files';
import { sha256, sha256OfFile } from '../base/hash';
import { runTool } from '../base/tools';
import { IMAGE_TIME } from '../squashfs/writer';
import { HOST_ARCH } from '../store/names';

const MEDIA = 'application/vnd.oci.image';

function archive(folder: string, output: string): Promise<string> {
  return runTool('tar', [
    '--force-local',
    '--sort=name',
    '--numeric-owner',
    '--owner=0',
    '--group=0',
    `--mtime=@${IMAGE_TIME}`,
    '-cf',
    output,
    '-C',
    folder,
    '.',
  ]);
}

/** `work` is an empty folder. */
export async function writeOci(tree: string, work: string, output: string): Promise<void> {
  const layout = join(work, 'layout');
  const blobs = makeFolder(join(layout, 'blobs/sha256'));
  const [plain, packed, plainHash] = [join(work, 'layer.tar'), join(work, 'layer.tar.gz'), createHash('sha256')];
  await archive(tree, plain);
  await pipeline(
    createReadStream(plain, { highWaterMark: 2 ** 20 }).on('data', (chunk) => plainHash.update(chunk)),
    createGzip({ chunkSize: 2 ** 20 }),
    createWriteStream(packed),
  );
  const [digest, { size }] = [await sha256OfFile(packed), statSync(packed)];
  moveFile(packed, join(blobs, digest));
  const addJson = (kind: string, value: object): object => {
    const text = JSON.stringify(value);
    writeFileSync(join(blobs, sha256(text)), text);
    return { mediaType: `${MEDIA}.${kind}.v1+json`, digest: `sha256:${sha256(text)}`, size: Buffer.byteLength(text) };
  };
  const rootfs = { type: 'layers', diff_ids: [`sha256:${plainHash.digest('hex')}`] };
  const config = addJson('config', {
    architecture: HOST_ARCH,
    os: 'linux',
    config: { Env: ['PATH=/usr/bin:/usr/sbin'], Cmd: ['/bin/sh'] },
    rootfs,
  });
  const layers = [{ mediaType: `${MEDIA}.layer.v1.tar+gzip`, digest: `sha256:${digest}`, size }];
  const manifest = addJson('manifest', { schemaVersion: 2, mediaType: `${MEDIA}.manifest.v1+json`, config, layers });
  writeFileSync(
    join(layout, 'index.json'),
    JSON.stringify({
      schemaVersion: 2,
      manifests: [{ ...manifest, annotations: { 'org.opencontainers.image.ref.name': 'latest' } }],
    }),
  );
  writeFileSync(join(layout, 'oci-layout'), '{"imageLayoutVersion":"1.0.0"}');
  await archive(layout, output);
}
