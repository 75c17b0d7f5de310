/** What the comparison with the real dpkg leaves out, and why. docs/debian.md lists the same reasons. */

const LEFT_OUT: Record<string, RegExp[]> = {
  'the records of dpkg and its helpers': [
    /^\/var\/lib\/(dpkg|ucf)(\/|$)/,
    /^\/var\/cache\/debconf(\/|$)/,
    /^\/var\/lib\/systemd\/deb-systemd-(user-)?helper-/,
    /^\/var\/log\/(dpkg|alternatives)\.log$/,
  ],
  'the files of accounts, which are compared by name instead': [
    /^\/etc\/(passwd|group|shadow|gshadow)-?$/,
    /^\/etc\/\.pwd\.lock$/,
    /^\/var\/log\/(lastlog|faillog)$/,
  ],
  'what does not outlive a boot': [/^\/(run|tmp|dev|proc|mnt)(\/|$)/],
  "ropkg's declarations, whose effects are compared instead": [
    /^\/usr\/lib\/(sysusers\.d|tmpfiles\.d|systemd\/system-preset)\/(50-)?ropkg-/,
  ],
  'what generators make for a set of packages, and not in an image': [
    /^\/etc\/ld\.so\.cache$|^\/var\/cache\/(ldconfig|fontconfig)(\/|$)/,
    /^\/usr\/share\/mime\/(?!packages\/)/,
    /\/(gschemas\.compiled|giomodule\.cache|loaders\.cache|icon-theme\.cache)$/,
    /^\/var\/lib\/shells\.state$/,
    /^\/etc\/php\/[^/]+\/[^/]+\/conf\.d\/|^\/var\/lib\/php\/modules\//,
    /^\/var\/lib\/texmf\//,
    /^\/etc\/(xml|sgml)\/catalog$|^\/etc\/pam\.d\/common-|^\/usr\/lib\/ropkg(\/|$)/,
  ],
};

export function isLeftOut(path: string): boolean {
  return Object.values(LEFT_OUT).some((patterns) => patterns.some((pattern) => pattern.test(path)));
}
