/** Guesses a package's name and version from the name that its makers gave a file. */
import { posix } from 'node:path';

export interface Guess {
  name: string | undefined;
  version: string | undefined;
}

const ENDING = /(\.(tar|t[bgx]z2?|tzst|zip|gz|xz|bz2|zst|lzma|bin|appimage))+$/i;
const SYSTEMS = 'linux(?:32|64)?|darwin|macos|windows';
/** These name a platform only beside the others, and not in `static-web-server`. */
const DETAILS = 'unknown|pc|musl|gnu|glibc|static';
const MACHINES = 'amd64|x86[-_]64|x64|x86|64-?bit|i[36]86|arm64|aarch64|armv[67]l?|armhf|ppc64le|s390x|riscv64';
const PLATFORM = new RegExp(`(?:(?:^|[-_.])(?:${SYSTEMS}|${MACHINES}|${DETAILS})(?=$|[-_.]))+`, 'gi');
const TELLING = new RegExp(`${SYSTEMS}|${MACHINES}`, 'i');
const MACHINE = new RegExp(MACHINES, 'i');
const NUMBERS = String.raw`\d+(?:\.\d+)+[a-z]?\d*(?:[-.~+](?:rc|alpha|beta|pre|dev)[.-]?\d*)?`;
/** In the order in which to try them: tool-1.4, go1.22.0, and tool-2024-05-01 or tool-v7. */
const VERSIONS = [
  new RegExp(`(?:^|[-_]|(?<![0-9])[.])v?(${NUMBERS})(?=$|[-_.+])`),
  new RegExp(`(?<=[a-z])(${NUMBERS})(?=$|[-_.+])`),
  /[-_]v?(\d+(?:-\d+)*)$/,
];

/** `yq_linux_amd64` is `yq`. A name with no word for a platform stays as it is. */
export function withoutPlatform(name: string): string {
  // At the start, a system alone is a part of the name, as in linux-wifi-hotspot.
  const drop = (words: string, at: number): string => ((at === 0 ? MACHINE : TELLING).test(words) ? '' : words);
  return name.replace(PLATFORM, drop).replace(/^[-_.]+/, '');
}

function guessFromName(fileName: string): Guess {
  const stem = withoutPlatform(fileName.replace(ENDING, ''));
  const match = VERSIONS.map((pattern) => pattern.exec(stem)).find(Boolean);
  const name = stem
    .slice(0, match?.index)
    .toLowerCase()
    .replace(/[^a-z0-9+._-]+/g, '-')
    .replace(/^[^a-z0-9]+|[-_.]+$/g, '');
  return { name: name || undefined, version: match?.[1] };
}

/** The last name in a path or a URL. */
export function fileNameOf(place: string): string {
  const isUrl = /^https?:\/\//i.test(place) && URL.canParse(place);
  return posix.basename(isUrl ? process.getBuiltinModule('node:querystring').unescape(new URL(place).pathname) : place);
}

/** `place` is a path or a URL. In a URL such as /download/v1.4/tool-linux-amd64, a folder has the version. */
export function guessIdentity(place: string): Guess {
  const { name, version } = guessFromName(fileNameOf(place));
  const folders = URL.canParse(place) ? new URL(place).pathname.split('/').slice(0, -1) : [];
  return { name, version: version ?? folders.map((folder) => guessFromName(folder).version).findLast(Boolean) };
}
