import { connect } from 'node:net';
import { ownFile } from '../base/home';
import { startNginx } from './nginx';
import { startService } from './shell';

export interface Network {
  /** Addresses of the scratch folder. */
  routes: Record<'http' | 'https' | 'far http' | 'far https', string>;
  certificate: string;
  /** The bytes that come down the far routes while `job` runs. */
  count(job: () => unknown): Promise<number>;
}

/** nginx on loopback, directly and through link.ts. */
export async function withNetwork(use: (network: Network) => Promise<void>): Promise<void> {
  const { http, https, certificate, stop } = await startNginx();
  try {
    const ports = [http, https].map((url) => new URL(url).port);
    const link = await startService([process.execPath, '--import=tsx', ownFile('bench/link.ts'), ...ports]);
    const [plain, secure, counter] = link.line.split(' ');
    const sent = async (): Promise<number> => Number((await connect(Number(counter), '127.0.0.1').toArray()).join(''));
    await use({
      routes: { http, https, 'far http': `http://127.0.0.1:${plain}`, 'far https': `https://127.0.0.1:${secure}` },
      certificate,
      count: async (job) => {
        const before = await sent();
        await job();
        return (await sent()) - before;
      },
    }).finally(link.stop);
  } finally {
    await stop();
  }
}
