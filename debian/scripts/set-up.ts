/**
 * Records a package's set-up: its scripts, for a booted machine to run once, if the simulation left steps of them undone.
 * docs/services.md says how they are run.
 */

import { posix } from 'node:path';
import { fromBytes } from '../../base/text/text';
import type { Closure } from '../../hermetic/closure';
import type { ImageEntry } from '../../squashfs/writer';
import { SET_UP_FOLDER, toImagePath, UPGRADE_FOLDER } from '../../store/layout';
import { isInnerPath, type SetUp } from '../../store/manifest';
import { type UndoneStep, wordStep } from '../../store/undone-steps';
import { NEEDING_NO_SET_UP } from '../../triggers/handled-steps';
import type { Unpacked } from '../deb/unpack';
import { UNASSIGNED_ID } from './accounts';
import { BASE_SYSTEM } from './base-system';
import type { Effects } from './effects';

const SCRIPTS = ['preinst', 'postinst', 'config'];
const MAX_STEPS = 20;
/** Folders that are no one package's. */
const SHARED = /^(etc\/default|root\/var\/[^/]+)$/;
const STATE = /^(etc|root\/(var|srv))\/(?!run\/|lock\/)/;

/** A test for a file in a folder of /etc or /var. */
const FILE_TEST = /(?:\[|\btest) +-[efrs] +["']?(\/(?:etc|var)\/[\w./-]+)["']?(?=[\s;])/g;

/** What debhelper adds to a script. On a booted system, ropkg does that work itself. */
const GENERATED_SECTION = /^# Automatically added by .*?^# End automatically added section/gms;
/** dpkg gives the earlier version as the second argument, and tells a preinst `upgrade`. */
const LOOKS_AT_UPGRADE = /\$\{?2(?!\d)|(?<![\w-])upgrade(?![\w-])/;

/** Keeps the scripts of a package that has no set-up, if they do something for an upgrade. Returns whether they do. */
export function recordUpgradeSteps({ tree, control }: Unpacked): boolean {
  const hasSteps = ['preinst', 'postinst'].some((name) => {
    const script = control.get(name) ?? '';
    const written = script.replace(GENERATED_SECTION, '').replace(/^\s*#.*/gm, '');
    return LOOKS_AT_UPGRADE.test(written) || /\bmv_conffile\b/.test(script);
  });
  for (const name of hasSteps ? SCRIPTS : []) {
    const text = control.get(name);
    if (text !== undefined) tree.write(`${UPGRADE_FOLDER}/${name}`, text);
  }
  return hasSteps;
}

function needsSetUp(step: UndoneStep): boolean {
  const part = step.kind === 'failed' ? step.part : step;
  const program = part.kind === 'command' || part.kind === 'helper' ? part.words[0] : undefined;
  return program === undefined || !NEEDING_NO_SET_UP.includes(program);
}

/** The simulation finds no such file. On a machine, the set-up of the dependency that has its folder may have made it. */
function awaitedFiles({ tree, control }: Unpacked, others: Closure): string[] {
  const paths = Array.from((control.get('postinst') ?? '').matchAll(FILE_TEST), ([, path = '']) => path);
  const makers = others.members.filter(({ entries }) => entries.has(`${SET_UP_FOLDER}/postinst`));
  return [...new Set(paths)].filter((path) => {
    const place = toImagePath(path);
    const folder = toImagePath(posix.dirname(path));
    if (tree.entries.has(place) || others.at(place) || BASE_SYSTEM.entries.has(folder)) return false;
    return !SHARED.test(folder) && makers.some(({ entries }) => entries.has(folder));
  });
}

/** `shipped` has the package's files as they were before its scripts, and `others` is the rest of its closure. */
export function recordSetUp(
  unpacked: Unpacked,
  { unhandled, alternatives, accounts }: Effects,
  shipped: ReadonlyMap<string, ImageEntry>,
  others: Closure,
): SetUp | undefined {
  const { tree, control } = unpacked;
  const keepControlFile = (name: string): void => {
    const text = control.get(name);
    if (text !== undefined) tree.write(`${SET_UP_FOLDER}/${name}`, text);
  };
  // Other packages' scripts may ask its questions.
  keepControlFile('templates');
  const awaited = awaitedFiles(unpacked, others).map((path): UndoneStep => ({ kind: 'awaited-file', path }));
  const steps = [...unhandled.all, ...awaited]
    .filter(needsSetUp)
    .slice(0, MAX_STEPS)
    .map((step) => wordStep(step).replaceAll(UNASSIGNED_ID, '?'));
  if (steps.length === 0 || !(control.has('preinst') || control.has('postinst'))) return undefined;
  // The real script will find its alternatives and accounts in place, and so will not make these.
  const given = [
    ...[...alternatives.values()].flatMap(({ links }) => links.map(({ link }) => link)),
    ...[...accounts.values()].flatMap(({ user }) => user?.home ?? []),
  ].map(toImagePath);
  const simulated: string[] = [];
  for (const [path, entry] of [...tree.entries]) {
    if (!STATE.test(path) || path.startsWith('etc/alternatives') || given.includes(path)) continue;
    const own = shipped.get(path);
    const other = others.at(path);
    const isChanged = own?.kind === 'file' && entry.kind === 'file' && own.source !== entry.source;
    if ((own ? !isChanged : other && other.shape.kind !== 'file') || !isInnerPath(path)) continue;
    const original = own?.kind === 'file' ? tree.read(own) : other?.owner.read(path);
    if (original) tree.write(`${SET_UP_FOLDER}/originals/${path}`, original);
    simulated.push(fromBytes(path));
  }
  for (const name of SCRIPTS) keepControlFile(name);
  return { steps, simulated: simulated.sort() };
}
