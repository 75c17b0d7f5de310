/** Hands a batch's builds and imports to workers. They share no disk with it, and only it has a signing key. */

import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { ownKey } from '../../mirror/publish/keys';
import { ExportedStore } from '../../mirror/serve/exported';
import { serveStore } from '../../mirror/serve/server';
import type { Pins } from '../../store/locking';
import type { Root } from '../../store/root';
import type { RemoteBuilder } from '../recipe/batch';
import { isBuilt, possibleOutputs } from '../recipe/build';
import { newLogPath } from '../recipe/logs';
import { outputName, type Plan } from '../recipe/plan';
import { Intake, isStored, urlForWorkers } from './intake';
import { Jobs } from './jobs';
import { connectTo, fromFailure, type JobResult } from './protocol';

export interface CoordinatorOptions {
  queue: string;
  /** Where workers reach this machine. */
  listen: { host: string; port: number };
  pins: Pins;
  report: Report;
}

export async function startCoordinator(
  root: Root,
  { queue: address, listen, pins, report }: CoordinatorOptions,
): Promise<RemoteBuilder & { close(): Promise<void> }> {
  const connection = await connectTo(address);
  const token = randomBytes(24).toString('base64url');
  const intake = new Intake(root, token, pins);
  const store = new ExportedStore(root, (event) => event.type !== 'note' && report(event));
  const server = await serveStore(store, {
    ...listen,
    report,
    tokens: () => [token],
    intake: (...call) => intake.answer(...call),
  });
  const contact = {
    format: 1,
    url: urlForWorkers(server),
    key: ownKey(root).line,
    token,
  };
  const jobs = await Jobs.open(connection, report);
  const submit = (label: string, work: object): Promise<JobResult> => jobs.run(label, { ...contact, ...work });
  const check = ({ error, worker }: JobResult): void => {
    if (error) throw fromFailure(error, worker);
  };

  return {
    async import(packages): Promise<void> {
      const lacking = packages.filter(({ fullName }) => !isStored(root, fullName));
      for (const { fullName } of lacking) intake.expected.add(fullName);
      (await Promise.all(lacking.map((each) => submit(each.query, { kind: 'import', ...each })))).forEach(check);
    },
    async build(plan: Plan): Promise<void> {
      const { name } = plan.recipe;
      for (const fullName of possibleOutputs(plan)) intake.expected.add(fullName);
      const result = await submit(name, { kind: 'build', plan });
      if (result.log)
        writeFileSync(
          `${newLogPath(root, name, outputName(plan, name))}.${result.error ? 'failed' : 'built'}`,
          result.log,
        );
      check(result);
      if (!(await isBuilt(root, plan))) throw new RopkgError('damaged', `${result.worker} did not send all of ${name}`);
    },
    async close(): Promise<void> {
      await Promise.all([jobs.close(), server.close()]);
    },
  };
}
