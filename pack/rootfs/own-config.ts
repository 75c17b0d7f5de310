/** The requests and the system.toml of a system that is made on another machine. */
import { stringify } from 'smol-toml';
import { formatList } from '../../base/toml/lists';
import { toToml, toTomlLines } from '../../base/toml/write';
import { withStoredLogins } from '../../mirror/client/credentials';
import type { Request, Selection } from '../../store/generations';
import type { Root } from '../../store/root';
import type { Config } from '../../system/config/config';
import { withoutDefaults } from '../../system/config/settings';

/** The system can reach Debian's archive, but none of this machine's files. It gets all else by name from its repositories. */
export function ownRequests({ requests, packages }: Selection): Request[] {
  const names = new Map(packages.map(({ fullName, name }) => [fullName, name]));
  return requests.map((request) => {
    const { source, fullName } = request;
    if (source.kind === 'debian' && !source.path && !source.sources) return request;
    const query = source.kind === 'repository' ? request.query : (names.get(fullName) as string);
    return { query, fullName, source: { kind: 'store' } };
  });
}

export function reachableRepositories({ repositories }: Config): Config['repositories'] {
  return repositories.filter(({ urls }) => urls.some((url) => !url.startsWith('file:')));
}

/** `requests` are the system's own. The text may hold passwords. */
export function formatOwnConfig(store: Root, config: Config, { requests }: Pick<Selection, 'requests'>): string {
  const reachable = reachableRepositories(config);
  const repositories = Object.fromEntries(
    reachable.map(({ name, urls, key, priority }) => [
      name,
      { urls: withStoredLogins(store, { name, urls }), priority, ...(key ? { key } : { 'allow-unsigned': true }) },
    ]),
  );
  const debian = requests.flatMap(({ query, source }) =>
    source.kind === 'debian' ? (source.recommends ? { name: query, recommends: true } : query) : [],
  );
  const others = requests.flatMap(({ query, source }) => (source.kind === 'debian' ? [] : query));
  const { suite, alternatives, settings } = config;
  const tables = {
    alternatives: Object.keys(alternatives).length > 0 ? alternatives : undefined,
    repositories: reachable.length > 0 ? repositories : undefined,
    system: settings && withoutDefaults(settings),
  };
  const lines = [
    'format = 1',
    formatList('packages', others.map(toToml)),
    ...(suite ? [`\n[debian]\n${toTomlLines({ suite: suite.name, components: suite.components }).trimEnd()}`] : []),
    formatList(suite ? 'packages' : 'debian', debian.map(toToml)),
  ];
  return `${`${lines.join('\n')}\n\n${stringify(tables)}`.trimEnd()}\n`;
}
