import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { eventually, scratch, tool } from './cli';
import { debianRoot } from './debs';
import { deadAddress } from './server';

/** A folder with these files. Returns the path of its image.toml. */
export function project(toml, files = {}, folder = scratch()) {
  for (const [name, content] of Object.entries<string>({ 'image.toml': toml, ...files })) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { mode: content.startsWith('#!') ? 0o777 : 0o666 });
  }
  return join(folder, 'image.toml');
}

/** Reads an image with skopeo and GNU tar. `source` is in skopeo's form. */
export function openImage(source, ...flags) {
  const folder = join(scratch(), 'image');
  const arch = flags.filter((each) => each.startsWith('--override'));
  tool([
    'skopeo',
    '--insecure-policy',
    ...arch,
    'copy',
    ...flags.filter((each) => !arch.includes(each)),
    source,
    `dir:${folder}`,
  ]);
  const fileOf = ({ digest }) => join(folder, digest.slice('sha256:'.length));
  const manifest = JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8'));
  const top = scratch();
  const rights = new Map();
  for (const layer of manifest.layers) {
    tool(['tar', '--no-same-owner', '-xf', fileOf(layer), '-C', top]);
    const lines = tool(['tar', '--numeric-owner', '--quoting-style=literal', '-tvf', fileOf(layer)]);
    for (const [, mode, owner, path] of lines.matchAll(
      /^.(\S+) (\S+) +\d+ \S+ \S+ \.(.*?)\/?(?: -> .*| link to .*)?$/gm,
    ))
      rights.set(path, `${mode} ${owner}`);
  }
  const { config, architecture } = JSON.parse(readFileSync(fileOf(manifest.config), 'utf8'));
  const read = (path) => readFileSync(join(top, path), 'utf8');
  /** As a runtime would, but under this user's own id. */
  const run = (...words) =>
    tool([
      ...[
        'bwrap',
        '--bind',
        top,
        '/',
        '--dev',
        '/dev',
        '--proc',
        '/proc',
        '--clearenv',
        '--chdir',
        config.WorkingDir ?? '/',
      ],
      ...config.Env.flatMap((each) => ['--setenv', ...each.split(/=(.*)/s, 2)]),
      ...(words.length > 0 ? words : [...(config.Entrypoint ?? []), ...(config.Cmd ?? [])]),
    ]);
  /** What getcap says of /usr, once GNU tar has unpacked the layers with their attributes. */
  const capabilities = () => {
    const script = `for layer; do tar --no-same-owner --xattrs --xattrs-include='*' -xf "$layer"; done; /sbin/getcap -r usr`;
    const words = ['unshare', '--map-root-user', 'sh', '-ec', script, 'sh', ...manifest.layers.map(fileOf)];
    return tool(words, { cwd: scratch() });
  };
  return {
    top,
    config,
    architecture,
    rights,
    read,
    run,
    capabilities,
    layers: manifest.layers.map(({ digest }) => digest),
  };
}

/** Debian's docker-registry on loopback. `auth` is that part of its settings. Returns its host and port. */
export async function startRegistry(t, auth = undefined) {
  const folder = scratch();
  const { host } = new URL(await deadAddress());
  const settings = { version: '0.1', storage: { filesystem: { rootdirectory: folder } }, http: { addr: host }, auth };
  writeFileSync(join(folder, 'config.yml'), JSON.stringify(settings));
  const root = await debianRoot('docker-registry');
  const running = root.start(['run', '--host', 'docker-registry', 'serve', join(folder, 'config.yml')], {
    env: { ROPKG_DAEMON: '0' },
  });
  t.teardown(() => running.stop());
  await eventually(() => /listening on/.test(running.seen.stderr), 'the registry', 60_000);
  return host;
}
