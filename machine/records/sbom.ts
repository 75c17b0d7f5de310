/** A bill of materials in SPDX 2.3. */
import { sha256 } from '../../base/hash';
import { sortedUnique } from '../../base/text/text';
import { bundledIn } from '../../builder/conda/files';
import { IMAGE_DATE } from '../../squashfs/writer';
import type { Selection } from '../../store/generations';
import type { Manifest } from '../../store/manifest';
import type { Distribution } from './distribution';

const DOCUMENT = 'SPDXRef-DOCUMENT';
const SYSTEM = 'SPDXRef-OperatingSystem';
const NOT_EXAMINED = { downloadLocation: 'NOASSERTION', filesAnalyzed: false };

type Packages = Pick<Selection, 'requests' | 'packages'>;

const isDebians = ({ origin }: Manifest): boolean => origin === 'debian';
const askedIn = ({ requests }: Packages): string[] => sortedUnique(requests.map(({ fullName }) => fullName));

function idOf(fullName: string): string {
  return `SPDXRef-Package-${fullName.replace(/[^A-Za-z0-9.-]/g, (each) => `.${each.charCodeAt(0).toString(16)}`)}`;
}

/** The field `Source` leaves out the name or the version where it is the package's own. */
function sourceOf({ debian }: Manifest): { name: string | undefined; version: string | undefined } {
  const [, name, version] = /^(\S+)(?: \((\S+)\))?$/.exec(debian?.source ?? '') ?? [];
  return { name, version };
}

function packageUrl(manifest: Manifest, distribution: Distribution | undefined): string {
  const { name, version, arch, debian } = manifest;
  const source = sourceOf(manifest);
  const upstream = source.version ? `${source.name}@${source.version}` : source.name;
  const distro = isDebians(manifest) && distribution?.version && `${distribution.id}-${distribution.version}`;
  const qualifiers = Object.entries({ arch: debian?.architecture ?? arch, distro, upstream })
    .flatMap(([key, value]) => (value ? `${key}=${encodeURIComponent(value)}` : []))
    .join('&');
  const kind = isDebians(manifest) ? `deb/${distribution?.id ?? 'debian'}` : 'generic';
  return `pkg:${kind}/${encodeURIComponent(name)}@${encodeURIComponent(version).replaceAll('%3A', ':')}?${qualifiers}`;
}

function referenceTo(url: string): object[] {
  return [{ referenceCategory: 'PACKAGE-MANAGER', referenceType: 'purl', referenceLocator: url }];
}

function describePackage(manifest: Manifest, distribution: Distribution | undefined): object {
  const { name = manifest.name, version = manifest.version } = sourceOf(manifest);
  return {
    SPDXID: idOf(manifest.fullName),
    name: manifest.name,
    versionInfo: manifest.version,
    summary: manifest.summary,
    // Debian's advisories go by source package, and trivy reads that from these very words.
    sourceInfo: isDebians(manifest) ? `built package from: ${name} ${version}` : undefined,
    ...NOT_EXAMINED,
    checksums: [{ algorithm: 'SHA256', checksumValue: manifest.deb?.sha256 ?? manifest.sha256 }],
    externalRefs: referenceTo(packageUrl(manifest, distribution)),
  };
}

/** One of conda-forge's packages inside an image, which a scanner would otherwise miss. */
function describeBundled({ file, name, version, sha256: digest }: ReturnType<typeof bundledIn>[number]): object {
  return {
    SPDXID: idOf(file),
    name,
    versionInfo: version,
    ...NOT_EXAMINED,
    checksums: [{ algorithm: 'SHA256', checksumValue: digest }],
    externalRefs: referenceTo(
      `pkg:conda/${encodeURIComponent(name)}@${encodeURIComponent(version)}?channel=conda-forge`,
    ),
  };
}

function describeSystem({ id, version, codename }: Distribution): object {
  const versionInfo = version ?? codename;
  return { SPDXID: SYSTEM, name: id, versionInfo, ...NOT_EXAMINED, primaryPackagePurpose: 'OPERATING-SYSTEM' };
}

function relate(spdxElementId: string, relationshipType: string, relatedSpdxElement: string): object {
  return { spdxElementId, relationshipType, relatedSpdxElement };
}

/** Names the document, and differs for every other set of packages. */
export function namespaceOf(set: Packages): string {
  return `urn:ropkg:sbom:${sha256(JSON.stringify([askedIn(set), set.packages.map((each) => each.sha256)]))}`;
}

/** `manifests` are those of the set's packages. */
export function formatSbom(set: Packages, manifests: Manifest[], distribution: Distribution | undefined): string {
  const bundled = new Map(manifests.flatMap(({ upstream }) => bundledIn(upstream)).map((each) => [each.file, each]));
  const ofSystem = distribution ? manifests.filter(isDebians) : [];
  const namespace = namespaceOf(set);
  const document = {
    spdxVersion: 'SPDX-2.3',
    dataLicense: 'CC0-1.0',
    SPDXID: DOCUMENT,
    name: `packages-${namespace.slice(-64, -52)}`,
    documentNamespace: namespace,
    creationInfo: { created: IMAGE_DATE, creators: ['Tool: ropkg'] },
    packages: [
      ...manifests.map((manifest) => describePackage(manifest, distribution)),
      ...[...bundled.values()].map(describeBundled),
      ...(distribution ? [describeSystem(distribution)] : []),
    ],
    relationships: [
      ...askedIn(set).map((fullName) => relate(DOCUMENT, 'DESCRIBES', idOf(fullName))),
      ...(distribution ? [relate(DOCUMENT, 'DESCRIBES', SYSTEM)] : []),
      ...ofSystem.map(({ fullName }) => relate(SYSTEM, 'CONTAINS', idOf(fullName))),
      ...manifests.flatMap(({ fullName, depends }) =>
        depends.map((each) => relate(idOf(fullName), 'DEPENDS_ON', idOf(each))),
      ),
      ...manifests.flatMap(({ fullName, upstream }) =>
        bundledIn(upstream).map(({ file }) => relate(idOf(fullName), 'CONTAINS', idOf(file))),
      ),
    ],
  };
  return `${JSON.stringify(document, null, 1)}\n`;
}
