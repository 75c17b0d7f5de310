import { statSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { removeFile } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { extracted, type Workload } from '../fixtures';
import type { Contender } from '../measure';
import { fresh, prepared, run, SCRATCH } from '../shell';

/** Hex digits, less the one that Nix's alphabet lacks. */
const hashOf = (fullName: string): string => sha256(fullName).slice(0, 32).replaceAll('e', 'g');
const entryOf = (fullName: string): string => `${hashOf(fullName)}-${fullName.replace(/[^\w+.-]/g, '-')}`;

/** The same files as a binary cache with xz, as NixOS's has. Only the top has references, so all can be fetched at once. */
function cache(workload: Workload): string {
  const files = extracted(workload);
  return prepared(`nix-xz-${workload.id}`, (folder) => {
    writeFileSync(join(folder, 'nix-cache-info'), 'StoreDir: /nix/store\nWantMassQuery: 1\n');
    for (const { fullName } of workload.closure) {
      const nar = join(folder, `${hashOf(fullName)}.nar`);
      run(['sh', '-c', 'nix-store --store dummy:// --dump "$0" >"$1" && xz --keep "$1"', join(files, fullName), nar]);
      const fields = {
        StorePath: `/nix/store/${entryOf(fullName)}`,
        URL: `${basename(nar)}.xz`,
        Compression: 'xz',
        FileSize: statSync(`${nar}.xz`).size,
        NarHash: `sha256:${run(['sha256sum', nar]).slice(0, 64)}`,
        NarSize: statSync(nar).size,
        References:
          fullName === workload.fullName ? workload.closure.map((each) => entryOf(each.fullName)).join(' ') : '',
      };
      const lines = Object.entries(fields).map(([key, value]) => `${key}: ${value}\n`);
      writeFileSync(join(folder, `${hashOf(fullName)}.narinfo`), lines.join(''));
      removeFile(nar);
    }
  });
}

/** It checks each archive's SHA-256. Signatures and the fsync of its database are off, which is in its favour. */
export function nix(workload: Workload, server: string, certificate: string): Contender {
  const url = `${server}/${basename(cache(workload))}`;
  return {
    prepare: (): string[] => {
      const folder = fresh('target');
      const settings = { 'fsync-metadata': 'false', 'build-users-group': '', 'experimental-features': 'nix-command' };
      return [
        ...['env', `XDG_CACHE_HOME=${folder}`, `NIX_CONF_DIR=${SCRATCH}`, `NIX_SSL_CERT_FILE=${certificate}`, 'nix'],
        ...Object.entries(settings).flatMap((pair) => ['--option', ...pair]),
        ...['copy', '--no-check-sigs', '--from', url, '--to', folder, `/nix/store/${entryOf(workload.fullName)}`],
      ];
    },
  };
}
