/** Starts the units that a set-up needs, or that its scripts have asked for. */

import type { Report } from '../../base/events';
import { readIfPresent } from '../../base/fs/files';
import { runTool } from '../../base/process/tools';
import { toImagePath } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import { parsePreset, presetPathOf } from '../../systemd/units/presets';
import { isRunning, Systemd } from '../live/systemd';
import type { ScriptResult } from './run-scripts';

/** A failure costs a warning. */
export async function systemctl(report: Report, ...args: string[]): Promise<void> {
  await new Systemd(report).run('systemctl', ...args);
}

/** As on Debian, a script starts no unit that is disabled. */
async function enabledAmong(units: string[]): Promise<string[]> {
  const enabled: string[] = [];
  for (const unit of new Set(units)) {
    const state = await runTool('systemctl', ['show', '--property=UnitFileState', '--value', '--', unit]).catch(
      () => '',
    );
    if (/^(enabled|generated)/.test(state)) enabled.push(unit);
  }
  return enabled;
}

function presetUnitsOf({ fullName, name }: Manifest): string[] {
  return parsePreset(readIfPresent(`/ro/${fullName}/${toImagePath(presetPathOf(name))}`) ?? '');
}

export async function startServicesOf(manifests: Manifest[], report: Report): Promise<void> {
  const units = await enabledAmong(manifests.flatMap(presetUnitsOf));
  if (units.length > 0) await systemctl(report, 'start', '--', ...units);
}

/** Returns those that were running. */
export async function stopServicesOf(manifest: Manifest, report: Report): Promise<string[]> {
  const own = presetUnitsOf(manifest);
  const running = own.length > 0 ? (await new Systemd(report).units()).filter(isRunning) : [];
  const units = running.flatMap(({ Id }) => (own.includes(Id) ? Id : []));
  if (units.length > 0) await systemctl(report, 'stop', '--', ...units);
  return units;
}

/** It first has systemd read its units again, since generators may make others now. */
export async function followRequests(
  requests: ScriptResult['unitRequests'],
  { waits }: { waits: boolean },
  report: Report,
): Promise<void> {
  await systemctl(report, 'daemon-reload');
  const unitsFor = (verbs: RegExp): string[] => requests.flatMap(({ verb, unit }) => (verbs.test(verb) ? unit : []));
  const act = async (verb: string, units: string[]): Promise<void> => {
    if (units.length > 0) await systemctl(report, verb, ...(waits ? [] : ['--no-block']), '--', ...units);
  };
  await act('try-restart', await enabledAmong(unitsFor(/restart$/)));
  await act('try-reload-or-restart', await enabledAmong(unitsFor(/reload$/)));
  await act('start', await enabledAmong(unitsFor(/^(re)?start$/)));
}
