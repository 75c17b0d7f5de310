import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { plural, showSize } from '../../base/text/text';
import { currentGeneration } from '../../store/generations';
import type { Manifest } from '../../store/manifest';
import { HOST_ARCH, parseQuery, type Query } from '../../store/names';
import { readClosure } from '../../store/packages';
import { showOffers } from '../../system/query/advice';
import type { DebianPackage, Offer } from '../../system/query/debian';
import { findLocal, notInStore } from '../../system/query/lookup';
import { openRepositories } from '../../system/resolve/repositories';
import type { Call } from '../call';
import { printJson, printLines, table } from '../output';

const loadQueryDebian = lazy<typeof import('../../system/query/debian')>(() => require('../../system/query/debian'));

interface Described {
  fullName: string;
  closure: Manifest[];
  /** Of a package that is not in the store. */
  repository?: string;
  status: 'asked' | 'dependency' | 'stored' | 'available';
}

const STATUS = {
  asked: 'installed',
  dependency: 'installed as a dependency',
  stored: 'in the store, not selected',
  available: 'in a repository',
};

async function describe(call: Call, query: Query): Promise<Described | undefined> {
  const generation = currentGeneration(call.root);
  const { fullName } = findLocal(call, generation, query) ?? {};
  if (fullName) {
    const isIn = (items: { fullName: string }[]): boolean => items.some((each) => each.fullName === fullName);
    return {
      fullName,
      closure: readClosure(call.root, [fullName]),
      status: isIn(generation.requests) ? 'asked' : isIn(generation.packages) ? 'dependency' : 'stored',
    };
  }
  const repositories = openRepositories(call);
  const hit = query.suite ? undefined : await repositories.find(query);
  if (!hit) return undefined;
  return {
    fullName: hit.entry.fullName,
    repository: hit.repository.label,
    closure: await hit.repository.describe(hit.entry),
    status: 'available',
  };
}

function printDebian(
  { json }: Call,
  { suite }: Query,
  { deb, fields, commands }: DebianPackage,
  versions: Offer[],
): void {
  const { name, version, summary } = deb;
  if (json) {
    const place = { status: 'debian', source: 'debian' };
    return printJson({
      name,
      arch: HOST_ARCH,
      version,
      summary,
      ...place,
      versions,
      control: Object.fromEntries(fields),
    });
  }
  const unpacked = Number(fields.get('installed-size')) * 1024;
  const description = (fields.get('description') ?? '')
    .split('\n')
    .slice(1)
    .map((line) => line.trim());
  const rows = [
    ['name', name],
    ['version', version],
    offersRow(version, versions),
    ['summary', summary],
    ...description.filter((line) => line !== '.').map((line) => ['', line]),
    ['status', `in Debian's archive; to get it: ropkg add ${name}${suite ? `/${suite}` : ''}`],
    [
      'size',
      `${showSize(deb.size)} to download${unpacked ? `, ${showSize(unpacked)} unpacked` : ''}, without dependencies`,
    ],
    ...['section', 'homepage', 'pre-depends', 'depends', 'recommends', 'provides'].map((key) => [
      key,
      fields.get(key) ?? '',
    ]),
    ['commands', commands.join(' ')],
  ];
  printLines(table(rows.filter(([, value]) => value)));
}

/** Another suite may have what the sources in use lack. */
function notFound({ root }: Call, query: Query, offers: Offer[]): RopkgError {
  const error = notInStore(root, query);
  if (offers.length === 0) return error;
  const suite = offers.find((offer) => offer.suite)?.suite;
  const advice = suite ? `; for more: ropkg info ${query.name}/${suite}` : '.';
  return error.reworded(error.message, { hint: `there is ${showOffers(offers)}${advice}` });
}

export async function info(call: Call<{ debian?: boolean; allSuites?: boolean }>): Promise<void> {
  const { allSuites, debian = true } = call.options;
  if (allSuites && !debian) throw new RopkgError('usage', '--all-suites and --no-debian contradict each other');
  const query = parseQuery(call.args[0] as string);
  const offersOf = async (name: string): Promise<Offer[]> =>
    debian ? loadQueryDebian().offersInDebian(call, name, allSuites ? 'all' : 'cached') : [];
  const described = await describe(call, query);
  if (described) {
    // Programs ask for the JSON of stored packages often, and should not wait for Debian's indexes.
    const name = described.closure.find(({ fullName }) => fullName === described.fullName)?.name ?? query.name;
    return printOwn(call, described, call.json && !allSuites ? undefined : await offersOf(name));
  }
  const inDebian = debian && !query.isConda ? await loadQueryDebian().describeInDebian(call, query) : undefined;
  if (!inDebian) throw notFound(call, query, await offersOf(query.name));
  printDebian(call, query, inDebian, await offersOf(query.name));
}

/** Empty if nothing but this version is on offer. */
function offersRow(version: string, offers: Offer[] = []): string[] {
  return ['on offer', offers.some((offer) => offer.version !== version) ? showOffers(offers) : ''];
}

function printOwn(
  call: Call,
  { fullName, closure, repository, status }: Described,
  versions: Offer[] | undefined,
): void {
  const byName = new Map(closure.map((each) => [each.fullName, each]));
  const manifest = byName.get(fullName) as Manifest;
  const closureSize = closure.reduce((sum, each) => sum + each.size, 0);
  if (call.json)
    return printJson({ ...manifest, status, source: repository ? 'repository' : 'store', closureSize, versions });
  const rows = [
    ['name', manifest.name],
    ['version', `${manifest.version}, revision ${manifest.revision}`],
    offersRow(manifest.version, versions),
    ['summary', manifest.summary],
    ['status', STATUS[status]],
    ['repository', repository ?? ''],
    ['origin', manifest.origin],
    ...(manifest.upstream ?? []).map(({ file }, index) => [index === 0 ? 'made from' : '', file]),
    ['path', `/ro/${fullName}`],
    ['sha256', manifest.sha256],
    ['size', `${showSize(manifest.size)}; closure ${showSize(closureSize)} in ${plural(closure.length, 'package')}`],
    ['depends', manifest.depends.map((each) => byName.get(each)?.name).join(' ')],
    ['commands', manifest.commands.join(' ')],
    ['libraries', manifest.sonames.join(' ')],
    [
      'alternatives',
      (manifest.rules?.alternatives ?? []).map(({ name, priority }) => `${name} (${priority})`).join(', '),
    ],
    ...manifest.notes.map((note) => ['note', note]),
  ];
  printLines(table(rows.filter(([, value]) => value)));
}
