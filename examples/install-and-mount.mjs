// Installs a package into a root of its own, mounts that, and lists the package's commands.
//   node install-and-mount.mjs ROOT URL KEY NAME
import { readdirSync } from 'node:fs';
import { openStore, RopkgError } from 'ropkg';

const [root, url, key, name] = process.argv.slice(2);
const store = openStore({ root });
try {
  const { generation, added } = await store.install([name], { repository: { url, key } });
  console.log(`generation ${generation} adds ${added.map((each) => each.name).join(', ')}`);

  const { fullName } = store.list().find((each) => each.name === name);
  const mount = await store.mount();
  console.log(`${name} has ${readdirSync(`${mount.directory}/${fullName}/bin`).join(', ')}`);
  await mount.unmount();
} catch (error) {
  if (!(error instanceof RopkgError)) throw error;
  console.error(`${error.code}: ${error.message}`);
  process.exitCode = 1;
}
