/** Turns one group of Debian packages into images. */

import { mapParallel } from '../base/async/parallel';
import { cannot } from '../base/errors';
import type { Report } from '../base/events';
import type { Draft } from '../fuse/tree';
import { makeHermetic, privilegeNotes } from '../hermetic';
import { Closure, type Member } from '../hermetic/closure';
import { addSonameLinks } from '../hermetic/libraries';
import { type Description, describe, packTree } from '../hermetic/pack-image';
import { asWalked, writeImage } from '../squashfs/writer';
import { toImagePath } from '../store/layout';
import { type Rules, type SetUp, toLockedDeb } from '../store/manifest';
import { HOST_ARCH, NAME } from '../store/names';
import { type Note, wordNote } from '../store/notes';
import type { Root } from '../store/root';
import type { Staged } from '../store/staging';
import { GeneratorContext } from '../triggers/generator-context';
import { GENERATORS } from '../triggers/package-generators';
import { parseFields } from './deb/control';
import { type Original, originalOf, recordShipped } from './deb/shipped';
import type { Unpacked } from './deb/unpack';
import { jobCount } from './deb-cache';
import type { Planned } from './resolve/plan';
import { addDeclarations, privilegedFiles, rulesOf } from './scripts/declare';
import type { Effects } from './scripts/effects';
import { followScripts } from './scripts/follow';
import { scriptNotes } from './scripts/notes';
import { recordSetUp, recordUpgradeSteps } from './scripts/set-up';

export interface Subject {
  planned: Planned;
  unpacked: Unpacked;
}

export interface Surroundings {
  root: Root;
  report: Report;
  /** A package of an earlier group. */
  stored(fullName: string): Member;
  nameOf(fullName: string): string;
  /** Resolves once the earlier groups are in the store. Until then, only `stored` knows of them. */
  needsInStore(): Promise<unknown>;
}

interface Followed extends Subject {
  effects: Effects;
  rules: Rules | undefined;
  setUp: SetUp | undefined;
  hasUpgradeSteps: boolean;
}

interface Described extends Followed {
  description: Description;
}

/** All that is left is to write its image. */
export interface Converted extends Described {
  original: Original;
}

/** Each member of a group sees the others as they were before the step, so the order among them does not matter. */
function membersFor(
  subjects: (Subject & { rules?: Rules | undefined })[],
  { stored }: Surroundings,
): (planned: Planned) => Member[] {
  const group = new Map(
    subjects.map(({ planned: { fullName }, unpacked, rules }) => [
      fullName,
      { ...unpacked.tree.snapshot(fullName), rules },
    ]),
  );
  return ({ fullName, depends, closure }) =>
    [...new Set([fullName, ...depends.map((each) => each.fullName), ...closure])].map(
      (each) => group.get(each) ?? stored(each),
    );
}

function follow(subject: Subject, others: Member[], { nameOf }: Surroundings): Followed {
  const {
    planned: { name, arch, fullName, deb },
    unpacked,
  } = subject;
  const shipped = new Map(unpacked.tree.entries);
  const { effects, overridden } = followScripts({
    name,
    arch,
    unpacked,
    others: new Map(others.map((member) => [nameOf(member.fullName), member])),
  });
  const setUp = recordSetUp(unpacked, effects, shipped, new Closure(others));
  const hasUpgradeSteps = !setUp && recordUpgradeSteps(unpacked);
  addSonameLinks(unpacked.tree, arch);
  addDeclarations(unpacked, effects, name, fullName);
  const replaces = [
    ...deb.replaces.map((each) => each.name),
    ...overridden.map((member) => nameOf(member.fullName)),
  ].filter((each) => each !== name && NAME.test(each));
  return {
    ...subject,
    effects,
    setUp,
    hasUpgradeSteps,
    rules: rulesOf(effects, replaces, new Closure([unpacked.tree.asMember(fullName), ...others])),
  };
}

function leftUndone({ unpacked, effects, planned }: Followed, privileged: Description['privileged']): Note[] {
  const notes = [...scriptNotes(unpacked, effects, planned.arch), ...privilegeNotes(privileged)];
  if (unpacked.skipped.length > 0) notes.push({ kind: 'special-files', paths: unpacked.skipped });
  return notes;
}

