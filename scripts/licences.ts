/** Collects the licences of the npm packages whose code is in dist/. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type BuildOptions, build } from 'esbuild';
import { ownFile } from '../base/home';
import { sortedUnique } from '../base/text/text';

function noticeOf(folder: string): string {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file));
  const texts = files.sort().map((file) => readFileSync(join(folder, file), 'utf8').trim());
  return [`${'='.repeat(80)}\n${name} ${version} (${license})`, ...texts, ''].join('\n\n');
}

export async function licencesOf(common: BuildOptions): Promise<string> {
  const { metafile } = await build({ ...common, entryPoints: ['cmd/main.ts'], write: false, metafile: true });
  const folders = Object.keys(metafile.inputs).flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  return sortedUnique(folders)
    .map((folder) => noticeOf(ownFile(folder)))
    .join('');
}
