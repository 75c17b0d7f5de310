/** Twenty publishers at once, with kills among them. Takes 2 minutes. */
import t from 'tap';
import { bucketPlace, checkCrowd, folderPlace, Team } from '../support/publishing';
import { serveS3 } from '../support/s3';

/** Deletes at once whatever the index does not name, three times over, as far as the publishers last. */
function pruning(team, place) {
  return async (finished) => {
    const state = { hasEnded: false };
    finished.then(() => (state.hasEnded = true));
    for (let prunes = 0; prunes < 3 && !state.hasEnded; ) {
      if (await place.read('index')) {
        await team.job().ok('repo', 'prune', place.target, '--now');
        prunes++;
      } else await new Promise((resolve) => setTimeout(resolve, 20));
    }
  };
}

async function check(t, team, place) {
  const { succeeded, killed } = await checkCrowd(t, team, place, { count: 20, alongside: pruning(team, place) });
  t.comment(`${succeeded} succeeded, and ${killed} were killed`);
}

t.test('in a folder', async (t) => check(t, await Team.create(), folderPlace()));

t.test('in a bucket', async (t) => {
  const s3 = await serveS3(t);
  await check(t, await Team.create(s3.env), bucketPlace(s3, 'crowd'));
});
