import { RopkgError } from '../../base/errors';
import { plain, showSize } from '../../base/text/text';
import { type Deployed, deploy as deployAll } from '../../pack/deploy/deploy';
import { type Call, parseConfirmWithin, UNITS_FAILED } from '../call';
import { printJson, printLines } from '../output';

type Options = { locked?: boolean; nextBoot?: boolean; confirmWithin?: string; sshOption?: string[] };

function reportEffects({ report }: Call, { destination, effects }: Deployed): void {
  const { rebootDue = [], failedUnits = [] } = effects ?? {};
  if (rebootDue.length > 0)
    report({ type: 'note', message: `${destination}: A reboot is due, for ${rebootDue.join(', ')}` });
  if (failedUnits.length === 0) return;
  const message = `${destination}: the change is made, but ${failedUnits.join(', ')} failed; \`ropkg rollback\` there takes it back`;
  report({ type: 'warning', message });
}

export async function deploy(call: Call<Options>): Promise<number> {
  const [file = '', ...destinations] = call.args;
  const { locked = false, nextBoot = false, confirmWithin: time, sshOption: sshOptions = [] } = call.options;
  if (nextBoot && time !== undefined)
    throw new RopkgError('usage', '--confirm-within and --next-boot contradict each other');
  const options = { locked, nextBoot, confirmWithin: parseConfirmWithin(time ?? '60s'), sshOptions };
  const machines: object[] = [];
  let status = 0;
  const onDone = (deployed: Deployed): 'go on' | 'stop' => {
    const { destination, sent, lines, json, effects } = deployed;
    const [headline, ...changes] = lines;
    machines.push({ machine: destination, ...json, sent });
    if (!call.json)
      printLines([`${plain(destination)}: ${headline}`, ...changes, `  sent: ${showSize(sent)}`].map(plain));
    reportEffects(call, deployed);
    if (effects?.failedUnits.length) status = UNITS_FAILED;
    return status === 0 ? 'go on' : 'stop';
  };
  try {
    await deployAll(call, file, destinations, options, onDone);
  } finally {
    // A program must learn which machines have changed before one failed.
    if (call.json && machines.length > 0) printJson({ machines });
  }
  return status;
}
