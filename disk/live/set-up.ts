/** On a booted system: makes what the packages need outside the store, before their units start. */
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { runTool } from '../../base/tools';
import type { Generation } from '../../store/generations';
import type { Root } from '../../store/root';

export interface Switch {
  root: Root;
  /** Undefined if gc has taken it. */
  before: Generation | undefined;
  after: Generation;
  report: Report;
}

export async function setUpPackages({ report }: Switch): Promise<void> {
  await runTool('systemd-tmpfiles', ['--create']).catch((error: unknown) => {
    if (!explain(error)) throw error;
    report({ type: 'warning', message: explain(error)?.message as string });
  });
}
