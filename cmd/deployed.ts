/** What `deploy` starts on a machine. */
import type { ProgressEvent } from '../base/events';
import { LINE_END, LINE_MARK, type Line } from '../machine/deployed/protocol';
import { concludeDeploy, takeDeploy } from '../machine/deployed/session';
import { Source } from '../machine/deployed/source';
import { Root } from '../store/root';
import { makeCall } from './call';
import { outcomeJson, outcomeText, STAGING } from './outcome';
import { write } from './output';

/** Each starts on a line of its own, whatever the login has printed. */
function say(line: Line): void {
  write(1, `\n${LINE_MARK}${JSON.stringify(line)}${LINE_END}\n`);
}

function forward(event: ProgressEvent): void {
  if ('message' in event) say({ event });
}

/** A change that has begun must be finished, also if the connection ends. */
function outliveConnection(): void {
  process.on('SIGHUP', () => {});
}

export async function take(): Promise<void> {
  outliveConnection();
  const source = new Source(process.stdin, say);
  const offer = await source.readOffer();
  const call = makeCall(Root.choose('/'), forward, { args: [], options: { dryRun: offer.dryRun } });
  const report = await takeDeploy(call, offer, source, (outcome) => ({
    lines: outcomeText(call, outcome, offer.nextBoot ? STAGING : { did: 'Changed', would: 'change' }),
    json: { ...outcomeJson(call, outcome), ...(offer.nextBoot && { staged: outcome.after !== outcome.before }) },
    effects: call.effects,
  }));
  say({ report });
}

export async function conclude([id = '']: string[]): Promise<void> {
  outliveConnection();
  say({ report: await concludeDeploy(makeCall(Root.choose('/'), forward, { args: [], options: {} }), id) });
}
