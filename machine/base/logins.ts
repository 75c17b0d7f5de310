/** What ropkg-base has, and a disk needs, for people to log in. */

export const LOGIN_FILES: Record<string, string> = {
  // Fallbacks for packages that an earlier ropkg imported, with which nobody could log in otherwise. The files of the
  // PAM generator take their place.
  '/etc/pam.d/common-auth': 'auth required pam_unix.so\n',
  '/etc/pam.d/common-account': 'account required pam_unix.so\n',
  '/etc/pam.d/common-password': 'password required pam_unix.so yescrypt\n',
  '/etc/pam.d/common-session': 'session required pam_unix.so\n-session optional pam_systemd.so\n',
  '/etc/pam.d/common-session-noninteractive': 'session required pam_unix.so\n',
  // libc-bin has this locale. With none set, cloud-init would choose a locale that the system lacks.
  '/etc/default/locale': 'LANG=C.UTF-8\n',
  '/etc/environment': '',
  '/etc/shells': '/bin/sh\n/bin/bash\n/usr/bin/bash\n',
  '/etc/ssh/sshd_config.d/ropkg.conf': 'AuthorizedKeysFile .ssh/authorized_keys /etc/ssh/authorized_keys/%u\n',
  '/usr/lib/systemd/network/89-ropkg.network': '[Match]\nType=ether\nKind=!*\n\n[Network]\nDHCP=yes\n',
  '/usr/lib/tmpfiles.d/ropkg.conf': 'z /etc/shadow 0640 root shadow\n',
};
