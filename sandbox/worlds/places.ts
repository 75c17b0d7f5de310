/**
 * The host's view has two worlds, which differ in whose files win in /usr. docs/architecture.md explains them. This file
 * names what they keep in the view's /ro. Paths are byte strings.
 */
import { COMMANDS_FOLDER, WORLDS_FOLDER } from '../../fuse/view-path';
import { tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';

export const WORLDS: string = `/ro/${WORLDS_FOLDER}`;
export const COMMANDS: string = `/ro/${COMMANDS_FOLDER}`;

/** Each of these launchers executes the path that it was called by, in another place. */
export const TO_LOCK: string = `${WORLDS}/to-lock`;
export const TO_HOST: string = `${WORLDS}/to-host`;
export const TO_MACHINE: string = `${WORLDS}/to-machine`;
/** The same as the interpreter of a script, which is what it executes. */
export const SCRIPT_TO_HOST: string = `${WORLDS}/script-to-host`;
/** For an interpreter that both have: the host's for a script that names it, and the package's for a call. */
export const TO_EITHER: string = `${WORLDS}/to-either`;

/** The /usr of each world. */
export const LOCK_USR: string = `${WORLDS}/lock-usr`;
export const HOST_USR: string = `${WORLDS}/host-usr`;
/** All the packages' commands. In a project's lock's world, it follows the shims in PATH. */
export const DEPENDENCIES: string = `${WORLDS}/dependencies`;
/** The packages alone, with no file replaced. */
export const PLAIN_SYSTEM: string = `${WORLDS}/system`;
/** native/loader.c */
export const STAND_IN_LOADER: string = `${WORLDS}/stand-in-loader`;

export const LIBRARY_FOLDER: string = `/usr/lib/${tripletOf(HOST_ARCH)}`;

const STANDARD_LOADERS: Record<string, string> = {
  amd64: '/lib64/ld-linux-x86-64.so.2',
  arm64: '/lib/ld-linux-aarch64.so.1',
};
/** The ELF interpreter of ordinary programs. Undefined on an architecture that has no stand-in for it. */
export const STANDARD_LOADER: string | undefined = STANDARD_LOADERS[HOST_ARCH];
