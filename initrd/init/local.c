// Makes /usr/local and /opt writable. Each is an overlay: the root's own folder of that name, over the packages' files.
#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

// It must be on the file system of the folders, which /var need not be.
#define WORK "/ropkg/overlay"
#define STAGE "/run/ropkg-overlay"
// With any of these on, the packages' side must never change, and a folder made here would hide a later one of theirs.
#define PLAIN "index=off,metacopy=off,redirect_dir=off,xino=off"

// On earlier disks /opt is a link to the packages' folder. The link stays, for the generations that count on it.
static bool is_linked(const char *folder) {
  char target[64] = "";
  return readlink(folder, target, sizeof target - 1) > 0 && !strcmp(target, "ro/.system/opt");
}

// `root` and `packages` lead to the root file system and to SYSTEM, with nothing mounted on their folders.
static int overlay(const char *folder, const char *root, const char *packages, const char *target) {
  char own[128], work[128], options[512];
  if (is_linked(folder)) mkdir("/var/local", 0755);
  snprintf(own, sizeof own, "%s%s%s", root, is_linked(folder) ? "/var/local" : "", folder);
  snprintf(work, sizeof work, "%s" WORK, root);
  mkdir(own, 0755);
  mkdir(work, 0700);
  if (!mkdtemp(strcat(work, "/XXXXXX"))) return -1;
  snprintf(options, sizeof options, "lowerdir=%s%s,upperdir=%s,workdir=%s," PLAIN, packages, folder, own, work);
  return mount("overlay", target, "overlay", MS_NODEV, options);
}

// The machine is of use without an overlay, so a failure only leaves the packages' files alone in view.
static bool overlay_in_place(const char *folder) {
  if (overlay(folder, "", SYSTEM, folder) == 0) return true;
  say("cannot make %s writable: %m", folder);
  return false;
}

int mount_local_folders(void) {
  remove_tree(WORK);
  if (!overlay_in_place("/opt")) mount(SYSTEM "/opt", "/opt", NULL, MS_BIND, NULL);
  return overlay_in_place("/usr/local") ? open("/usr/local", O_PATH | O_CLOEXEC) : -1;
}

void lift_usr_local(int mounted) {
  char path[32];
  if (mounted < 0) return;
  snprintf(path, sizeof path, "/proc/self/fd/%d", mounted);
  if (mount(path, "/usr/local", NULL, MS_MOVE, NULL) < 0) say("cannot make /usr/local writable: %m");
  close(mounted);
}

static int bind_privately(const char *from, const char *to, unsigned long flags) {
  return mount(from, to, NULL, MS_BIND | flags, NULL) < 0 ? -1 : mount(NULL, to, NULL, MS_PRIVATE | MS_REC, NULL);
}

// Gives the new overlay what the administrator has mounted inside the old one.
static int copy_mounts(const char *place, const char *to) {
  char path[2 * PATH_MAX];
  int result = 0;
  FILE *table = setmntent("/proc/mounts", "re");
  for (struct mntent *each; table && result == 0 && (each = getmntent(table));) {
    const char *below = after(each->mnt_dir, place);
    struct stat old, new;
    if (!below || *below != '/') continue;
    snprintf(path, sizeof path, "%s%s", to, below);
    // It may have come with the one above it, or its folder may have gone with a package.
    if (stat(each->mnt_dir, &old) == 0 && stat(path, &new) == 0 && (old.st_dev != new.st_dev || old.st_ino != new.st_ino))
      result = bind_privately(each->mnt_dir, path, MS_REC);
  }
  if (table) endmntent(table);
  return result;
}

static int swap(const char *folder) {
  char place[PATH_MAX];
  if (mount(NULL, STAGE, NULL, MS_PRIVATE, NULL) < 0 || !realpath(folder, place)) return -1;
  if (mkdir(STAGE "/root", 0700) < 0 || mkdir(STAGE "/packages", 0700) < 0 || mkdir(STAGE "/new", 0700) < 0) return -1;
  if (bind_privately("/", STAGE "/root", 0) < 0 || bind_privately(SYSTEM, STAGE "/packages", 0) < 0) return -1;
  if (overlay(folder, STAGE "/root", STAGE "/packages", STAGE "/new") < 0 || copy_mounts(place, STAGE "/new") < 0) return -1;
  return umount2(place, MNT_DETACH) < 0 ? -1 : mount(STAGE "/new", place, NULL, MS_MOVE, NULL);
}

bool renew_overlay(const char *folder) {
  if (strcmp(folder, "/opt") && strcmp(folder, "/usr/local")) {
    say("only /opt and /usr/local are overlays, not %s", folder);
    return false;
  }
  mkdir(STAGE, 0700);
  bool is_done = mount("tmpfs", STAGE, "tmpfs", 0, "mode=700") == 0 && swap(folder) == 0;
  if (!is_done) say("cannot mount %s anew: %m", folder);
  umount2(STAGE, MNT_DETACH);
  rmdir(STAGE);
  return is_done;
}
