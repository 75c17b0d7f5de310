// /init: finds the root file system, mounts it, and hands over to it.
#pragma once
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

// util.c
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));
// What follows the prefix, or NULL if the text starts otherwise.
const char *after(const char *text, const char *prefix);
// The whole file with a NUL after it, or NULL. The caller frees it.
char *read_file(const char *path, size_t *length);
// The first line of a file whose path is formatted; empty if there is none.
char *read_line(char *out, size_t room, const char *format, ...) __attribute__((format(printf, 3, 4)));
// Runs a program with `input` on its standard input, and returns its exit status.
int run(const char *input, char *const argv[]);
double now(void);

// cmdline.c
void read_cmdline(void);
// Ends with NULL.
const char *const *all_words(void);
// The value of the nth such parameter, "" if it has none, or NULL.
const char *nth_parameter(const char *name, int nth);
// The value of the last one.
const char *parameter(const char *name);
// For a parameter that takes a list and may be repeated: where its nth item starts, or NULL. A comma ends an item.
const char *nth_item(const char *name, int nth);
bool wants_writable_root(void);
bool has_shell(void);

// modules.c
// Loads the modules that have this name or alias, with what they need. False if there is none.
bool load_modules(const char *alias);
// The same in a child process, which it does not wait for. `device` is the folder in /sys of one that asks, or NULL.
void start_modules(const char *alias, const char *device);
// Those that a parameter lists.
void load_listed_modules(const char *list);
// Tells the booted system's modprobe of rd.driver.blacklist.
void pass_on_blacklist(void);

// devices.c
void start_drivers(void);
// Waits until a device appears, for at most this time, and starts its driver. Ends early, with true, if `input` can be read.
bool follow_devices(int milliseconds, int input);
bool is_loading_drivers(void);
void await_drivers(void);

// identify.c
struct volume {
  char name[64], type[24], uuid[40], label[257], partuuid[40], partlabel[145];
  // Of an ext file system, in bytes; otherwise 0.
  uint64_t size;
};
uint64_t little(const unsigned char *bytes, int count);
// GPT stores the first three groups little-endian.
void format_uuid(char *out, const unsigned char *bytes, bool is_gpt);
void from_utf16(char *out, size_t room, const unsigned char *in, int units);
// The type of a member of an array, with the place of its mark; or NULL.
const char *find_raid(int fd, off_t *place);
// Sets the type, the UUID and the label, if it knows the format. False if nothing can be read.
bool identify(int fd, struct volume *out);

// probe.c. `name` is the kernel's, such as vda2.
// In /dev, a ! in the name is a /.
void device_path(char *out, size_t room, const char *name);
// Finds the whole disk's folder in /sys/devices. Returns the partition's number, or 0 for the disk itself.
unsigned find_disk(const char *name, char disk[PATH_MAX]);
// False if it cannot be read yet.
bool probe(const char *name, struct volume *out);

// links.c
enum { MAX_NAMES = 16 };
struct links {
  int count;
  char paths[MAX_NAMES][288];
};
void find_links(const char *name, struct links *out);

// unlock.c
// Opens a LUKS volume if the command line asks for it, or activates LVM's volumes.
void open_container(const struct volume *volume, bool may_guess);
// Until then, each volume is first tried with the passphrase that opened the last.
void forget_passphrase(void);

// mapped.c
void hand_over_mapped_volumes(void);

// console.c
void set_up_console(void);

// check.c
// False if it has errors that keep it from being mounted.
bool check_file_system(const char *device, const char *type);

// flags.c
// Leaves the file system's own options in `data`.
unsigned long root_flags(char *data, size_t room);

// root.c
// Waits for the root and mounts it at `target`. With NULL, it has said what it sought and what it saw.
const struct volume *mount_root(const char *target);
// Mounts below the root what each ropkg.mount=FOLDER=DEVICE names.
bool mount_others(const char *root);

// room.c
void note_if_full(const struct volume *root);

// switch.c
// Other file systems below it are left alone.
void remove_tree(const char *path);
void switch_root(const char *target);

// system.c
// The current generation, as an ordinary system would have it.
#define SYSTEM "/ro/.system"
// Before the switch, for a system that `ropkg pack` made: takes what it will need from the initrd.
void prepare_store(const struct volume *root);
// On such a system: starts the daemon and mounts /usr. True on other systems too.
bool start_store(void);

// local.c
// The root's own /usr/local can be reached only before /usr is mounted. So the first returns that mount, and the second
// moves it into the new /usr.
int mount_local_folders(void);
void lift_usr_local(int mounted);
// On the running system, after the packages' files in the folder have changed. Programs keep the files that they have open.
bool renew_overlay(const char *folder);

// shutdown.c
void prepare_shutdown(void);
// For a boot that gives up after the switch.
void close_root(void);
// `verb` is systemd's: reboot, poweroff, halt or kexec.
_Noreturn void shut_down(const char *verb);
