/** The steps that lay out a build's sources. Archives are unpacked in the sandbox, where no name in them can do harm. */
import { join } from 'node:path';
import { quote } from '../../../base/text/quote';
import type { Blobs } from '../blobs';
import { VENDOR_FOLDER } from '../builders';
import type { Plan, PlannedSource } from '../plan';
import { archiveKind, writeAsTar } from './archive';

export interface Unpacking {
  /** Files of the host, by their name in /input. */
  inputs: Record<string, string>;
  steps: string[];
}

/** Sets $top to a single top folder, which is taken off. */
const FIND_TOP =
  'top=.unpacked; for each in $top/* $top/.[!.]* $top/..?*; do if [ -e "$each" ] || [ -L "$each" ]; then set -- "$@" "$each"; fi; done; if [ $# = 1 ] && [ -d "$1" ] && [ ! -L "$1" ]; then top=$1; fi';

async function unpackOne(source: PlannedSource, index: number, blobs: Blobs, folder: string): Promise<Unpacking> {
  const { name, into, unpack } = source;
  const input = index === 0 ? 'source' : `source-${index}`;
  const blob = blobs.path(source.sha256 as string);
  const kind = unpack === false ? undefined : await archiveKind(blob, unpack ? `${name}.tar` : name);
  if (kind === undefined)
    return {
      inputs: { [input]: blob },
      steps: [`install -D -m 644 /input/${input} ${quote(`./${join(into ?? '', name)}`)}`],
    };
  // The sandbox has no tool for these two.
  const converts = kind === '.zip' || kind === '.zst';
  const path = converts ? join(folder, `${input}.tar`) : blob;
  if (converts) await writeAsTar(blob, name, kind, path);
  const target = quote(`./${into ?? ''}`);
  // A later source may add to the folders of an earlier one.
  const place =
    index === 0 && !into
      ? 'find "$top" -mindepth 1 -maxdepth 1 -exec mv -t . {} +'
      : `mkdir -p ${target} && cp -alf "$top/." ${target}`;
  const filter = kind === '.lz' || kind === '.lzma' ? ' --xz' : '';
  const steps = [
    `mkdir .unpacked && tar --no-same-owner --no-same-permissions${filter} -xf /input/${input} -C .unpacked # ${JSON.stringify(name)}`,
    `(set --; ${FIND_TOP}; { [ -w "$top" ] || chmod -R u+w .unpacked; } && ${place} && rm -rf .unpacked)`,
  ];
  return { inputs: { [input]: path }, steps };
}

/** The sources, then the patches, then what was fetched for the lock file. `folder` takes converted archives. */
export async function planUnpacking(
  { sources, recipe, files, vendor }: Plan,
  blobs: Blobs,
  folder: string,
): Promise<Unpacking> {
  const parts: Unpacking[] = [];
  for (const [index, source] of sources.entries()) parts.push(await unpackOne(source, index, blobs, folder));
  for (const [index, patch] of recipe.patches.entries())
    parts.push({
      inputs: { [index]: blobs.path(files[patch]?.sha256 as string) },
      steps: [`patch -p1 --batch --forward --no-backup-if-mismatch -i /input/${index} # ${JSON.stringify(patch)}`],
    });
  if (vendor)
    parts.push({
      inputs: { vendor: blobs.path(vendor) },
      steps: [
        `mkdir ${VENDOR_FOLDER} && tar --no-same-owner -xf /input/vendor --strip-components 1 -C ${VENDOR_FOLDER}`,
      ],
    });
  return {
    inputs: Object.assign({}, ...parts.map(({ inputs }) => inputs)),
    steps: parts.flatMap(({ steps }) => steps),
  };
}
