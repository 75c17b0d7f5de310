/** Sets up the SDK from the environment and the files in ~/.aws. Its own defaults would ask a metadata service. */
import { messageOf, RopkgError } from '../../base/errors';
import { fromEnv, fromIni, fromTokenFile, getProfileName, parseKnownFiles, S3Client } from './aws-sdk';
import { requestHandler } from './handler';

type Profiles = Awaited<ReturnType<typeof parseKnownFiles>>;
type Credentials = ReturnType<typeof fromEnv>;

/** AWS answers from there with the bucket's own region, and most other servers accept any. */
const DEFAULT_REGION = 'us-east-1';
const TRIES = 4;
const HINT = 'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them into ~/.aws/credentials.';

function refuseMetadataService(profiles: Profiles, first: string): void {
  const chain = new Set([first]);
  for (const name of chain) {
    const { credential_source: source, source_profile: next } = profiles[name] ?? {};
    if (source && source !== 'Environment')
      throw new RopkgError(
        'invalid',
        `the AWS profile ${name} takes its credentials from ${source}, and ropkg asks no metadata service`,
        { hint: 'put them into the environment, as `eval "$(aws configure export-credentials --format env)"` does.' },
      );
    if (next) chain.add(next);
  }
}

/** In the order of AWS's own command. `clientConfig` is for the requests that take on a role. */
function findCredentials(profiles: Profiles, profile: string, clientConfig: object): Credentials {
  const { env } = process;
  if (env.AWS_ACCESS_KEY_ID && env.AWS_SECRET_ACCESS_KEY) return fromEnv();
  if (env.AWS_ACCESS_KEY_ID || env.AWS_SECRET_ACCESS_KEY)
    throw new RopkgError('invalid', 'only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set', { hint: HINT });
  if (env.AWS_WEB_IDENTITY_TOKEN_FILE && env.AWS_ROLE_ARN) return fromTokenFile({ clientConfig });
  if (!profiles[profile]) {
    const cause = env.AWS_PROFILE ? `there is no AWS profile ${profile}` : 'there are no credentials for the bucket';
    throw new RopkgError('not-found', cause, { hint: HINT });
  }
  refuseMetadataService(profiles, profile);
  return fromIni({ profile, clientConfig });
}

export async function openClient(): Promise<S3Client> {
  const { env } = process;
  // A secret that was pasted into a form often ends in a newline.
  for (const [name, value] of Object.entries(env)) if (name.startsWith('AWS_')) env[name] = value?.trim();
  // The SDK makes clients of its own for roles and logins, and only the environment reaches all of those.
  env.AWS_EC2_METADATA_DISABLED = 'true';
  env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const profiles = await parseKnownFiles({});
  const profile = getProfileName({});
  const settings = profiles[profile] ?? {};
  const region = env.AWS_REGION || env.AWS_DEFAULT_REGION || settings.region || DEFAULT_REGION;
  if (!/^[a-z0-9]([a-z0-9-]*[a-z0-9])?$/i.test(region))
    throw new RopkgError('invalid', `the AWS region ${JSON.stringify(region)} is not a name such as eu-west-1`);
  const common = { region, requestHandler, defaultsMode: 'standard', maxAttempts: TRIES } as const;
  const endpoint = env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || settings.endpoint_url;
  if (endpoint && !(/^https?:\/\//i.test(endpoint) && URL.canParse(endpoint)))
    throw new RopkgError('invalid', `the S3 endpoint ${JSON.stringify(endpoint)} is not an http or https URL`, {
      hint: 'write it as AWS_ENDPOINT_URL=https://HOST.',
    });
  const client = new S3Client({
    ...common,
    credentials: findCredentials(profiles, profile, common),
    followRegionRedirects: true,
    // A server other than AWS seldom has a host name for each bucket, or knows AWS's newer checksums.
    forcePathStyle: Boolean(endpoint || settings.services),
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
  });
  await client.config.credentials().catch((cause: unknown) => {
    throw new RopkgError('invalid', `the AWS credentials cannot be had: ${messageOf(cause)}`, { hint: HINT, cause });
  });
  return client;
}
