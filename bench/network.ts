import { connect } from 'node:net';
import { ownFile } from '../base/home';
import { startNginx } from './nginx';
import { type Service, startService } from './shell';

const LINKS = {
  '20 Mbit/s': { megabits: 20, roundTrip: 30 },
  '100 Mbit/s': { megabits: 100, roundTrip: 30 },
  '1 Gbit/s': { megabits: 1000, roundTrip: 6 },
};

export type LinkName = keyof typeof LINKS | 'loopback';

/** The scratch folder's addresses. */
export interface Route {
  http: string;
  https: string;
}

export interface Network {
  routes: Record<LinkName, Route>;
  certificate: string;
  /** The bytes that come down the simulated links while `job` runs. */
  count(job: () => unknown): Promise<number>;
}

/** nginx on loopback, directly and through link.ts. */
export async function withNetwork(use: (network: Network) => Promise<void>): Promise<void> {
  const nginx = await startNginx();
  const { http, https, certificate } = nginx;
  const services = [nginx] as Service[];
  const counters: number[] = [];
  const routes = { loopback: { http, https } } as Network['routes'];
  const sent = async (): Promise<number> => {
    const counts = await Promise.all(counters.map((port) => connect(port, '127.0.0.1').toArray()));
    return counts.reduce((sum, digits) => sum + Number(digits.join('')), 0);
  };
  try {
    for (const [name, { megabits, roundTrip }] of Object.entries(LINKS)) {
      const words = [megabits, roundTrip, ...[http, https].map((url) => new URL(url).port)].map(String);
      const link = await startService([process.execPath, '--import=tsx', ownFile('bench/link.ts'), ...words]);
      const [plain, secure, counter] = link.line.split(' ');
      services.push(link);
      counters.push(Number(counter));
      routes[name as LinkName] = { http: `http://127.0.0.1:${plain}`, https: `https://127.0.0.1:${secure}` };
    }
    await use({
      routes,
      certificate,
      count: async (job) => {
        const before = await sent();
        await job();
        return (await sent()) - before;
      },
    });
  } finally {
    await Promise.all(services.map((service) => service.stop()));
  }
}
