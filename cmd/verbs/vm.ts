import { cannot, RopkgError } from '../../base/errors';
import { parsePort } from '../../pack/vm/qemu';
import { runVm } from '../../pack/vm/vm';
import { type Call, parseDuration, parseSize, untilStopped } from '../call';
import { write } from '../output';

type Options = {
  port?: string[];
  network?: boolean;
  memory?: string;
  size?: string;
  timeout?: string;
  locked?: boolean;
};

export async function vm(call: Call<Options>): Promise<number> {
  const [file = '', ...command] = call.args;
  const { port = [], network = false, memory = '1G', size, timeout, locked = false } = call.options;
  if (timeout !== undefined && command.length === 0) throw new RopkgError('usage', '--timeout is for a command');
  const stopping = new AbortController();
  const options = {
    command,
    locked,
    forwards: port.map(parsePort),
    hasNetwork: network,
    memory: parseSize('--memory', memory),
    size: size === undefined ? undefined : parseSize('--size', size),
    timeout: timeout === undefined ? undefined : parseDuration('--timeout', timeout),
    signal: stopping.signal,
    print: write,
  };
  untilStopped().then(() => stopping.abort());
  return runVm(call, file, options).catch((error: unknown) => Promise.reject(cannot(`run ${file}`, error)));
}