function makeDescription(subject: Followed, members: Member[]): Description {
  const {
    planned: { fullName, name, arch, version, revision, tag, closure, deb, depends },
    unpacked,
    rules,
    setUp,
    hasUpgradeSteps,
  } = subject;
  const { commands, sonames, notes } = makeHermetic(unpacked.tree, new Closure(members), arch);
  const identity = { fullName, name, arch, version, revision, tag, summary: deb.summary, rules };
  const fields = parseFields(unpacked.control.get('control') ?? '');
  const privileged = privilegedFiles(unpacked);
  const content = {
    deb: toLockedDeb(deb),
    debian: { source: fields.get('source'), architecture: fields.get('architecture') },
    commands,
    sonames,
    privileged,
    ...(setUp && { setUp }),
    ...(hasUpgradeSteps && { hasUpgradeSteps }),
    notes: [...leftUndone(subject, privileged), ...notes].map(wordNote),
  };
  return { ...identity, closure, depends: depends.map((each) => each.fullName), origin: 'debian', ...content };
}

async function writeDraft({ unpacked: { tree }, description }: Described): Promise<Draft> {
  const path = tree.newSource();
  await writeImage(tree.entries, path, 'draft');
  return { path, manifest: describe(tree, description, { size: 0, sha256: '0'.repeat(64) }) };
}

/** Generators need the package itself in their sandbox, so the group is first written as drafts. */
async function runGenerators(subjects: Described[], { root, report, needsInStore }: Surroundings): Promise<void> {
  const busy = subjects.filter(({ effects, planned }) => effects.jobs.length > 0 && planned.arch === HOST_ARCH);
  if (busy.length === 0) return;
  await needsInStore();
  const drafts = await mapParallel(subjects, 1, writeDraft);
  for (const { planned, effects, unpacked } of busy) {
    const { tree } = unpacked;
    const context = new GeneratorContext(root, {
      view: { packages: [planned.fullName], alternatives: {}, derived: [] },
      drafts,
      folder: tree.newSource(),
      report,
    });
    for (const generator of GENERATORS.filter(({ matches }) => effects.jobs.some(matches))) {
      await generator.run(effects.jobs.filter(generator.matches), tree, context).catch((error: unknown) => {
        // Going on without it would give other bytes under the same name.
        throw cannot(`import ${planned.name}: cannot make ${generator.product}`, error);
      });
    }
    for (const [path, entry] of context.finish())
      if (!tree.entries.has(toImagePath(path))) tree.set(toImagePath(path), entry);
  }
}

/** Runs a step, and says in its error which package failed. */
async function forPackage<Result>({ planned }: Subject, step: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await step();
  } catch (error) {
    throw cannot(`import ${planned.name}`, error);
  }
}

export async function convertGroup(subjects: Subject[], around: Surroundings): Promise<Converted[]> {
  const originals = subjects.map(({ unpacked }) => originalOf(unpacked));
  const membersBeforeScripts = membersFor(subjects, around);
  const followed = await mapParallel(subjects, 1, (each) =>
    forPackage(each, () => follow(each, membersBeforeScripts(each.planned).slice(1), around)),
  );
  const membersAfterScripts = membersFor(followed, around);
  const described = await mapParallel(followed, 1, (each) =>
    forPackage(each, () => ({ ...each, description: makeDescription(each, membersAfterScripts(each.planned)) })),
  );
  await runGenerators(described, around);
  return described.map((each, index) => ({ ...each, original: originals[index] as Original }));
}

export function packGroup(group: Converted[], root: Root): Promise<Staged[]> {
  return mapParallel(group, jobCount(), (each) =>
    forPackage(each, async () => {
      const { tree } = each.unpacked;
      const staged = await packTree(tree, each.description);
      recordShipped(root, each.planned.deb.sha256, each.original, tree, staged.manifest);
      return staged;
    }),
  );
}

/** What `storedMember` will give once it is in the store, so that those who need it do not wait for its compression. */
export function earlyMember(converted: Converted): Member {
  const { planned, unpacked, rules } = converted;
  try {
    return { ...unpacked.tree.asMember(planned.fullName, asWalked(unpacked.tree.entries)), rules };
  } catch (error) {
    throw cannot(`import ${planned.name}`, error);
  }
}
