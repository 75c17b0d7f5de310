import { RopkgError } from '../../base/errors';
import type { Made } from '../../builder/queue/protocol';
import type { WishCoordinator } from '../../builder/queue/wish-coordinator';
import type { DebianOffer, Wish } from '../../mirror/format/debian-offer';
import type { Pins } from '../../store/locking';
import type { Root } from '../../store/root';
import { debsServedFor } from './older-debs';

/** The state of a suite that workers must have too. */
export interface FollowedOffer {
  offer(): DebianOffer;
  /** Asks Debian's archive. */
  refresh(): Promise<void>;
}

/** A worker that sees another state than this machine has just asked the archive, so it is this machine that is behind. */
export async function makeThroughQueue(
  root: Root,
  workers: WishCoordinator,
  wish: Wish,
  suite: FollowedOffer,
  pins: Pins,
): Promise<Made> {
  const knownDebs = await debsServedFor(root, wish);
  for (;;) {
    const offer = suite.offer();
    const made = await workers.make(wish, offer, knownDebs, pins);
    if (made?.mark.state === suite.offer().state) return made;
    if (offer.state === suite.offer().state) await suite.refresh();
    if (offer.state === suite.offer().state)
      throw new RopkgError('conflict', `a worker sees another state of ${offer.names[0]} than this machine`, {
        hint: 'give all machines the same ROPKG_DEBIAN_MIRROR.',
      });
  }
}

/** Calls that come while one is under way share its outcome. */
export function shared(step: () => Promise<void>): () => Promise<void> {
  let running: Promise<void> | undefined;
  return (): Promise<void> => {
    running ??= step().finally(() => {
      running = undefined;
    });
    return running;
  };
}
