/** Services, and questions about the running system. */

import { posix } from 'node:path';
import { encodeCapabilities } from '../../store/capabilities';
import { type ConfigFiles, splitLines } from '../../systemd/config-files';
import { enableUnits } from '../../systemd/units/install';
import { isTemplate, parseUnitName, withUnitType } from '../../systemd/units/names';
import { SKIPPED_AT_IMPORT } from '../../triggers/handled-steps';
import type { ScriptFiles } from './files';
import { parseArguments, prints, type Simulated } from './machine';
import { UNKNOWN } from './shell/types';

/** deb-systemd-helper reads less than systemctl: no drop-in, no `UpheldBy=`, and no key with a blank before its `=`. */
function asDebianReadsUnits(files: ScriptFiles): ConfigFiles {
  const isRead = (line: string): boolean => /^(\[|(WantedBy|RequiredBy|Alias|Also)=)/.test(line);
  return {
    list: () => [],
    linkTarget: () => undefined,
    read: (path): string | undefined => {
      const text = path.startsWith('/usr/lib/') ? files.read(path) : undefined;
      // With the line break, a unit that keeps no line does not look masked.
      return text === undefined ? undefined : `${splitLines(text).filter(isRead).join('\n')}\n`;
    },
  };
}

/** Nothing applies presets to the units of users' sessions, so they get their links at once. */
function enableForUsers(files: ScriptFiles, names: string[]): number | undefined {
  const options = { specifiers: {}, checksAliases: false };
  const { links, units, absent, problems } = enableUnits(asDebianReadsUnits(files), 'user', names, options);
  // deb-systemd-helper has rules of its own for specifiers and templates, so these are left to a set-up.
  const needsInstance =
    units.some(({ text }) => text.includes('%')) || [...links.keys()].some((path) => isTemplate(posix.basename(path)));
  if (absent.length > 0 || problems.length > 0 || needsInstance) return undefined;
  for (const [path, target] of links) files.link(path, target);
  return 0;
}

/** These ask about, or act on, running services or an earlier version's state. */
const UNIT_QUESTIONS = /^(is-active|is-failed|is-system-running|debian-installed|status)$/;
const UNIT_ACTIONS =
  /^(was-enabled|update-state|unmask|purge|daemon-re\w+|(try-)?(re)?start|stop|kill|reset-failed|(try-)?reload.*)$/;

const manageUnits: Simulated = ({ args }, { effects, files }) => {
  const { operands, has } = parseArguments(args, 'root');
  const [action = '', ...names] = operands;
  if (UNIT_QUESTIONS.test(action)) return 1;
  if (UNIT_ACTIONS.test(action)) return 0;
  const units = names.map((name) => (name.includes('.') ? posix.basename(name) : withUnitType(name)));
  if (!units.every((unit) => parseUnitName(withUnitType(unit)))) return undefined;
  if (has('user', 'global')) return action === 'enable' ? enableForUsers(files, units) : undefined;
  if (action === 'is-enabled') return Number(!units.some((unit) => effects.units.has(unit)));
  if (action !== 'enable' && action !== 'disable') return undefined;
  for (const unit of units) action === 'enable' ? effects.units.add(unit) : effects.units.delete(unit);
  return 0;
};

/** The links by which systemd knows to start an init script that has no unit. */
const linkInitScript: Simulated = ({ args }, { files }) => {
  const [name = '', action = ''] = parseArguments(args).operands;
  if (name.includes(UNKNOWN)) return undefined;
  const links = [...'0123456S'].flatMap((level) =>
    files
      .list(`/etc/rc${level}.d`)
      .filter((each) => /^[SK]\d\d/.test(each) && each.slice(3) === name)
      .map((each) => `/etc/rc${level}.d/${each}`),
  );
  if (action === 'remove') {
    for (const link of links) files.remove(link);
    return 0;
  }
  const script = files.read(`/etc/init.d/${name}`);
  if (script === undefined || !/^(defaults(-disabled)?|start|stop)$/.test(action)) return undefined;
  const prefixes = { Start: action === 'defaults-disabled' ? 'K01' : 'S01', Stop: 'K01' };
  for (const [field, prefix] of links.length > 0 ? [] : Object.entries(prefixes)) {
    const levels = new RegExp(`^# Default-${field}:(.*)`, 'm').exec(script)?.[1]?.match(/\b[0-6S]\b/g) ?? [];
    for (const level of levels) files.link(`/etc/rc${level}.d/${prefix}${name}`, `/etc/init.d/${name}`);
  }
  return 0;
};

/** Only a program in /usr can have capabilities on a booted system. */
const setcap: Simulated = (call, { files }) => {
  const [text = '', operand = '', ...more] = call.args.slice(call.args[0] === '-q' ? 1 : 0);
  const path = call.resolve(operand);
  if (more.length > 0 || !files.isExecutable('/usr/sbin/setcap') || !encodeCapabilities(text)) return undefined;
  if (files.kind(path, false) !== 'file' || !files.isOwn(path) || !files.realPath(path).startsWith('/usr/'))
    return undefined;
  files.setPermissions(path, () => ({ capabilities: text }));
  return 0;
};

/** Nothing is running, and no security module is on. */
const ANSWERED_NO = ['pidof', 'pgrep', 'selinuxenabled', 'aa-enabled'];
/** What is mounted wherever a package runs. */
const MOUNTED = /^\/(proc|sys|dev)?\/*$/;
const NOT_A_MOUNT_POINT = 32;

const ending = (names: readonly string[], status: number): Record<string, Simulated> =>
  Object.fromEntries(names.map((name): [string, Simulated] => [name, (): number => status]));

export const SYSTEM_COMMANDS: Record<string, Simulated> = {
  ...ending(SKIPPED_AT_IMPORT, 0),
  ...ending(ANSWERED_NO, 1),
  mountpoint: (call) => {
    const [path, ...more] = call.args.filter((word) => word !== '-q' && word !== '--quiet');
    if (!path?.startsWith('/') || more.length > 0) return undefined;
    if (call.args.length === 1) prints(call, `${path} is ${MOUNTED.test(path) ? '' : 'not '}a mountpoint`);
    return MOUNTED.test(path) ? 0 : NOT_A_MOUNT_POINT;
  },
  // Scripts ask this before they signal init.
  ischroot: () => 0,
  ...{ 'deb-systemd-helper': manageUnits, systemctl: manageUnits, 'update-rc.d': linkInitScript, setcap },
  // Scripts ask for the release to refuse kernels that are too old.
  uname: (call) => {
    const answer = { '': 'Linux', '-s': 'Linux', '-r': '6.1.0' }[call.args.join()];
    return answer === undefined ? undefined : prints(call, answer);
  },
};
