/** Looks at a machine, and brings this ropkg there. It uses only a shell, since the machine may have any earlier release. */
import { createReadStream, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { RopkgError } from '../../base/errors';
import { readSource } from '../../base/fs/pieces';
import { RUNTIMES } from '../../base/home';
import { toBytes } from '../../base/text/text';
import { runtimeFiles } from '../../machine/base/runtime';
import { readingsOf } from '../../store/names';
import { Root } from '../../store/root';
import { BASE_PACKAGE, type Machine, parseMachine } from '../../system/config/machine';
import { tarOf } from '../oci/tar';
import { bytesContent, type FileContent, FileTree, ROOT_OWNED } from '../rootfs/file-tree';
import type { Ssh } from './ssh';

const ARCHITECTURES: Record<string, string> = { x86_64: 'amd64', aarch64: 'arm64' };

const PROBE = `printf '\\narch %s\\ncurrent %s\\nmachine %s\\n' "$(uname -m)" "$(readlink "$1/current")" "$(cat "$2" 2>/dev/null)"
for each in "$3"/*; do printf 'runtime %s\\n' "\${each##*/}"; done`;

/** A folder under its final name counts as complete. */
const UNPACK = `set -e; part=$(mkdir -p "$1" && mktemp -d "$1/XXXXXX.new"); trap 'rm -rf "$part"' EXIT HUP PIPE
chmod 755 "$part"; tar -xzmf - -C "$part"; sync -f "$part"; [ -e "$2" ] || mv -T "$part" "$2"`;

export interface Probed {
  arch: string;
  generation: number;
  machine: Machine;
  /** The full names of the builds of ropkg that it has unpacked. */
  runtimes: string[];
}

export async function probe(ssh: Ssh): Promise<Probed> {
  const root = new Root('/');
  const printed = await ssh.run(['sh', '-c', PROBE, 'sh', root.state, root.machineFile, RUNTIMES]);
  const valuesOf = (key: string): string[] => printed.match(new RegExp(`(?<=^${key} ).*`, 'gm')) ?? [];
  const [record] = valuesOf('machine');
  if (!record) throw new RopkgError('invalid', 'it is not a system that `ropkg pack` has made');
  const [cpu = ''] = valuesOf('arch');
  return {
    arch: ARCHITECTURES[cpu] ?? cpu,
    generation: Number(/\d+/.exec(valuesOf('current')[0] ?? '')?.[0] ?? 0),
    machine: parseMachine("the machine's record", record),
    runtimes: valuesOf('runtime').filter((name) => readingsOf(name).some((each) => each.name === BASE_PACKAGE)),
  };
}

/** Returns the number of bytes that it has sent. */
export async function sendRuntime(ssh: Ssh, fullName: string): Promise<number> {
  const tree = new FileTree();
  for (const [path, source] of await runtimeFiles()) {
    const content: FileContent =
      typeof source === 'string'
        ? { size: statSync(source).size, identity: path, read: () => createReadStream(source) }
        : bytesContent(readSource(source));
    tree.put(toBytes(`/${path}`), {
      kind: 'file',
      mode: path.startsWith('dist/') ? 0o644 : 0o755,
      ...ROOT_OWNED,
      content,
    });
  }
  const place = join(RUNTIMES, fullName);
  const { input, output, finished } = ssh.start(['sh', '-c', UNPACK, 'sh', dirname(place), place]);
  output.resume();
  const gzip = createGzip({ level: 3, chunkSize: 256 * 1024 });
  let sent = 0;
  gzip.on('data', (chunk: Buffer) => {
    sent += chunk.length;
  });
  const failure = await pipeline(Readable.from(tarOf(tree.items, './')), gzip, input).catch((error: unknown) => error);
  // If the other end has stopped reading, its own message is the better one.
  await finished;
  if (failure) throw failure;
  return sent;
}
