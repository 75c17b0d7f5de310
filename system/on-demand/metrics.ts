import { Counter, Gauge, Histogram, type Registry } from 'prom-client';

export interface Readings {
  openWishes(): number;
  /** When Debian's archive last confirmed the indexes, in milliseconds. */
  checked(): number;
}

export class MirrorMetrics {
  readonly wishes: Counter<'status'>;
  readonly seconds: Histogram<'outcome'>;
  readonly converted: Counter;
  readonly evicted: Counter;
  readonly #gauges: Gauge[];

  constructor(readings: Readings) {
    const registers: Registry[] = [];
    this.wishes = new Counter({
      name: 'ropkg_debian_requests_total',
      help: 'Requests for a conversion that have been answered',
      labelNames: ['status'],
      registers,
    });
    this.seconds = new Histogram({
      name: 'ropkg_debian_import_duration_seconds',
      help: 'The time from the first request for a package to its outcome',
      labelNames: ['outcome'],
      buckets: [0.1, 0.5, 2, 10, 60, 300, 1800],
      registers,
    });
    this.converted = new Counter({ name: 'ropkg_debian_converted_total', help: 'Packages converted', registers });
    this.evicted = new Counter({ name: 'ropkg_debian_evicted_total', help: 'Packages evicted', registers });
    const open: Gauge = new Gauge({
      name: 'ropkg_debian_queue_length',
      help: 'Imports that wait or are under way',
      registers,
      collect: (): void => open.set(readings.openWishes()),
    });
    const checked: Gauge = new Gauge({
      name: 'ropkg_debian_checked_timestamp_seconds',
      help: "When Debian's archive last confirmed the indexes",
      registers,
      collect: (): void => checked.set(readings.checked() / 1000),
    });
    this.#gauges = [open, checked];
  }

  addTo(registry: Registry): void {
    for (const metric of [this.wishes, this.seconds, this.converted, this.evicted, ...this.#gauges])
      registry.registerMetric<string>(metric);
  }
}
