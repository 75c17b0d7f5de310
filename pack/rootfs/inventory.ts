/** Says which packages an image has, in the forms that auditors' and scanners' tools read. */
import { sha256 } from '../../base/hash';
import { bundledIn } from '../../builder/conda/files';
import { IMAGE_TIME } from '../../squashfs/writer';
import type { Manifest } from '../../store/manifest';
import { bytesContent, type FileTree, ROOT_OWNED } from './file-tree';

const SBOM_PATH = '/var/lib/db/sbom/ropkg.spdx.json';
/** The one date that an image has for everything, so that it is reproducible. */
export const CREATED: string = new Date(IMAGE_TIME * 1000).toISOString().replace('.000', '');

const isDebians = ({ origin }: Manifest): boolean => origin === 'debian';

/** The package's purl. It names the source package too, since Debian's security advisories do. */
function packageUrl(manifest: Manifest, distro: string | undefined): string {
  const { name, version, arch, debian } = manifest;
  const [, source, sourceVersion] = /^(\S+)(?: \((\S+)\))?$/.exec(debian?.source ?? '') ?? [];
  const upstream = source && (sourceVersion ? `${source}@${sourceVersion}` : source);
  const qualifiers = Object.entries({ arch: debian?.architecture ?? arch, distro, upstream })
    .flatMap(([key, value]) => (value ? `${key}=${encodeURIComponent(value)}` : []))
    .join('&');
  const kind = isDebians(manifest) ? 'deb/debian' : 'generic';
  return `pkg:${kind}/${encodeURIComponent(name)}@${encodeURIComponent(version).replaceAll('%3A', ':')}?${qualifiers}`;
}

/** One of conda-forge's packages inside an image, which a scanner would otherwise miss. */
function condaPackage(id: string, { name, version, sha256: digest }: ReturnType<typeof bundledIn>[number]): object {
  const url = `pkg:conda/${encodeURIComponent(name)}@${encodeURIComponent(version)}?channel=conda-forge`;
  return {
    SPDXID: id,
    name,
    versionInfo: version,
    downloadLocation: 'NOASSERTION',
    filesAnalyzed: false,
    checksums: [{ algorithm: 'SHA256', checksumValue: digest }],
    externalRefs: [{ referenceCategory: 'PACKAGE-MANAGER', referenceType: 'purl', referenceLocator: url }],
  };
}

function spdxOf(manifests: Manifest[], asked: string[], distro: string | undefined): object {
  const idOf = (fullName: string): string =>
    `SPDXRef-Package-${fullName.replace(/[^A-Za-z0-9.-]/g, (each) => `.${each.charCodeAt(0).toString(16)}`)}`;
  const relation = (from: string, relationshipType: string, to: string): object => ({
    spdxElementId: from,
    relationshipType,
    relatedSpdxElement: idOf(to),
  });
  const bundled = new Map(manifests.flatMap(({ upstream }) => bundledIn(upstream)).map((each) => [each.file, each]));
  const digest = sha256(JSON.stringify([asked, manifests.map((each) => each.sha256)]));
  return {
    spdxVersion: 'SPDX-2.3',
    dataLicense: 'CC0-1.0',
    SPDXID: 'SPDXRef-DOCUMENT',
    name: `packages-${digest.slice(0, 12)}`,
    documentNamespace: `urn:ropkg:sbom:${digest}`,
    creationInfo: { created: CREATED, creators: ['Tool: ropkg'] },
    packages: [
      ...manifests.map((manifest) => ({
        SPDXID: idOf(manifest.fullName),
        name: manifest.name,
        versionInfo: manifest.version,
        summary: manifest.summary,
        downloadLocation: 'NOASSERTION',
        filesAnalyzed: false,
        checksums: [{ algorithm: 'SHA256', checksumValue: manifest.deb?.sha256 ?? manifest.sha256 }],
        externalRefs: [
          {
            referenceCategory: 'PACKAGE-MANAGER',
            referenceType: 'purl',
            referenceLocator: packageUrl(manifest, isDebians(manifest) ? distro : undefined),
          },
        ],
      })),
      ...[...bundled].map(([file, each]) => condaPackage(idOf(file), each)),
    ],
    relationships: [
      ...asked.map((fullName) => relation('SPDXRef-DOCUMENT', 'DESCRIBES', fullName)),
      ...manifests.flatMap(({ fullName, depends }) =>
        depends.map((each) => relation(idOf(fullName), 'DEPENDS_ON', each)),
      ),
      ...manifests.flatMap(({ fullName, upstream }) =>
        bundledIn(upstream).map(({ file }) => relation(idOf(fullName), 'CONTAINS', file)),
      ),
    ],
  };
}

function dpkgStatus({ name, version, arch, summary, debian }: Manifest): string {
  const fields = {
    Package: name,
    Status: 'install ok installed',
    Maintainer: 'unknown',
    Architecture: debian?.architecture ?? arch,
    Source: debian?.source,
    Version: version,
    Description: summary,
  };
  return Object.entries(fields)
    .flatMap(([key, value]) => (value ? `${key}: ${value.replace(/\s/g, ' ')}\n` : []))
    .join('');
}

/** `osRelease` is the text of that file, or empty. */
export function addInventory(tree: FileTree, manifests: Manifest[], asked: string[], osRelease: string): void {
  const [id, release] = ['ID', 'VERSION_ID'].map((key) => new RegExp(`^${key}="?([\\w.-]+)`, 'm').exec(osRelease)?.[1]);
  const texts = {
    [SBOM_PATH]: `${JSON.stringify(spdxOf(manifests, asked, id && release && `${id}-${release}`), null, 1)}\n`,
    '/var/lib/dpkg/status': manifests.filter(isDebians).map(dpkgStatus).join('\n'),
  };
  for (const [path, text] of Object.entries(texts))
    if (text) tree.put(path, { kind: 'file', mode: 0o644, ...ROOT_OWNED, content: bytesContent(Buffer.from(text)) });
}
