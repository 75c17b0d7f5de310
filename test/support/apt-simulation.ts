/** Asks ropkg's resolver and `apt-get --simulate` for the closure of one package, from the same sources and pins. */
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { ClosureChooser } from '../../debian/resolve/closure';
import { EdgeFinder } from '../../debian/resolve/edges';
import { isOnSetupTool } from '../../debian/resolve/setup-tools';
import { Sources } from '../../debian/resolve/sources';
import { HOST_ARCH, parseQuery } from '../../store/names';
import { scratch, tool } from './cli';

/** apt knows nothing of what a package's files need, so the scan finds nothing. */
const NO_SCAN = { scan: async () => ({ requires: [], spareTools: [] }) };

export class Comparison {
  readonly #sources: Sources;
  readonly #env;

  /** A host with these sources and nothing installed. It sets APT_CONFIG for this process. */
  constructor(lines: string[], preferences = '') {
    const folder = scratch();
    const settings = {
      'Dir::Etc::SourceList': join(folder, 'sources.list'),
      'Dir::Etc::SourceParts': '/dev/null',
      'Dir::Etc::Preferences': join(folder, 'preferences'),
      'Dir::Etc::PreferencesParts': makeFolder(join(folder, 'empty')),
      // The host's own settings may turn off the cache that makes each call quick.
      'Dir::Etc::Parts': join(folder, 'empty'),
      'Dir::State::Lists': join(folder, 'lists'),
      'Dir::State::status': join(folder, 'status'),
      'Dir::State::extended_states': join(folder, 'states'),
      'Dir::Cache': folder,
      'Acquire::Languages': 'none',
      'Acquire::Check-Valid-Until': 'false',
      'APT::Install-Recommends': 'false',
      'pkgCacheGen::Essential': 'none',
    };
    makeFolder(join(folder, 'lists/partial'));
    writeFileSync(join(folder, 'status'), '');
    writeFileSync(join(folder, 'sources.list'), `${lines.join('\n')}\n`);
    writeFileSync(join(folder, 'preferences'), preferences);
    const proxies = tool(['apt-config', 'dump', '--no-empty', 'Acquire::http', 'Acquire::https']);
    const text = Object.entries(settings).map(([key, value]) => `${key} "${value}";\n`);
    writeFileSync(join(folder, 'apt.conf'), proxies + text.join(''));
    process.env.APT_CONFIG = join(folder, 'apt.conf');
    this.#env = { ...process.env, LC_ALL: 'C' };
    tool(['apt-get', 'update'], { env: this.#env });
    this.#sources = new Sources(join(folder, 'ropkg'), [], { arch: HOST_ARCH, report: () => {} });
  }

  indexes() {
    return this.#sources.packageIndexes();
  }

  close() {
    this.#sources.close();
  }

  /** `name=version` for each package, sorted. Undefined if apt finds no way. */
  apt(words: string[]) {
    const { status, stdout } = spawnSync('apt-get', ['--simulate', 'install', ...words], {
      env: this.#env,
      encoding: 'utf8',
      maxBuffer: 2 ** 28,
    });
    if (status !== 0) return undefined;
    return [
      ...new Set([...stdout.matchAll(/^Inst (\S+) \((\S+)/gm)].map(([, name, version]) => `${name}=${version}`)),
    ].sort();
  }

  /** The same for ropkg, with the message of its error in place of undefined. */
  async ropkg(word: string) {
    const packageIndexes = () => this.indexes();
    const options = { arch: HOST_ARCH, recommends: false };
    try {
      const top = await this.#sources.find(parseQuery(word));
      const follows = (group) => !isOnSetupTool(group);
      const chosen = new ClosureChooser(await this.indexes(), { ...options, follows }).choose(top);
      const finder = new EdgeFinder({ ...options, debCache: NO_SCAN, packageIndexes, chosen });
      const closure = new Set([top]);
      for (const deb of closure) for (const need of await finder.all(deb)) closure.add(need);
      return [...new Set([...closure].map(({ name, version }) => `${name}=${version}`))].sort();
    } catch (error) {
      if (error.code !== 'not-found') throw error;
      return error.message;
    }
  }

  /**
   * `same`: both take the same packages. `alternatives`: they differ in a choice between packages, apt accepts ropkg's
   * closure as it is, and what both have is in the same version. `fewer`: for NAME/SUITE, apt has taken more from that suite than it had to. `more`: only ropkg finds a closure, and apt accepts it.
   * `neither`: there is none that apt accepts. All else is a fault, and says what it is.
   */
  async judge(word: string, aptWord = word) {
    const theirs = this.apt([aptWord]);
    const ours = await this.ropkg(word);
    if (typeof ours === 'string') return theirs ? `fails with: ${ours}` : 'neither';
    if (theirs?.join() === ours.join()) return 'same';
    const isValid = this.apt(ours)?.join() === ours.join();
    if (!theirs) return isValid ? 'more' : 'neither';
    if (!isValid) return `apt refuses the closure: ${ours.filter((each) => !theirs.includes(each)).join(' ')}`;
    const nameOf = (each) => each.split('=')[0];
    const names = new Set(theirs.map(nameOf));
    const differing = ours.filter((each) => names.has(nameOf(each)) && !theirs.includes(each));
    if (differing.length === 0) return 'alternatives';
    // Only a dependency may differ, and only by staying at the version that apt itself would take if asked by name.
    const hasStayed = (each) => nameOf(each) !== nameOf(word) && each === this.#candidateOf(nameOf(each));
    const isFromSuite = aptWord !== word;
    return isFromSuite && differing.every(hasStayed) ? 'fewer' : `other versions than apt's: ${differing.join(' ')}`;
  }

  #candidateOf(name: string) {
    const policy = tool(['apt-cache', 'policy', name], { env: this.#env });
    return `${name}=${/^ {2}Candidate: (\S+)/m.exec(policy)?.[1]}`;
  }
}

const VERDICTS = ['same', 'alternatives', 'fewer', 'more', 'neither'];

/** `sample` has ropkg's word and apt's for each package. */
export async function judgeAll(comparison: Comparison, sample: string[][]) {
  const counts = Object.fromEntries(VERDICTS.map((verdict) => [verdict, 0]));
  const faults = [];
  for (const [word, aptWord] of sample) {
    const verdict = await comparison.judge(word, aptWord);
    if (VERDICTS.includes(verdict)) counts[verdict]++;
    else faults.push(`${word}: ${verdict}`);
  }
  return { counts, faults };
}
