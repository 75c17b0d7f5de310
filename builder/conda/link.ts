/** Has micromamba download a list of conda-forge's files, and lay them out in one folder. Nothing is solved. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseJson } from '../../base/formats';
import { makeFolder } from '../../base/fs/files';
import * as z from '../../base/zod';
import type { Root } from '../../store/root';
import { exactSpec, parseFile, platformOf } from './files';
import { CHANNEL, download, micromamba } from './micromamba';
import { type CondaFiles, channelFlags } from './solve';

const settingsShape = {
  channel_alias: z.string(),
  custom_channels: z._default(z.record(z.string(), z.string()), {}),
  mirrored_channels: z._default(z.record(z.string(), z.array(z.string())), {}),
  pkgs_dirs: z.array(z.string()),
};

/** What micromamba prints in place of a password or a token. */
const MASKED_LOGIN = /(?<=:\/\/)[^/@]*\*{5}@|\/t\/\*{5}/g;

interface Settings {
  /** The channel's address, without a login. */
  address: string;
  /** The user's settings have a login in that address, which micromamba does not tell. */
  hasLogin: boolean;
  caches: string[];
}

export interface Layout extends CondaFiles {
  arch: string;
  /** The path that is written into the files that name their own place. */
  prefix: string;
}

async function readSettings(root: Root): Promise<Settings> {
  const answer = await micromamba(root, ['config', 'list', ...Object.keys(settingsShape)]);
  const settings = parseJson("micromamba's settings", z.object(settingsShape), answer);
  const server = settings.custom_channels[CHANNEL] ?? settings.channel_alias;
  const [shown = `${server.replace(/\/+$/, '')}/${CHANNEL}`] = settings.mirrored_channels[CHANNEL] ?? [];
  const address = shown.replace(MASKED_LOGIN, '');
  return { address: address.replace(/\/+$/, ''), hasLogin: address !== shown, caches: settings.pkgs_dirs };
}

/** This goes by the user's settings, for their mirror, proxy and certificates. Returns how many files the cache lacked. */
async function downloadFiles(root: Root, { files, arch }: Layout, list: string, hasLogin: boolean): Promise<number> {
  // Only for files that it looks up by name does micromamba use such a login.
  const byName = [...channelFlags(arch), '--no-deps', ...files.map(({ file }) => exactSpec(parseFile(file)))];
  const { fetched } = await download(root, hasLogin ? byName : ['--file', list]);
  return fetched;
}

/** Returns the folder, which is in `workspace`. Its files are hard links into the cache, and must not be written to. */
export async function linkEnvironment(root: Root, layout: Layout, workspace: string): Promise<string> {
  const { files, arch, prefix } = layout;
  const { address, hasLogin, caches } = await readSettings(root);
  const list = join(workspace, 'files.txt');
  const lines = files.map(({ file, sha256 }) => `${address}/${file}#${sha256}`);
  writeFileSync(list, ['@EXPLICIT', ...lines, ''].join('\n'));
  const fetched = layout.fetched ?? (await downloadFiles(root, layout, list, hasLogin));

  // This step decides the bytes, so it sees none of the user's settings.
  const settings = join(workspace, 'settings.yaml');
  writeFileSync(settings, JSON.stringify({ pkgs_dirs: caches }));
  const folder = join(workspace, 'environment');
  const args = [
    ...['create', '--rc-file', settings, '--no-env', '--offline', '--root-prefix', join(workspace, 'mamba')],
    ...['--file', list, '--platform', platformOf(arch).subdir, '--prefix', folder, '--relocate-prefix', prefix],
    // Either would run the package's own programs on the host.
    ...['--skip-run-link-scripts', '--no-pyc'],
    // What has lain in the cache is hashed, and unpacked again if it is damaged.
    ...(fetched < files.length ? ['--safety-checks', 'enabled', '--extra-safety-checks'] : []),
  ];
  await micromamba(root, args, { HOME: makeFolder(join(workspace, 'home')) });
  return folder;
}
