import { plural, showSize } from '../../base/text';
import { currentGeneration } from '../../store/generations';
import type { Manifest } from '../../store/manifest';
import { parseQuery, type Query } from '../../store/names';
import { readClosure } from '../../store/packages';
import { findLocal, notInStore } from '../../system/query/lookup';
import { openRepositories } from '../../system/resolve/repositories';
import type { Call } from '../call';
import { printJson, printLines, table } from '../output';

interface Described {
  fullName: string;
  closure: Manifest[];
  status: 'asked' | 'dependency' | 'stored' | 'available';
}

const STATUS = {
  asked: 'installed',
  dependency: 'installed as a dependency',
  stored: 'in the store, not selected',
  available: 'in a repository',
};

async function describe(call: Call, query: Query): Promise<Described> {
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
  if (!hit) throw notInStore(call.root, query);
  return {
    fullName: hit.entry.fullName,
    closure: await hit.repository.describe(hit.entry),
    status: 'available',
  };
}

export async function info(call: Call): Promise<void> {
  const { fullName, closure, status } = await describe(call, parseQuery(call.args[0] as string));
  const byName = new Map(closure.map((each) => [each.fullName, each]));
  const manifest = byName.get(fullName) as Manifest;
  const closureSize = closure.reduce((sum, each) => sum + each.size, 0);
  if (call.json) return printJson({ ...manifest, status, closureSize });
  const rows = [
    ['name', manifest.name],
    ['version', `${manifest.version}, revision ${manifest.revision}`],
    ['summary', manifest.summary],
    ['status', STATUS[status]],
    ['origin', manifest.origin],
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
