// Loads the drivers of the devices that are there, and of those that appear. Each is loaded by a process of its own, so
// that a slow controller holds up neither the other disks nor the prompt for a passphrase.
#include <dirent.h>
#include <linux/netlink.h>
#include <poll.h>
#include <search.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

static int uevents = -1;

static bool is_new(const char *text) {
  static void *seen;
  int (*compare)(const void *, const void *) = (int (*)(const void *, const void *))strcmp;
  return !tfind(text, &seen, compare) && tsearch(strdup(text), &seen, compare);
}

static void start_driver(const char *alias, const char *device) {
  if (*alias && is_new(alias)) start_modules(alias, device);
}

// Each device is in the folder of its bus, and that is far less to walk than /sys/devices.
static void visit_bus(const char *bus) {
  char path[300], device[600], alias[2048];
  snprintf(path, sizeof path, "/sys/bus/%s/devices", bus);
  DIR *folder = opendir(path);
  for (struct dirent *entry; folder && (entry = readdir(folder));) {
    snprintf(device, sizeof device, "%s/%s", path, entry->d_name);
    if (*entry->d_name != '.') start_driver(read_line(alias, sizeof alias, "%s/modalias", device), device);
  }
  if (folder) closedir(folder);
}

void start_drivers(void) {
  int room = 16 << 20;
  struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = 1};
  uevents = socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_KOBJECT_UEVENT);
  setsockopt(uevents, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof room);
  if (bind(uevents, (struct sockaddr *)&address, sizeof address) < 0) say("cannot listen for new devices: %m");
  // Most disks are behind this one.
  visit_bus("pci");
  DIR *folder = opendir("/sys/bus");
  for (struct dirent *entry; folder && (entry = readdir(folder));)
    if (*entry->d_name != '.' && strcmp(entry->d_name, "pci")) visit_bus(entry->d_name);
  if (folder) closedir(folder);
}

bool follow_devices(int milliseconds, int input) {
  char event[8192], device[PATH_MAX];
  struct pollfd watched[] = {{.fd = uevents, .events = POLLIN}, {.fd = input, .events = POLLIN}};
  poll(watched, 2, milliseconds);
  for (ssize_t length; (length = recv(uevents, event, sizeof event - 1, 0)) > 0;) {
    event[length] = 0;
    // It starts with ACTION@PATH.
    snprintf(device, sizeof device, "/sys%.4000s", strchrnul(event, '/'));
    for (char *field = event; field < event + length; field += strlen(field) + 1) start_driver(after(field, "MODALIAS=") ?: "", device);
  }
  return watched[1].revents;
}

// What a rescue shell has left running is in another process group, and does not count.
bool is_loading_drivers(void) {
  pid_t ended;
  while ((ended = waitpid(0, NULL, WNOHANG)) > 0) continue;
  return ended == 0;
}

void await_drivers(void) {
  while (waitpid(0, NULL, 0) > 0) continue;
}
