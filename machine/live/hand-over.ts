/** A generation is activated by its own ropkg. When that is another one, the two speak in lines of JSON. */
import { createInterface } from 'node:readline';
import { type ErrorCode, explain, RopkgError } from '../../base/errors';
import type { ProgressEvent, Report } from '../../base/events';
import { startProgram } from '../../base/process/processes';
import type { Effects } from '../../system/context';

/** The other end may be an older or a newer ropkg, so fields may be added here, and never changed or removed. */
interface Line {
  event?: ProgressEvent;
  effects?: Effects | undefined;
  error?: { code: ErrorCode; message: string; hint?: string | undefined };
}

export async function handOver(front: string, report: Report): Promise<Effects | undefined> {
  const { stdout, finished } = startProgram("the generation's ropkg", [front, '--activate']);
  let last: Line = {};
  for await (const text of createInterface({ input: stdout })) {
    last = JSON.parse(text);
    if (last.event) report(last.event);
  }
  await finished;
  if (last.error) throw new RopkgError(last.error.code, last.error.message, { hint: last.error.hint });
  return last.effects;
}

export async function takeOver(
  activate: (report: Report) => Promise<Effects | undefined>,
  print: (line: string) => void,
): Promise<void> {
  const send = (line: Line): void => print(JSON.stringify(line));
  try {
    send({ effects: await activate((event) => send({ event })) });
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    send({ error: { code: cause.code, message: cause.message, hint: cause.hint } });
  }
}
