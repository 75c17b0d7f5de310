/** `make golden`: records new names, and refuses new bytes under an old one. An argument names another ropkg to run. */
import { writeFileSync } from 'node:fs';
import { brokenPromises, DIGESTS_FILE, makeDigests, recordedDigests } from './digests';

makeDigests(process.argv[2]).then((made) => {
  const broken = brokenPromises(recordedDigests(), made);
  for (const sentence of broken) console.error(`error: ${sentence}`);
  if (broken.length > 0) process.exit(1);
  writeFileSync(DIGESTS_FILE, `${JSON.stringify(made, null, 2)}\n`);
  console.log(`Recorded ${Object.keys(made).length} packages.`);
});
