import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import type { ExportedStore, Snapshot } from '../serve/exported';
import type { Served } from '../serve/server';

/** Labels come from this list alone, so that no request can add a time series. */
const ROUTES: { route: string; pattern: RegExp }[] = [
  { route: 'image', pattern: /^\/pkg\/.*\.(squashfs|compact)$/ },
  { route: 'metadata', pattern: /^\/(pkg|meta)\// },
  { route: 'index', pattern: /^\/index$/ },
  { route: 'api', pattern: /^\/(api\/|openapi\.json$)/ },
  { route: 'operator', pattern: /^\/(metrics|healthz)$/ },
];

const GAUGES: { name: string; help: string; read(snapshot: Snapshot): number }[] = [
  { name: 'serial', help: 'The serial of the index', read: ({ index }): number => index.serial },
  { name: 'packages', help: 'The packages in the index', read: ({ index }): number => index.count },
  {
    name: 'bytes',
    help: 'The size of their images',
    read: ({ entries }): number => entries.reduce((sum, { size }) => sum + size, 0),
  },
  {
    name: 'expiry_timestamp_seconds',
    help: 'When the index expires',
    read: ({ index }): number => Date.parse(index.expires) / 1000,
  },
];

export class Metrics {
  readonly registry: Registry = new Registry();
  readonly #requests: Counter<'route' | 'status'>;
  readonly #bytes: Counter<'route'>;
  readonly #seconds: Histogram<'route'>;

  constructor(store: ExportedStore) {
    const registers = [this.registry];
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 200 });
    this.#requests = new Counter({
      name: 'ropkg_http_requests_total',
      help: 'Requests that are over',
      labelNames: ['route', 'status'],
      registers,
    });
    this.#bytes = new Counter({
      name: 'ropkg_http_sent_bytes_total',
      help: 'The bytes of their replies',
      labelNames: ['route'],
      registers,
    });
    this.#seconds = new Histogram({
      name: 'ropkg_http_request_duration_seconds',
      help: 'The time from a request to the end of its reply',
      labelNames: ['route'],
      buckets: [0.001, 0.005, 0.02, 0.1, 0.5, 2, 10, 60],
      registers,
    });
    for (const { name, help, read } of GAUGES) {
      const collect = (): void => gauge.set(read(store.latest));
      const gauge: Gauge = new Gauge({ name: `ropkg_repository_${name}`, help, registers, collect });
    }
  }

  count({ path, status, bytes, seconds }: Served): void {
    const route = ROUTES.find(({ pattern }) => pattern.test(path))?.route ?? 'page';
    this.#requests.inc({ route, status });
    this.#bytes.inc({ route }, bytes);
    this.#seconds.observe({ route }, seconds);
  }
}
