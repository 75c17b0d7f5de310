/** The documents of a container image, and the tar file that `docker load`, podman and skopeo read. */
import { closeSync, createReadStream, openSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { sha256 } from '../../base/hash';
import { readDuration } from '../../base/text/amounts';
import { compareText } from '../../base/text/text';
import { IMAGE_DATE } from '../../squashfs/writer';
import { type ImageSettings, REFERENCE } from '../../system/config/image';
import { FileTree, type Item, ROOT_OWNED } from '../rootfs/file-tree';
import type { Layer } from './layers';
import { tarOf } from './tar';

const MEDIA = 'application/vnd.oci.image';
/** containerd finds an image only under a name with a host. This one can never be a registry elsewhere. */
const NO_REGISTRY = 'ropkg.localhost';
export const DEFAULT_PATH = '/usr/local/bin:/usr/local/sbin:/usr/bin:/usr/sbin:/usr/games';
/** Where OCI's name for an architecture is not Debian's. */
const PLATFORMS: Record<string, { architecture: string; variant?: string }> = {
  armel: { architecture: 'arm', variant: 'v5' },
  armhf: { architecture: 'arm', variant: 'v7' },
  i386: { architecture: '386' },
  mips64el: { architecture: 'mips64le' },
  ppc64el: { architecture: 'ppc64le' },
};

export interface Blob {
  mediaType: string;
  /** With `sha256:` in front. */
  digest: string;
  size: number;
  open(): Readable;
}

/** The image for one architecture. */
export interface PlatformImage {
  arch: string;
  manifest: Blob;
  config: Blob;
  layers: Blob[];
}

export interface ContainerImage {
  /** The only manifest, or the index of several. */
  top: Blob;
  platforms: PlatformImage[];
}

export interface Reference {
  host: string | undefined;
  repository: string;
  tag: string;
}

export function parseReference(text: string): Reference | undefined {
  const [, host, repository, tag = 'latest'] = (text.length <= 400 && REFERENCE.exec(text)) || [];
  return repository ? { host, repository, tag } : undefined;
}

export function showReference({ host, repository, tag }: Reference): string {
  return `${host ? `${host}/` : ''}${repository}:${tag}`;
}

const descriptorOf = ({ mediaType, digest, size }: Blob): object => ({ mediaType, digest, size });
const platformOf = (arch: string): object => ({ ...(PLATFORMS[arch] ?? { architecture: arch }), os: 'linux' });
const pathOf = ({ digest }: Blob): string => `blobs/${digest.replace(':', '/')}`;

function jsonBlob(kind: string, value: object): Blob {
  const bytes = Buffer.from(JSON.stringify(value));
  const digest = `sha256:${sha256(bytes)}`;
  return { mediaType: `${MEDIA}.${kind}.v1+json`, digest, size: bytes.length, open: () => Readable.from([bytes]) };
}

function sorted<Value>(pairs: [string, Value][]): Record<string, Value> | undefined {
  return pairs.length > 0 ? Object.fromEntries(pairs.sort(([a], [b]) => compareText(a, b))) : undefined;
}

function showSignal(signal: string | number): string {
  return /^\d+$/.test(String(signal))
    ? String(signal)
    : String(signal)
        .toUpperCase()
        .replace(/^(SIG)?/, 'SIG');
}

/** OCI has no health check. Docker and podman read this addition of Docker's. */
function healthCheckOf(check: NonNullable<ImageSettings['healthcheck']>): object {
  const nanoseconds = (time: string | undefined): number | undefined =>
    time === undefined ? undefined : (readDuration(time) ?? 0) * 1e6;
  return {
    Test: ['CMD', ...check.command],
    Interval: nanoseconds(check.interval),
    Timeout: nanoseconds(check.timeout),
    StartPeriod: nanoseconds(check['start-period']),
    Retries: check.retries,
  };
}

function runtimeConfig(image: ImageSettings): object {
  const { entrypoint, command, environment, user, workdir, ports, volumes, labels, healthcheck } = image;
  const signal = image['stop-signal'];
  return {
    User: user,
    ExposedPorts: sorted(ports.map((port) => [String(port).includes('/') ? String(port) : `${port}/tcp`, {}])),
    Env: Object.entries({ PATH: DEFAULT_PATH, ...environment }).map((pair) => pair.join('=')),
    Entrypoint: entrypoint,
    Cmd: command ?? (entrypoint ? undefined : ['/bin/sh']),
    Volumes: sorted(volumes.map((path) => [path, {}])),
    WorkingDir: workdir,
    Labels: sorted(Object.entries(labels)),
    StopSignal: signal && showSignal(signal),
    Healthcheck: healthcheck && healthCheckOf(healthcheck),
  };
}

export function platformImage(arch: string, image: ImageSettings, made: (Layer & { file: string })[]): PlatformImage {
  const config = jsonBlob('config', {
    created: IMAGE_DATE,
    ...platformOf(arch),
    config: runtimeConfig(image),
    rootfs: { type: 'layers', diff_ids: made.map(({ diffId }) => `sha256:${diffId}`) },
    history: made.map(({ name }) => ({ created: IMAGE_DATE, created_by: `ropkg: ${name}` })),
  });
  const layers = made.map(({ digest, size, file }) => ({
    mediaType: `${MEDIA}.layer.v1.tar+gzip`,
    digest: `sha256:${digest}`,
    size,
    open: (): Readable => createReadStream(file, { highWaterMark: 2 ** 20 }),
  }));
  const manifest = jsonBlob('manifest', {
    schemaVersion: 2,
    mediaType: `${MEDIA}.manifest.v1+json`,
    config: descriptorOf(config),
    layers: layers.map(descriptorOf),
    annotations: sorted(Object.entries(image.annotations)),
  });
  return { arch, manifest, config, layers };
}

function indexOf(manifests: object[]): object {
  return { schemaVersion: 2, mediaType: `${MEDIA}.index.v1+json`, manifests };
}

export function joinPlatforms(platforms: PlatformImage[], annotations: Record<string, string> = {}): ContainerImage {
  const listed = platforms.map(({ arch, manifest }) => ({ ...descriptorOf(manifest), platform: platformOf(arch) }));
  const index = { ...indexOf(listed), annotations: sorted(Object.entries(annotations)) };
  const [first] = platforms;
  const top = first && platforms.length === 1 ? first.manifest : jsonBlob('index', index);
  return { top, platforms };
}

function itemOf({ size, digest, open }: Blob): Item {
  return { kind: 'file', mode: 0o644, ...ROOT_OWNED, content: { size, identity: digest, read: open } };
}

/** An OCI image layout, with the manifest.json that Docker needs. That file can name only the first platform. */
export async function writeArchive({ top, platforms }: ContainerImage, name: Reference, output: string): Promise<void> {
  const annotations = {
    'io.containerd.image.name': showReference({ ...name, host: name.host ?? NO_REGISTRY }),
    'org.opencontainers.image.ref.name': name.tag,
  };
  const forDocker = (prefix: string): Blob =>
    jsonBlob(
      'list',
      platforms.slice(0, 1).map(({ config, layers }) => ({
        Config: prefix + pathOf(config),
        RepoTags: [showReference(name)],
        Layers: layers.map((layer) => prefix + pathOf(layer)),
      })),
    );
  const blobs = [top, ...platforms.flatMap(({ manifest, config, layers }) => [manifest, config, ...layers])];
  const files = {
    'oci-layout': jsonBlob('layout', { imageLayoutVersion: '1.0.0' }),
    'index.json': jsonBlob('index', indexOf([{ ...descriptorOf(top), annotations }])),
    'manifest.json': forDocker(''),
    ...Object.fromEntries(blobs.map((blob) => [pathOf(blob), blob])),
  };
  const tree = new FileTree();
  for (const [path, blob] of Object.entries(files)) tree.put(`/${path}`, itemOf(blob));
  const items = [...tree.items].map(([path, item]): [string, Item] => [`/.${path}`, item]);
  // Programs count on the ./ that the first release put before each name. trivy compares names as text, and asks for a
  // manifest.json without that, so it gets one of its own.
  items.push(['/manifest.json', itemOf(forDocker('./'))]);
  const fd = openSync(output, 'wx');
  try {
    for await (const bytes of tarOf(items, '')) writeFileSync(fd, bytes);
  } finally {
    closeSync(fd);
  }
}
