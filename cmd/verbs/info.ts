import { lazy } from '../../base/lazy';
import { plural, showSize } from '../../base/text/text';
import { currentGeneration } from '../../store/generations';
import type { Manifest } from '../../store/manifest';
import { HOST_ARCH, parseQuery, type Query } from '../../store/names';
import { readClosure } from '../../store/packages';
import type { DebianPackage } from '../../system/query/debian';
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
  const { fullName } = findLocal(call.root, generation, query) ?? {};
  if (fullName) {
    const isIn = (items: { fullName: string }[]): boolean => items.some((each) => each.fullName === fullName);
    return {
      fullName,
      closure: readClosure(call.root, [fullName]),
      status: isIn(generation.requests) ? 'asked' : isIn(generation.packages) ? 'dependency' : 'stored',
    };
  }
  const repositories = openRepositories(call);
  const hit = await repositories.find(query);
  if (!hit) return undefined;
  return {
    fullName: hit.entry.fullName,
    repository: hit.repository.label,
    closure: await hit.repository.describe(hit.entry),
    status: 'available',
  };
}

function printDebian({ json }: Call, { deb, fields, commands }: DebianPackage): void {
  const { name, version, summary } = deb;
  if (json) {
    const place = { status: 'debian', source: 'debian' };
    return printJson({ name, arch: HOST_ARCH, version, summary, ...place, control: Object.fromEntries(fields) });
  }
  const unpacked = Number(fields.get('installed-size')) * 1024;
  const description = (fields.get('description') ?? '')
    .split('\n')
    .slice(1)
    .map((line) => line.trim());
  const rows = [
    ['name', name],
    ['version', version],
    ['summary', summary],
    ...description.filter((line) => line !== '.').map((line) => ['', line]),
    ['status', `in Debian's archive; to get it: ropkg add ${name}`],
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

export async function info(call: Call<{ debian?: boolean }>): Promise<void> {
  const query = parseQuery(call.args[0] as string);
  const described = await describe(call, query);
  if (described) return printOwn(call, described);
  const { describeInDebian } = loadQueryDebian();
  const inDebian = call.options.debian === false || query.isConda ? undefined : await describeInDebian(call, query);
  if (!inDebian) throw notInStore(call.root, query);
  printDebian(call, inDebian);
}

function printOwn(call: Call, { fullName, closure, repository, status }: Described): void {
  const byName = new Map(closure.map((each) => [each.fullName, each]));
  const manifest = byName.get(fullName) as Manifest;
  const closureSize = closure.reduce((sum, each) => sum + each.size, 0);
  if (call.json) return printJson({ ...manifest, status, source: repository ? 'repository' : 'store', closureSize });
  const rows = [
    ['name', manifest.name],
    ['version', `${manifest.version}, revision ${manifest.revision}`],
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
