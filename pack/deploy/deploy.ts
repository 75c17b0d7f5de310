/** Brings running machines to what a system.toml says, one after another. docs/deploying.md describes it. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { cannot, explain, RopkgError } from '../../base/errors';
import type { Applied, Failure, Report } from '../../machine/deployed/protocol';
import { type Pins, withPins } from '../../store/locking';
import { HOST_ARCH } from '../../store/names';
import { type Config, readConfig } from '../../system/config/config';
import { locateIn, SettingError } from '../../system/config/settings';
import type { Context } from '../../system/context';
import { Conversation } from './conversation';
import { probe, sendRuntime } from './machine';
import { makeShipment, type OwnFiles, readFiles } from './shipment';
import { checkDestination, Ssh } from './ssh';

/** Beyond the time to confirm: how long a machine may take to roll back or to boot, until it is given up. */
const RETURN_PATIENCE_MS = 180_000;
/** Between two tries to log in. It grows, since a server may ban those who fail often. */
const PAUSE_MS = { first: 1000, last: 15_000 };

export interface DeployOptions {
  locked: boolean;
  nextBoot: boolean;
  /** In milliseconds. */
  confirmWithin: number;
  /** As for `ssh -o`. */
  sshOptions: string[];
}

export interface Deployed extends Applied {
  destination: string;
  /** In bytes. */
  sent: number;
}

interface Job extends DeployOptions {
  config: Config;
  files: OwnFiles;
}

function withState(error: unknown, state: string): unknown {
  const cause = explain(error);
  return cause ? cause.reworded(cause.message, { hint: `${cause.hint ?? ''} ${state}`.trim() }) : error;
}

function toError({ code, message, hint, key }: Failure, { file }: Config): unknown {
  return key ? locateIn(file, new SettingError(code, key, message, hint)) : new RopkgError(code, message, { hint });
}

/** Logs in anew until that works. `doubt` says what the machine does if it never does. */
async function conclude(conversation: Conversation, id: string, within: number, doubt: string): Promise<Report> {
  const deadline = performance.now() + within + RETURN_PATIENCE_MS;
  for (let pause = PAUSE_MS.first; ; pause = Math.min(pause * 2, PAUSE_MS.last)) {
    try {
      return await conversation.conclude(id);
    } catch (error) {
      if (!explain(error) || performance.now() > deadline) throw withState(cannot('log in again', error), doubt);
    }
    await sleep(pause);
  }
}

/** Throws unless the machine has what was offered. */
function requireApplied({ applied, failure, generation }: Report, { config, confirmWithin }: Job): Applied {
  const state = `The machine is in generation ${generation}.`;
  if (failure) throw withState(toError(failure, config), state);
  if (!applied)
    throw withState(new RopkgError('network', 'the connection was cut, and the deploy has not ended'), state);
  if (!applied.waits || applied.generation === generation) return applied;
  const message = `no new login succeeded within ${confirmWithin / 1000}s, so generation ${applied.generation} was rolled back`;
  throw new RopkgError('network', message, { hint: state });
}

async function deployTo(context: Context, ssh: Ssh, job: Job, pins: Pins): Promise<Deployed> {
  const { report, dryRun = false } = context;
  const probed = await probe(ssh).catch((error: unknown) =>
    Promise.reject(withState(error, 'Nothing was changed there.')),
  );
  const before = probed.generation;
  const prepare = async (): Promise<{ conversation: Conversation; offer: Parameters<Conversation['offer']>[0] }> => {
    if (probed.arch !== HOST_ARCH) {
      const hint = `deploy from a machine that is ${probed.arch} too.`;
      throw new RopkgError('conflict', `it is ${probed.arch}, and this ropkg makes systems for ${HOST_ARCH}`, { hint });
    }
    const shipment = await makeShipment(context, job, probed, pins);
    const conversation = new Conversation(ssh, shipment, report);
    if (!probed.runtimes.includes(shipment.runtime)) {
      report({ type: 'note', message: `Sending this ropkg to ${ssh.destination}` });
      conversation.sent += await sendRuntime(ssh, shipment.runtime);
    }
    const { nextBoot } = job;
    const confirmWithin = nextBoot ? undefined : job.confirmWithin;
    return { conversation, offer: { ...shipment.offer, id: randomUUID(), dryRun, nextBoot, confirmWithin } };
  };
  const unchanged = `The machine is in generation ${before}.`;
  const { conversation, offer } = await prepare().catch((error: unknown) =>
    Promise.reject(withState(error, unchanged)),
  );
  let outcome = await conversation.offer(offer).catch((error: unknown) => {
    const cause = explain(error);
    if (!cause || dryRun || cause.code !== 'network')
      throw withState(error, `The machine stays in generation ${before}, or returns to it by itself.`);
    report({ type: 'warning', message: `${cause.message}; asking ${ssh.destination} how far it has got` });
    return undefined;
  });
  if (!outcome || (outcome.isUnconfirmed && !dryRun)) {
    const doubt = `Unconfirmed, the machine stays in generation ${before}, or returns to it by itself.`;
    outcome = await conclude(conversation, offer.id, job.confirmWithin, doubt);
  }
  return { ...requireApplied(outcome, job), destination: ssh.destination, sent: conversation.sent };
}

/** It throws at the first machine that fails. */
export async function deploy(
  context: Context,
  file: string,
  destinations: string[],
  options: DeployOptions,
  onDone: (deployed: Deployed) => 'go on' | 'stop',
): Promise<void> {
  destinations.forEach(checkDestination);
  const config = readConfig(file);
  const job = { ...options, config, files: readFiles(config, context) };
  await withPins(context.root, async (pins) => {
    for (const [index, destination] of destinations.entries()) {
      const rest = destinations.slice(index + 1);
      const untouched = rest.length > 0 ? `Not tried: ${rest.join(', ')}.` : '';
      const deployed = await deployTo(context, new Ssh(destination, options.sshOptions), job, pins).catch(
        (error: unknown) => Promise.reject(withState(cannot(`deploy to ${destination}`, error), untouched)),
      );
      if (onDone(deployed) === 'go on') continue;
      if (untouched) context.report({ type: 'note', message: untouched });
      return;
    }
  });
}
