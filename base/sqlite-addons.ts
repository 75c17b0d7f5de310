/** Says which build of better-sqlite3 a Node can load. The build, `pack` and the loader all go by these names. */

/** Version 13 comes compiled, and serves every Node that has Node-API 10. An older Node crashes on it. */
export const NODE_API_ADDON = 'sqlite';
const NODE_API = 10;
const PREBUILT_ARCHES = ['x64', 'arm64'];

/** Version 12 is compiled for one major version of Node, which `abi` stands for. */
export function compiledAddon(abi: string): string {
  return `sqlite-abi${abi}`;
}

/** The name of the addon for the Node that is running, without `.node`. */
export function ownSqliteAddon(): string {
  const canUsePrebuilt = Number(process.versions.napi) >= NODE_API && PREBUILT_ARCHES.includes(process.arch);
  return canUsePrebuilt ? NODE_API_ADDON : compiledAddon(process.versions.modules);
}
