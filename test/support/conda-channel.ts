/** A small conda-forge on loopback, which the real micromamba reads. */
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { findTool } from '../../base/process/tools';
import { scratch, tool } from './cli';
import { digestOf } from './golden/archive';
import { writeTree } from './release/inputs';
import { serveFolder } from './server';

const SUBDIRS = ['linux-64', 'linux-aarch64', 'noarch'];

/** The prefix that the packages were built for. */
export const PLACEHOLDER = '/opt/placehold'.padEnd(255, '_');

function describePath([path, value]) {
  const bytes = Buffer.from(value.content ?? value);
  const prefix = { prefix_placeholder: PLACEHOLDER, file_mode: bytes.includes(0) ? 'binary' : 'text' };
  const plain = { _path: path, path_type: 'hardlink', sha256: digestOf(bytes), size_in_bytes: bytes.length };
  return { ...plain, ...(bytes.includes(PLACEHOLDER) && prefix) };
}

export class Channel {
  folder = scratch();
  /** A home folder whose .condarc leads here. */
  home = scratch();
  server;
  #records = new Map();

  static async serve(t, packages) {
    if (!findTool('micromamba')) {
      throw new Error(
        "this test needs micromamba, which Debian lacks. Download version 2.9 or later as the mamba project's manual says, and put that one file in PATH",
      );
    }
    const channel = new Channel();
    channel.server = await serveFolder(t, channel.folder);
    channel.configure();
    channel.publish(packages);
    return channel;
  }

  configure(settings = {}) {
    const all = { channel_alias: this.server.url, remote_max_retries: 0, ...settings };
    writeTree(this.home, { '.condarc': JSON.stringify(all) });
  }

  /** The earlier versions stay, as they do in conda-forge. */
  publish(packages) {
    for (const { name, version, depends = [], subdir = 'noarch', files = {} } of packages) {
      const index = { name, version, build: '0', build_number: 0, depends, subdir };
      const tree = scratch();
      writeTree(tree, {
        ...files,
        'info/index.json': JSON.stringify(index),
        'info/about.json': JSON.stringify({ summary: `the ${name} program` }),
        'info/paths.json': JSON.stringify({ paths: Object.entries(files).map(describePath), paths_version: 1 }),
      });
      const file = `${name}-${version}-0.tar.bz2`;
      tool(['tar', '-cjf', file, 'info', ...Object.keys(files)], { cwd: tree });
      const bytes = readFileSync(join(tree, file));
      writeTree(this.folder, { [`conda-forge/${subdir}/${file}`]: bytes });
      this.#records.set(`${subdir}/${file}`, [file, { ...index, sha256: digestOf(bytes), size: bytes.length }]);
    }
    for (const subdir of SUBDIRS) {
      const own = [...this.#records.values()].filter(([, record]) => record.subdir === subdir);
      const index = { info: { subdir }, packages: Object.fromEntries(own), 'packages.conda': {} };
      writeTree(this.folder, { [`conda-forge/${subdir}/repodata.json`]: JSON.stringify(index) });
    }
  }

  /** Deletes a file, and leaves the index as it is. */
  lose(file) {
    rmSync(join(this.folder, 'conda-forge', file));
  }

  /** The paths that have been asked for since the last call. */
  requests() {
    return this.server.log.splice(0).map(({ path }) => path);
  }
}
