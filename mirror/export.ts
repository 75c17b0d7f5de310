/** `ropkg export`: the repository's files, with the web page, the API and the metrics beside them. */
import { getRequestListener } from '@hono/node-server';
import type { Registry } from 'prom-client';
import type { Report } from '../base/events';
import type { Root } from '../store/root';
import { ExportedStore } from './serve/exported';
import { followFiles, readCertificate } from './serve/secrets';
import { type Served, type ServerOptions, serveStore } from './serve/server';
import { readTokens } from './transport/tokens';
import { createApp } from './web/app';
import { Metrics } from './web/metrics';

/** What a server does besides serving its store. */
export interface Extension {
  /** In place of the usual one. */
  readonly store: ExportedStore;
  addMetrics(registry: Registry): void;
  /** Sees each GET and HEAD first, and resolves to true if it has answered. */
  answer: NonNullable<ServerOptions['routes']>;
}

export interface ExportOptions {
  host: string;
  port: number;
  /** Both in PEM. The certificate's file may hold a chain. */
  tls?: { certificateFile: string; keyFile: string } | undefined;
  tokenFile?: string | undefined;
  compact?: boolean | undefined;
  extension?: Extension | undefined;
  report: Report;
  onServed(served: Served): void;
}

export async function exportStore(
  root: Root,
  options: ExportOptions,
): Promise<{ url: string; close(): Promise<void> }> {
  const { host, port, tls, tokenFile, extension, report } = options;
  let tokens = tokenFile === undefined ? undefined : readTokens(tokenFile);
  const certificate = tls && readCertificate(tls.certificateFile, tls.keyFile);
  const store = extension?.store ?? new ExportedStore(root, report, options.compact);
  const metrics = new Metrics(store);
  extension?.addMetrics(metrics.registry);
  const app = createApp({ store, metrics, report, needsToken: tokens !== undefined });
  const listener = await serveStore(store, {
    host,
    port,
    certificate,
    report,
    tokens: tokens && ((): string[] => tokens as string[]),
    routes: extension && ((...call): Promise<boolean> => extension.answer(...call)),
    site: getRequestListener(app.fetch, { overrideGlobalObjects: false, hostname: 'localhost' }),
    onServed: (served) => {
      metrics.count(served);
      options.onServed(served);
    },
  });
  const followers = [
    tls &&
      followFiles([tls.certificateFile, tls.keyFile], report, () =>
        listener.renew(readCertificate(tls.certificateFile, tls.keyFile)),
      ),
    tokenFile &&
      followFiles([tokenFile], report, () => {
        tokens = readTokens(tokenFile);
      }),
  ];
  return {
    url: listener.url,
    close: (): Promise<void> => {
      for (const stop of followers) if (stop) stop();
      store.close();
      return listener.close();
    },
  };
}
