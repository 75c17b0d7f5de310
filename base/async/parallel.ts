import pLimit from 'p-limit';

/**
 * Maps with at most `width` tasks at once. After a failure no further task starts, `onFailure` may stop the running
 * ones, and the first error is thrown only when all have ended, so that the caller can clean up safely.
 */
export async function mapParallel<Item, Result>(
  items: readonly Item[],
  width: number,
  task: (item: Item) => Promise<Result>,
  onFailure?: () => void,
): Promise<Result[]> {
  const errors: unknown[] = [];
  const results = await pLimit(width).map(items, async (item) => {
    try {
      return errors.length ? undefined : await task(item);
    } catch (error) {
      if (errors.push(error) === 1) onFailure?.();
      return undefined;
    }
  });
  if (errors.length) throw errors[0];
  return results as Result[];
}
