// Opens LUKS volumes with cryptsetup, and LVM's with lvm.
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include "init.h"

#define CRYPTSETUP "/usr/sbin/cryptsetup"
#define LVM "/usr/sbin/lvm"
enum { WRONG_PASSPHRASE = 2 };

// As for dracut, the UUID may start with "luks-", and its beginning is enough.
static bool names(const char *given, const char *uuid) {
  if (!strncmp(given, "luks-", 5)) given += 5;
  size_t length = strcspn(given, "=");
  return length > 0 && !strncasecmp(given, uuid, length);
}

// With no volume named, `may_guess` says that the root has not shown up by itself.
static bool find_mapped_name(const struct volume *volume, bool may_guess, char *out, size_t room) {
  const char *given;
  for (int nth = 0; (given = nth_parameter("rd.luks.name", nth)); nth++)
    if (names(given, volume->uuid) && strchr(given, '=')) return snprintf(out, room, "%s", strchr(given, '=') + 1);
  snprintf(out, room, "luks-%s", volume->uuid);
  for (int nth = 0; (given = nth_parameter("rd.luks.uuid", nth)); nth++)
    if (names(given, volume->uuid)) return !may_guess;
  return may_guess && !parameter("rd.luks.uuid") && !parameter("rd.luks.name");
}

static bool ask(const char *device, char *out, size_t room) {
  struct termios usual, silent;
  tcgetattr(0, &usual);
  silent = usual;
  silent.c_lflag = (silent.c_lflag & ~ECHO) | ECHONL;
  tcsetattr(0, TCSAFLUSH, &silent);
  dprintf(2, "Passphrase for %s: ", device);
  // The keyboard may be plugged in, or be found, only now.
  while (!follow_devices(-1, 0)) continue;
  ssize_t length = read(0, out, room - 1);
  tcsetattr(0, TCSANOW, &usual);
  out[length > 0 ? length - (out[length - 1] == '\n') : 0] = 0;
  return length > 0;
}

static char passphrase[4096];

void forget_passphrase(void) { explicit_bzero(passphrase, sizeof passphrase); }

static int try_passphrase(char *device, char *name) {
  // A volume whose key went through the kernel's keyring cannot be resized without the passphrase.
  char *key_place = strcmp(parameter("rd.luks.growable") ?: "0", "0") ? "--disable-keyring" : NULL;
  if (!*passphrase) return WRONG_PASSPHRASE;
  load_modules("dm_crypt");
  // A volume keeps the cipher that it was opened with, so the processor's own must be there by now.
  await_drivers();
  return run(passphrase, (char *[]){CRYPTSETUP, "open", "--key-file=-", device, name, key_place, NULL});
}

static void unlock(char *device, char *name) {
  int status = try_passphrase(device, name);
  while (status == WRONG_PASSPHRASE && ask(device, passphrase, sizeof passphrase)) {
    status = try_passphrase(device, name);
    if (status == WRONG_PASSPHRASE) say("wrong passphrase; try again");
  }
  if (status != 0 && status != WRONG_PASSPHRASE) say("cannot unlock %s: cryptsetup ended with status %d", device, status);
  if (status != 0) forget_passphrase();
}

static bool has_tool(const char *tool, const char *device, const char *flag) {
  if (access(tool, X_OK) == 0) return true;
  say("cannot open %s: this initrd was made without %s", device, flag);
  return false;
}

void open_container(const struct volume *volume, bool may_guess) {
  char device[128], name[256], mapped[300];
  device_path(device, sizeof device, volume->name);
  if (!strcmp(volume->type, "crypto_LUKS") && find_mapped_name(volume, may_guess, name, sizeof name)) {
    snprintf(mapped, sizeof mapped, "/dev/mapper/%s", name);
    mkdir("/run/cryptsetup", 0700);
    if (access(mapped, F_OK) != 0 && has_tool(CRYPTSETUP, device, "--luks")) unlock(device, name);
  } else if (!strcmp(volume->type, "LVM2_member") && !may_guess && has_tool(LVM, device, "--lvm")) {
    load_modules("dm_mod");
    run("", (char *[]){LVM, "vgchange", "--activate", "y", "--sysinit", "--noudevsync", "--quiet", NULL});
  }
}
