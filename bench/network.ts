/** Links to a server. Each slow one is a network namespace with its own nginx, whose loopback the kernel shapes. */
import type { Contender } from './measure';
import { startNginx } from './nginx';
import { type Argv, asRoot, run, type Service, startService } from './shell';

interface Shape {
  /** For `tc tbf`. */
  rate?: string;
  burst?: string;
  /** For nginx's `limit_rate`. */
  perConnection?: string;
}

const SHAPES = {
  '20 Mbit/s': { rate: '20mbit', burst: '128kb' },
  '20 Mbit/s, 1 MB bursts': { rate: '20mbit', burst: '1mb' },
  '100 Mbit/s': { rate: '100mbit', burst: '128kb' },
  '100 Mbit/s, 1 MB bursts': { rate: '100mbit', burst: '1mb' },
  '1 MB/s for each connection': { rate: '10gbit', burst: '1mb', perConnection: '1m' },
  '1 Gbit/s': { rate: '1gbit', burst: '1mb' },
  loopback: {},
} satisfies Record<string, Shape>;

export type LinkName = keyof typeof SHAPES;

export interface Link {
  /** The scratch folder's addresses. */
  http: string;
  https: string;
  certificate: string;
  /** A command line that runs at the link's near end. */
  over(argv: Argv): Argv;
  /** The bytes that cross a shaped link in either direction while the command runs, with all headers. */
  count(argv: Argv): number;
}

/** Returns the words that run a program in the new namespace. */
async function makeNamespace({ rate, burst }: Shape, services: Service[]): Promise<Argv> {
  const shaping = `tc qdisc add dev lo root tbf rate ${rate} burst ${burst} latency 100ms`;
  const script = `PATH=$PATH:/usr/sbin; ip link set lo up; ${shaping}; echo ready; exec sleep infinity`;
  const holder = await startService([...asRoot(), 'unshare', '--net', 'sh', '-ec', script]);
  services.push(holder);
  const user = asRoot().length > 0 ? ['--user', '--preserve-credentials'] : [];
  return ['nsenter', `--target=${holder.pid}`, '--net', ...user];
}

export async function withLink(name: LinkName, use: (link: Link) => Promise<void>): Promise<void> {
  const shape: Shape = SHAPES[name];
  const services: Service[] = [];
  try {
    const enter = shape.rate ? await makeNamespace(shape, services) : [];
    const nginx = await startNginx({ enter, limitRate: shape.perConnection });
    services.push(nginx);
    const over = (argv: Argv): Argv => [...enter, ...argv];
    const sent = (): number =>
      JSON.parse(run(over(['/usr/sbin/tc', '-s', '-j', 'qdisc', 'show', 'dev', 'lo'])))[0].bytes;
    const count = (argv: Argv): number => {
      const before = sent();
      run(over(argv));
      return sent() - before;
    };
    await use({ http: nginx.http, https: nginx.https, certificate: nginx.certificate, over, count });
  } finally {
    await Promise.all(services.map((service) => service.stop()));
  }
}

/** For a contender that gives a command line. */
export function overLink({ over }: Link, contender: Contender): Contender {
  const prepare = (): Argv => {
    const job = contender.prepare();
    if (!Array.isArray(job)) throw new Error('only a command line can be run over a link');
    return over(job);
  };
  return { ...contender, prepare };
}
