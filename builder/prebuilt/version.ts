/** Raise this with any change in this folder that could alter an image or a manifest. It renames every such package. */
export const PREBUILT_VERSION = 1;
