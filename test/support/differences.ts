/** Lists where an import differs from what the real dpkg made of the same package. docs/debian.md has the method. */

import { createHash } from 'node:crypto';
import { readFileSync, type Stats, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { unescapeGlob } from '../../base/text/glob';
import { type Member, storedMember, systemTarget } from '../../hermetic/closure';
import { addDeclaredAccounts, readAccounts, saveAccounts } from '../../machine/live/accounts';
import { addUnitLinks } from '../../machine/live/units';
import { toImagePath, toSystemPath } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import { readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { parseTmpfiles } from '../../systemd/tmpfiles/lines';
import { scratch } from './cli';
import { findExcuse, notesOfKind } from './excuses';
import { InstalledFiles, pathsIn } from './installed-files';
import { isLeftOut } from './left-out';
import type { Installation } from './real-debian';

const ELF = Buffer.from('\x7fELF');
/** A bytecode file starts with its source's time and size. */
const BYTECODE = /\.pyc$/;
const STATE = /^\/(etc|var|run|srv)\//;

export interface Difference {
  /** A path, or such as `user www`. */
  subject: string;
  what: string;
  /** The note that names this path. */
  excuse?: string;
  /** A note on work that could be its cause. It excuses nothing, but shows that the package warns of something. */
  suspect?: string;
}

/** What a booted system makes of the images: their files, and what their tmpfiles.d lines and presets add. */
class Imported {
  readonly entries = new Map<string, { kind: string; target?: string; executable?: boolean; read?: () => Buffer }>();
  /** Mode, user and group, as in tmpfiles.d. */
  readonly rights = new Map<string, string[]>();
  /** Made at boot, where dpkg makes it only if systemd is installed. */
  readonly atBoot = new Set<string>();
  readonly #real: InstalledFiles;

  constructor(members: Member[], real: InstalledFiles) {
    this.#real = real;
    for (const member of members) {
      for (const [inner, shape] of member.entries) {
        const path = toSystemPath(inner);
        if (!path || path === '/') continue;
        const target = shape.kind === 'symlink' ? systemTarget(inner, shape.target) : undefined;
        this.entries.set(real.realPath(path, shape.kind === 'directory'), {
          ...shape,
          target,
          read: () => member.read(inner),
        });
      }
    }
    for (const name of this.list('/usr/lib/tmpfiles.d')) this.#addTmpfiles(name);
  }

  list(folder: string): string[] {
    return [...this.entries.keys()]
      .filter((path) => posix.dirname(path) === folder)
      .map((path) => posix.basename(path));
  }

  read(path: string): Buffer | undefined {
    // A link that only the real system has, as to a unit that it has enabled, must not pass for the import's.
    if (!this.entries.has(this.#real.realPath(path, false))) return undefined;
    const entry = this.entries.get(this.#real.realPath(path, true));
    return entry?.kind === 'file' ? entry.read() : undefined;
  }

  /** As the code of a booted system wants them. */
  get systemdFiles(): never {
    const config = {
      list: (folder) => this.list(folder),
      read: (path) => this.read(path)?.toString('latin1'),
      linkTarget: (path) => this.entries.get(path)?.target,
    };
    return { config, specifiers: {} } as never;
  }

  addUnitLinks() {
    const links = new Map();
    addUnitLinks(this.systemdFiles, [], links);
    for (const [name, { link }] of links) {
      this.entries.set(`/etc/${name}`, { kind: 'symlink', target: link });
      for (let path = posix.dirname(`/etc/${name}`); path !== '/'; path = posix.dirname(path))
        this.entries.set(path, { kind: 'directory' });
    }
  }

  #addTmpfiles(name: string) {
    const text = this.read(`/usr/lib/tmpfiles.d/${name}`)?.toString('latin1') ?? '';
    for (const line of parseTmpfiles([{ path: name, text }], {}).lines) {
      const path = this.#real.realPath(unescapeGlob(line.path), false);
      const rights = [line.mode?.value.toString(8).padStart(4, '0'), line.user?.value, line.group?.value];
      if (!name.startsWith('ropkg-')) this.atBoot.add(path);
      else if (line.type === 'd' && !this.entries.has(path)) this.entries.set(path, { kind: 'directory' });
      if (rights.some(Boolean))
        this.rights.set(
          path,
          rights.map((each) => each ?? '-'),
        );
    }
  }
}

function kindOf(stats: Stats): string {
  return stats.isDirectory()
    ? 'directory'
    : stats.isSymbolicLink()
      ? 'symlink'
      : stats.isFile()
        ? 'file'
        : 'special file';
}

/** Import edits ELF files and `#!` lines on purpose. Other tests check those edits. */
function isSameContent(path: string, real: Buffer, imported: Buffer): boolean {
  if (real.equals(imported) || BYTECODE.test(path)) return true;
  if ([real, imported].every((bytes) => bytes.subarray(0, 4).equals(ELF))) return true;
  const body = (bytes: Buffer) => bytes.subarray(bytes.indexOf('\n'));
  return (
    real.toString('latin1', 0, 2) === '#!' &&
    imported.toString('latin1', 0, 6) === '#!/ro/' &&
    body(real).equals(body(imported))
  );
}

/** One line for each user, group and membership, without the numbers, which each machine chooses. */
function describeAccounts(passwd: string[], group: string[]): Set<string> {
  const groups = group.map((line) => line.split(':'));
  return new Set([
    ...passwd
      .map((line) => line.split(':'))
      .map(([name, , , gid, , home, shell]) => {
        const primary = groups.find((row) => row[2] === gid)?.[0];
        return `user ${name}: group ${primary}, home ${posix.resolve(home)}, shell ${shell}`;
      }),
    ...groups.map(([name]) => `group ${name}`),
    ...groups.flatMap(([name, , , users]) =>
      users ? users.split(',').map((user) => `member ${user} of ${name}`) : [],
    ),
  ]);
}

/** One line for each choice in a file of update-alternatives' database. */
function describeChoices(files: InstalledFiles, name: string): string[] {
  const [, master, ...rest] = files.lines(`/var/lib/dpkg/alternatives/${name}`);
  const slaves = [];
  while (rest[0]) slaves.push(rest.splice(0, 2)[1]);
  const choices = [];
  for (rest.shift(); rest[0]; ) {
    const [, priority, ...targets] = rest.splice(0, 2 + slaves.length);
    const links = [master, ...slaves.filter((_, at) => targets[at] && files.stat(files.realPath(targets[at], true)))];
    choices.push(describeChoice(name, Number(priority), links, files));
  }
  return choices;
}

function describeChoice(name: string, priority: number, links: string[], files: InstalledFiles): string {
  return `alternative ${name}: priority ${priority}, ${links
    .map((link) => files.realPath(link, false))
    .sort()
    .join(' ')}`;
}

class Comparison {
  readonly #installation: Installation;
  readonly #before: InstalledFiles;
  readonly #real: InstalledFiles;
  readonly #manifests: Manifest[];
  readonly #closure: Manifest[];
  readonly #imported: Imported;
  readonly #own: Set<string>;
  readonly #triggered: Set<string>;

  constructor(root: Root, fullName: string, installation: Installation) {
    const { own, triggered } = installation;
    this.#installation = installation;
    [this.#before, this.#real] = [new InstalledFiles(own.below), new InstalledFiles(triggered)];
    [this.#own, this.#triggered] = [new Set(pathsIn(own)), new Set(pathsIn(triggered))];
    this.#closure = readManifest(root, fullName).closure.map((each) => readManifest(root, each));
    this.#manifests = this.#closure.filter(({ name }) => own.debs.some((deb) => deb.name === name));
    this.#imported = new Imported(
      this.#manifests.map((each) => storedMember(root, each.fullName)),
      this.#real,
    );
  }

  async compare() {
    this.#imported.addUnitLinks();
    const paths = new Set([...this.#own, ...this.#triggered, ...this.#imported.entries.keys()]);
    const compared = [...paths].filter((path) => !isLeftOut(path)).sort();
    const files = compared.flatMap((subject) => {
      const what = this.#compareFile(subject);
      return what ? { subject, what } : [];
    });
    // A folder is not listed besides what is in it.
    const folders = new Set([...paths].map((path) => posix.dirname(path)));
    const all = [
      ...files.filter(({ subject, what }) => !(folders.has(subject) && /^(missing|extra) directory/.test(what))),
      ...(await this.#compareAccounts()),
      ...this.#compareAlternatives(),
    ];
    const notes = this.#manifests.flatMap((each) => each.notes);
    const differences: Difference[] = all.map((each) => ({
      ...each,
      excuse: findExcuse(notes, each.subject, (path) => this.#real.realPath(path, false)),
      suspect: this.#suspectFor(each, notes),
    }));
    return { differences, comparedPaths: compared.length };
  }

  #compareFile(path: string): string | undefined {
    const stats = this.#real.stat(path);
    const entry = this.#imported.entries.get(path);
    if (this.#isAlternativeOfOther(path)) return undefined;
    if (!entry) {
      // A generator lists the shells that the trigger would. It does not know of those that a script adds.
      if (path === '/etc/shells' && !this.#own.has(path)) return undefined;
      if (this.#isDivertedFromOther(path)) return undefined;
      if (this.#imported.atBoot.has(path) || this.#isUnchanged(path)) return undefined;
      // A tmpfiles.d line can give a dependency's folder another owner.
      if (stats?.isDirectory() && this.#before.stat(path)?.isDirectory() && this.#imported.rights.has(path))
        return this.#compareRights(path, stats, true);
      return !stats ? 'not deleted' : this.#before.stat(path) ? 'not changed' : `missing ${kindOf(stats)}`;
    }
    if (!stats) return `extra ${entry.kind}`;
    if (entry.kind !== kindOf(stats)) return `a ${entry.kind}, not a ${kindOf(stats)}`;
    if (entry.kind === 'symlink') {
      const [wanted, got] = [path, entry.target].map((each) => this.#real.realPath(each, true));
      return wanted === got ? undefined : `leads to ${got}, not ${wanted}`;
    }
    if (entry.kind === 'file') {
      if (!isSameContent(path, this.#real.read(path), entry.read())) return 'other content';
      if (entry.executable !== ((stats.mode & 0o111) !== 0)) return 'other execute bits';
    }
    return this.#compareRights(path, stats, entry.kind === 'directory' || entry.executable);
  }

  #isUnchanged(path: string): boolean {
    const describe = (files: InstalledFiles) => {
      const stats = files.stat(path);
      return (
        stats && [stats.mode, stats.uid, stats.gid, files.target(path), files.read(path)?.toString('latin1')].join()
      );
    };
    return describe(this.#before) === describe(this.#real);
  }

  /** A dependency's file, which a rule of the package moves here. */
  #isDivertedFromOther(path: string): boolean {
    const rules = this.#manifests.flatMap(({ rules }) => rules?.diversions ?? []);
    const rule = rules.find(({ to }) => to === toImagePath(path));
    const original = rule && this.#before.read(this.#before.realPath(toSystemPath(rule.path), true));
    return original?.equals(this.#real.read(this.#real.realPath(path, true))) ?? false;
  }

  /** The package's link loses to that of a package below it. The choices themselves are compared apart. */
  #isAlternativeOfOther(path: string): boolean {
    const rules = this.#manifests.flatMap(({ rules }) => rules?.alternatives ?? []);
    const rule = rules.find(({ paths }) => paths.includes(toImagePath(path)));
    const master = `/etc/alternatives/${rule?.name}`;
    return rule !== undefined && this.#before.target(master) === this.#real.target(master);
  }

  /** Outside state and /etc, every file of an image is root's and can be read by all. Only set-ID bits count there. */
  #compareRights(path: string, stats: Stats, isExecutable: boolean): string | undefined {
    const isSetId = stats.isFile() && (stats.mode & 0o6000) !== 0;
    if ((!STATE.test(path) && !isSetId) || (this.#before.stat(path) && this.#isUnchanged(path))) return undefined;
    const nameOf = (table: string, id: number) =>
      this.#real
        .lines(table)
        .find((line) => line.split(':')[2] === String(id))
        ?.replace(/:.*/, '') ?? String(id);
    const wanted = [
      (stats.mode & 0o7777).toString(8),
      nameOf('/etc/passwd', stats.uid),
      nameOf('/etc/group', stats.gid),
    ];
    const privileged = this.#manifests
      .flatMap((each) => each.privileged)
      .find((each) => each.path === toImagePath(path));
    const declared = privileged
      ? [privileged.mode.toString(8), privileged.user, privileged.group]
      : this.#imported.rights.get(path);
    const got = [isExecutable ? '755' : '644', 'root', 'root'].map((usual, at) =>
      (declared?.[at] ?? '-') === '-' ? usual : declared[at].replace(/^0+(?=\d)/, ''),
    );
    return wanted.join() === got.join() ? undefined : `has ${got.join(' ')}, not ${wanted.join(' ')}`;
  }

  async #compareAccounts(): Promise<Difference[]> {
    const etc = scratch();
    for (const name of ['passwd', 'group']) writeFileSync(join(etc, name), this.#before.read(`/etc/${name}`));
    const accounts = readAccounts(etc, this.#imported.systemdFiles);
    addDeclaredAccounts(accounts, this.#imported.systemdFiles, etc);
    saveAccounts(etc, accounts, false);
    const [passwd, group] = ['passwd', 'group'].map((name) =>
      readFileSync(join(etc, name), 'latin1').trim().split('\n'),
    );
    const wanted = describeAccounts(this.#real.lines('/etc/passwd'), this.#real.lines('/etc/group'));
    return compareSets([...wanted], [...describeAccounts(passwd, group)]);
  }

  #compareAlternatives(): Difference[] {
    const names = [...new Set([...this.#own, ...this.#triggered])].flatMap(
      (path) => /^\/var\/lib\/dpkg\/alternatives\/(.+)/.exec(path)?.[1] ?? [],
    );
    const wanted = names.flatMap((name) => {
      const old = describeChoices(this.#before, name);
      return describeChoices(this.#real, name).filter((each) => !old.includes(each));
    });
    const got = this.#manifests
      .flatMap(({ rules }) => rules?.alternatives ?? [])
      .map(({ name, priority, paths }) => {
        const links = paths.filter((path) => !path.startsWith('etc/alternatives/')).map(toSystemPath);
        return describeChoice(name, priority, links, this.#real);
      });
    // An Essential package is installed a second time, which changes none of its choices.
    const kept = this.#manifests
      .flatMap(({ rules }) => rules?.alternatives ?? [])
      .flatMap(({ name }) => describeChoices(this.#before, name).filter((each) => got.includes(each)));
    return compareSets([...wanted, ...kept], got);
  }

  /**
   * For what a trigger made, a note on a trigger. For anything else, one on a step of the package's own scripts, unless
   * it is a file that the .deb ships and no script touched.
   */
  #suspectFor({ subject, what }: Difference, notes: string[]): string | undefined {
    if (this.#triggered.has(subject)) {
      const names = [...this.#installation.triggered.log.matchAll(/^Processing triggers for ([^\s:]+)/gm)];
      const owners = this.#closure.filter(({ name }) => names.some((match) => match[1] === name));
      const all = [...notes, ...owners.flatMap((each) => each.notes)];
      return notesOfKind(all, 'ignored-interests', 'undone-trigger')[0];
    }
    if (what === 'missing special file') return notesOfKind(notes, 'special-files', 'undone-step')[0];
    return this.#isAsShipped(subject, what) ? undefined : notesOfKind(notes, 'undone-step')[0];
  }

  #isAsShipped(path: string, what: string): boolean {
    // Accounts and alternatives are no files.
    if (!path.startsWith('/')) return false;
    const sums = [...this.#own].filter((each) => /^\/var\/lib\/dpkg\/info\/.+\.md5sums$/.test(each));
    const content = what.startsWith('has ') ? undefined : this.#real.read(path);
    const sum = content && createHash('md5').update(content).digest('hex');
    const isListed = (line: string) => line.startsWith(sum) && this.#real.realPath(line.slice(34), false) === path;
    return sum !== undefined && sums.some((file) => this.#real.lines(file).some(isListed));
  }
}

function compareSets(wanted: string[], got: string[]): Difference[] {
  return [
    ...wanted.filter((each) => !got.includes(each)).map((subject) => ({ subject, what: 'missing' })),
    ...got.filter((each) => !wanted.includes(each)).map((subject) => ({ subject, what: 'extra' })),
  ];
}

export function findDifferences(root: Root, fullName: string, installation: Installation) {
  return new Comparison(root, fullName, installation).compare();
}
