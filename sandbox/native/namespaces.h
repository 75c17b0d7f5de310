// What the front and `launch` both do with namespaces. Each function returns -1 and sets errno when it fails.
#pragma once
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../../base/native/message.h"

static inline int write_file(const char *path, const char *text, int flags) {
  int fd = open(path, O_WRONLY | O_CLOEXEC | flags, 0644);
  if (fd < 0) return -1;
  return write(fd, text, strlen(text)) == (ssize_t)strlen(text) ? close(fd) : close_keeping_errno(fd);
}

static inline int map_to_itself(const char *path, unsigned id) {
  char line[32];
  snprintf(line, sizeof line, "%u %u 1", id, id);
  return write_file(path, line, 0);
}

// Makes a mount namespace that passes no mount back, and those of `flags`. If that takes rights which the caller lacks,
// it makes a user namespace first, in which the user is still the same. Returns whether it did.
static inline int unshare_mounts(int flags) {
  unsigned uid = geteuid(), gid = getegid();
  int with_user = flags & CLONE_NEWUSER || unshare(flags | CLONE_NEWNS) < 0;
  if (with_user && (unshare(flags | CLONE_NEWUSER | CLONE_NEWNS) < 0 || write_file("/proc/self/setgroups", "deny", 0) < 0 ||
                    map_to_itself("/proc/self/uid_map", uid) < 0 || map_to_itself("/proc/self/gid_map", gid) < 0))
    return -1;
  return mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0 ? -1 : with_user;
}

// Makes the mount at `path` the root, and lets go of all others.
static inline int switch_root(const char *path) {
  return chdir(path) < 0 || syscall(SYS_pivot_root, ".", ".") < 0 || umount2(".", MNT_DETACH) < 0 ? -1 : chdir("/");
}

static inline void close_from(int first) {
  if (syscall(SYS_close_range, first, ~0U, 0) == 0) return;
  for (long fd = first, end = sysconf(_SC_OPEN_MAX); fd < end; fd++) close(fd);
}

static inline int is_own_user_namespace(int fd) {
  struct stat ours, theirs;
  return stat("/proc/self/ns/user", &ours) == 0 && fstat(fd, &theirs) == 0 && ours.st_ino == theirs.st_ino;
}

// Joining the user namespace that one is in already is an error, which means that there is nothing to do.
static inline int join_namespace(int fd) {
  if (setns(fd, 0) == 0) return 0;
  int error = errno;
  if (is_own_user_namespace(fd)) return 0;
  return errno = error, -1;
}
