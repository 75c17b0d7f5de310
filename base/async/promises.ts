/** Keeps a rejection from counting as unhandled. Whoever awaits the promise later still gets it. */
export function awaitedLater<Result>(promise: Promise<Result>): Promise<Result> {
  promise.catch(() => undefined);
  return promise;
}
