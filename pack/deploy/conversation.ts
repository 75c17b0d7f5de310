/** This machine's end of the calls in machine/deployed/session.ts. */
import { createInterface } from 'node:readline';
import { gzipSync } from 'node:zlib';
import { RopkgError } from '../../base/errors';
import type { Report as Reporter } from '../../base/events';
import { encodeFrame } from '../../base/process/frames';
import { FRAME, LINE_END, LINE_MARK, type Line, type Offer, type Report } from '../../machine/deployed/protocol';
import { frontOf } from '../../machine/live/runtimes';
import type { Shipment } from './shipment';
import type { Remote, Ssh } from './ssh';

export class Conversation {
  /** In bytes, without what ssh adds. */
  sent = 0;
  readonly #ssh: Ssh;
  readonly #shipment: Shipment;
  readonly #report: Reporter;

  constructor(ssh: Ssh, shipment: Shipment, report: Reporter) {
    this.#ssh = ssh;
    this.#shipment = shipment;
    this.#report = report;
  }

  async offer(offer: Offer): Promise<Report> {
    const remote = this.#ssh.start([frontOf(this.#shipment.runtime), '--take-deploy']);
    let sending = this.#send(remote, [Buffer.from(JSON.stringify(offer))], true);
    let fault: unknown;
    const answer = ({ want, total }: Line): void => {
      if (total) this.#report({ type: 'phase', label: `Sending to ${this.#ssh.destination}`, total, unit: 'bytes' });
      if (!want) return;
      const isCompressed = want.kind === 'image' || want.kind === 'derived';
      sending = sending.then(() => this.#send(remote, this.#shipment.open(want), !isCompressed));
      sending.catch((error: unknown) => {
        fault ??= error;
        remote.input.destroy();
      });
    };
    try {
      const report = await this.#listen(remote, answer);
      if (fault) throw fault;
      return report;
    } finally {
      this.#report({ type: 'done' });
    }
  }

  conclude(id: string): Promise<Report> {
    const remote = this.#ssh.start([frontOf(this.#shipment.runtime), '--conclude-deploy', id], { isNew: true });
    return this.#listen(remote, () => {});
  }

  async #listen({ input, output, finished }: Remote, answer: (line: Line) => void): Promise<Report> {
    let last: Report | undefined;
    for await (const text of createInterface({ input: output })) {
      if (!text.startsWith(LINE_MARK) || !text.endsWith(LINE_END)) continue;
      const line: Line = JSON.parse(text.slice(LINE_MARK.length, -LINE_END.length));
      if (line.event && 'message' in line.event) this.#report(line.event);
      last ??= line.report;
      answer(line);
    }
    input.destroy();
    await finished.catch((error: unknown) => (last ? undefined : Promise.reject(error)));
    if (!last) throw new RopkgError('network', 'the connection was cut');
    return last;
  }

  /** It stops in silence if the other end has gone, since `#listen` learns why. */
  async #send({ input }: Remote, parts: ReturnType<Shipment['open']>, compresses: boolean): Promise<void> {
    const put = async (frame: Buffer): Promise<void> => {
      this.sent += frame.length;
      await new Promise((resolve) => input.write(frame, resolve));
    };
    for await (const part of parts) {
      if (input.destroyed) return;
      await put(compresses ? encodeFrame(FRAME.gzip, gzipSync(part, { level: 3 })) : encodeFrame(FRAME.data, part));
      this.#report({ type: 'advance', amount: part.length });
    }
    await put(encodeFrame(FRAME.end));
  }
}
