/** The other end of `ProcessPool`: does each task that comes on stdin. */
import { createInterface } from 'node:readline';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { type Made, toFailure, toMade } from '../../builder/queue/protocol';
import { answerWish } from '../../debian/offer';
import type { Turns } from '../../debian/tasks';
import type { Wish } from '../../mirror/format/debian-offer';
import { oneAtATime, type Pins, withPins } from '../../store/locking';
import { Root } from '../../store/root';
import { debsServedFor } from './older-debs';
import { ServedIndex } from './served-index';
import type { Reply, Setup, TaskName, Tasks } from './tasks';
import { tidy } from './tidy';

/** Each try but the first means that the suite has changed during the one before. */
const MAX_TRIES = 3;

type Handlers = { [Name in TaskName]: (input: Tasks[Name]['input']) => Promise<Tasks[Name]['result']> | Promise<void> };

function handlersFor(setup: Setup, report: Report): Handlers {
  const root = Root.choose(setup.root);
  const served = new ServedIndex(root, setup, report);
  const turns: Turns = (kind, key, step) => oneAtATime(root, `${kind} ${key}`, step);

  const convert = async (wish: Wish, pins: Pins): Promise<Made> => {
    const knownDebs = await debsServedFor(root, wish);
    const answer = await answerWish(root, setup.suite, wish, { knownDebs, pins, report, turns, keepsDownloads: true });
    return toMade(answer);
  };
  const serve = async (wish: Wish, pins: Pins): Promise<Made> => {
    const converted: string[] = [];
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const made = await convert(wish, pins);
      converted.push(...made.converted);
      if (await served.list(made)) return { ...made, converted };
    }
    throw new RopkgError('busy', `${setup.suite.name} keeps changing`, { retryable: true });
  };
  return {
    convert: (wish) => withPins(root, (pins) => convert(wish, pins)),
    serve: (wish) => withPins(root, (pins) => serve(wish, pins)),
    list: (made) => served.list(made),
    refresh: () => served.refresh(),
    reconcile: ({ leaving }) => served.reconcile(leaving),
    tidy: (order) => tidy(served, order),
  };
}

/** Resolves when stdin ends, also in the middle of a task: nobody is left to take its result. */
export function doTasks(setup: Setup, print: (line: string) => void): Promise<void> {
  const send = (reply: Reply): void => print(`${JSON.stringify(reply)}\t`);
  const handlers = handlersFor(setup, (event) => {
    if (event.type === 'warning') send({ event });
  });
  const take = async (line: string): Promise<void> => {
    const { name, input }: { name: TaskName; input: never } = JSON.parse(line);
    const outcome = await handlers[name](input).then(
      (result) => ({ result }),
      (error: unknown) => ({ failure: toFailure(error) }),
    );
    send({ ...outcome, memory: process.memoryUsage.rss() });
  };
  return new Promise((resolve) => createInterface({ input: process.stdin }).on('line', take).on('close', resolve));
}
