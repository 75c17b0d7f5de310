/**
 * The commands that a package may use with no dependency, and the Essential package that usually has each. It spares
 * downloading the whole set: essential-providers.ts looks there first. A command that is new in one of these packages
 * needs no entry, since Debian's policy has its users depend on that version.
 */

/** Commands, and the paths that libraries have compiled in. */
const ROWS: Record<string, string> = {
  'base-files': '',
  'base-passwd': 'update-passwd',
  bash: 'bash bashbug clear_console rbash',
  bsdutils: 'logger renice script scriptlive scriptreplay wall',
  coreutils: `arch b2sum base32 base64 basename basenc cat chcon chgrp chmod chown chroot cksum comm cp csplit cut
    date dd df dir dircolors dirname du echo env expand expr factor false fmt fold groups head hostid id
    install join link ln logname ls md5sum mkdir mkfifo mknod mktemp mv nice nl nohup nproc numfmt od paste
    pathchk pinky pr printenv printf ptx pwd readlink realpath rm rmdir runcon seq sha1sum sha224sum
    sha256sum sha384sum sha512sum shred shuf sleep sort split stat stdbuf stty sum sync tac tail tee test
    timeout touch tr true truncate tsort tty uname unexpand uniq unlink users vdir wc who whoami yes`,
  dash: 'dash sh',
  debianutils: 'add-shell installkernel ischroot remove-shell run-parts savelog tempfile update-shells which',
  diffutils: 'cmp diff diff3 sdiff',
  dpkg: `dpkg dpkg-deb dpkg-divert dpkg-fsys-usrunmess dpkg-maintscript-helper dpkg-query dpkg-realpath
    dpkg-split dpkg-statoverride dpkg-trigger start-stop-daemon update-alternatives`,
  findutils: 'find xargs',
  grep: 'egrep fgrep grep rgrep',
  gzip: 'gunzip gzexe gzip uncompress zcat zcmp zdiff zegrep zfgrep zforce zgrep zless zmore znew',
  hostname: 'dnsdomainname domainname hostname nisdomainname ypdomainname',
  'init-system-helpers': 'deb-systemd-helper deb-systemd-invoke invoke-rc.d service update-rc.d',
  'libc-bin': `/sbin/ldconfig getconf getent iconv iconvconfig ldconfig ldd locale localedef pldd tzselect zdump zic`,
  login: 'faillog lastlog login newgrp nologin sg',
  'ncurses-base': '/lib/terminfo',
  'ncurses-bin': 'captoinfo clear infocmp infotocap reset tabs tic toe tput tset',
  'perl-base': 'perl',
  sed: 'sed',
  'sysvinit-utils': 'fstab-decode killall5 pidof',
  tar: 'tar tarcat',
  'util-linux': `addpart agetty blkdiscard blkid blkzone blockdev chcpu chmem choom chrt ctrlaltdel delpart dmesg
    fallocate findfs findmnt flock fsck fsck.cramfs fsck.minix fsfreeze fstrim getopt getty hardlink ionice
    ipcmk ipcrm ipcs isosize last lastb ldattach linux32 linux64 lsblk lscpu lsipc lslocks lslogins lsmem
    lsns mcookie mesg mkfs mkfs.bfs mkfs.cramfs mkfs.minix mkswap more mountpoint namei nsenter partx
    pivot_root prlimit readprofile resizepart rev rtcwake runuser setarch setpriv setsid setterm su sulogin
    swaplabel switch_root taskset uclampset unshare utmpdump wdctl whereis wipefs zramctl`,
};

export const ESSENTIAL_COMMANDS: ReadonlyMap<string, string[]> = new Map(
  Object.entries(ROWS).map(([name, row]) => [name, row.match(/\S+/g) ?? []]),
);
