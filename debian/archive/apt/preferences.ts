/** The priorities that the host's apt preferences give to versions. apt computes them, so every kind of pin works. */
import { awaitedLater } from '../../../base/async/promises';
import { cannot } from '../../../base/errors';
import { runTool } from '../../../base/process/tools';
import { filesAt, type Preferences, type Priorities, watch } from '../priorities';

const PIN_KEYS = ['Dir::Etc::preferences/f', 'Dir::Etc::preferencesparts/d'];
/** These may set a default release, or move the preferences. */
const CONFIG_KEYS = ['Dir::Etc::main/f', 'Dir::Etc::parts/d'];
const DEFAULT_RELEASE = 'APT::Default-Release';

export interface Policy {
  /** What `apt-cache policy` says of the indexes and the pinned versions, untranslated. */
  text: string;
  /** The path of each index, by the description that `text` has for it. */
  paths: Map<string, string>;
}

/** Those of apt's settings that are set. */
async function readSettings(keys: string[]): Promise<Map<string, string>> {
  const output = await runTool('apt-config', ['shell', ...keys.flatMap((key, at) => [`k${at}`, key])]);
  const settings = new Map<string, string>();
  for (const [at, key] of keys.entries()) {
    const value = new RegExp(`^k${at}='(.+)'$`, 'm').exec(output)?.[1];
    if (value) settings.set(key, value.replaceAll("'\\''", "'"));
  }
  return settings;
}

function parsePolicy({ text, paths }: Policy): Priorities {
  const priorities: Priorities = { indexes: {}, versions: {} };
  for (const line of text.split('\n')) {
    const [, ofIndex, description = ''] = /^ {0,3}(-?\d+) (.+)/.exec(line) ?? [];
    const [, name, version, ofVersion] = /^ {5}(\S+) -> (\S+) with priority (-?\d+)$/.exec(line) ?? [];
    const path = paths.get(description);
    if (path) priorities.indexes[path] = Number(ofIndex);
    if (name) priorities.versions[`${name}=${version}`] = Number(ofVersion);
  }
  return priorities;
}

/** `askApt` takes a second, so it is called only if the host has any preferences. */
export async function readHostPreferences(askApt: () => Promise<Policy>): Promise<Preferences> {
  const settings = await readSettings([...PIN_KEYS, ...CONFIG_KEYS, DEFAULT_RELEASE]);
  const pathsOf = (keys: string[]): string[] => keys.flatMap((key) => settings.get(key) ?? []);
  const { APT_CONFIG } = process.env;
  const watched = watch([...pathsOf([...PIN_KEYS, ...CONFIG_KEYS]), ...(APT_CONFIG ? [APT_CONFIG] : [])]);
  const hasAny = settings.has(DEFAULT_RELEASE) || filesAt(pathsOf(PIN_KEYS)).some(({ size }) => size > 0);
  if (!hasAny) return { watched, priorities: null };
  const priorities = askApt().then(parsePolicy, (error: unknown) => {
    throw cannot("apply the host's apt preferences", error);
  });
  return { watched, priorities: awaitedLater(priorities) };
}
