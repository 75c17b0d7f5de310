/** Gets the tools that the host lacks into the store, without selecting them, and has `run` start them. */
import { existsSync, readFileSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { isOnHost, packageLauncher, startThrough, TOOLS, type Tool } from '../../base/process/tools';
import { sortedUnique } from '../../base/text/text';
import { SystemFiles } from '../../fuse/system-files';
import { findStored } from '../../store/catalog';
import type { Pins } from '../../store/locking';
import { HOST_ARCH, parseQuery } from '../../store/names';
import { readManifest } from '../../store/packages';
import { readConfigIfPresent } from '../config/config';
import type { Context } from '../context';
import { obtainAnywhere } from '../resolve/from-anywhere';

async function obtain(context: Context, name: string, pins: Pins): Promise<string> {
  const { root, report } = context;
  const [stored] = findStored(root, parseQuery(name), HOST_ARCH);
  if (stored) {
    pins.add(readManifest(root, stored.fullName).closure);
    return stored.fullName;
  }
  report({ type: 'note', message: `Fetching ${name}, which this machine lacks` });
  const { repositories, suite } = readConfigIfPresent(root.systemFile);
  const { requests } = await obtainAnywhere(context, [name], repositories, { requirements: [], suite }, pins);
  return requests[0]?.fullName as string;
}

/** A file of a tool's package: the host's if it has one, else that of the package in the store. */
export async function readToolFile(context: Context, name: string, path: string, pins: Pins): Promise<Buffer> {
  if (existsSync(path)) return readFileSync(path);
  const view = { packages: [await obtain(context, name, pins)], alternatives: {}, derived: [] };
  const files = new SystemFiles(context.root, view, context);
  const bytes = await files.read(path).finally(() => files.close());
  if (!bytes) throw new RopkgError('missing-tool', `${name} has no file ${path}`);
  return bytes;
}

/** They can be run for as long as `pins` hold. */
export async function provideTools(context: Context, tools: Tool[], pins: Pins): Promise<void> {
  const lacking = tools.filter((tool) => !isOnHost(tool));
  for (const name of sortedUnique(lacking.map((tool) => TOOLS[tool]))) {
    const fullName = await obtain(context, name, pins);
    const run = packageLauncher(context.root.path, [fullName]);
    for (const tool of lacking) if (TOOLS[tool] === name) startThrough(tool, run);
  }
}
