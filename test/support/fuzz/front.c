// Feeds packets to the front's receive_message and follow_plan. No step acts: what would is replaced by a stub.
// Each case on stdin is what one front gets, and gives one line on stdout. front.ts writes the cases.
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static jmp_buf ended;
static char outcome[256];

// Reads a text to its end, so that the sanitizer sees it. One that starts with `!` makes its call fail.
static int use(const char *text) { return strlen(text) > 0 && *text != '!' ? 0 : (errno = ENOENT, -1); }

static int stub_exec(const char *file, char **words) {
  if (use(file) < 0) return -1;
  int count = 0;
  while (words[count]) use(words[count++]);
  snprintf(outcome, sizeof outcome, "exec %d", count);
  longjmp(ended, 1);
}

static _Noreturn void stub_exit(int status) {
  snprintf(outcome, sizeof outcome, "exit %d", status);
  longjmp(ended, 1);
}

static int stub_stat(const char *path, struct stat *status) { return *status = (struct stat){.st_ino = strlen(path)}, use(path); }
static int stub_descriptor(int fd) { return assert(fcntl(fd, F_GETFD) >= 0), 0; }

// Like the real one, it fills the buffer and adds no zero.
static ssize_t stub_readlink(const char *path, char *target, size_t size) { return use(path) < 0 ? -1 : (memset(target, 'x', size), (ssize_t)size); }

#define execvp stub_exec
#define execv stub_exec
#define unshare(flags) (errno = EPERM, -1)
#define exit stub_exit
#define mount(source, target, type, flags, data) use(target)
#define setns(fd, type) stub_descriptor(fd)
#define chdir use
#define fchdir stub_descriptor
#define stat(path, status) stub_stat(path, status)
#define readlink stub_readlink
#define fprintf(stream, ...) snprintf(outcome, sizeof outcome, __VA_ARGS__)
#include "../../../sandbox/front/exec.c"
#include "../../../sandbox/front/follow.c"

// The steps free nothing, since a program takes the front's place after them.
const char *__asan_default_options(void) { return "detect_leaks=0"; }

void start_companion(char **argv) { (void)argv; }
void run_outside(const char *path, char **argv, const char *cwd, bool needs_terminal) { (void)argv, (void)needs_terminal, use(path), use(cwd); }
_Noreturn void cannot_run(const char *name, const char *if_missing) { use(name), use(if_missing), stub_exit(127); }

int stat_on_host(const char *path, struct stat *status) { return stub_stat(path, status); }

_Noreturn void fail(const char *action, const char *object) {
  use(action), use(object);
  snprintf(outcome, sizeof outcome, "failed %s", strerrorname_np(errno));
  longjmp(ended, 1);
}

enum { MAX_SENT_FDS = 32, SECONDS_PER_CASE = 20, MAX_GROWTH_KIB = 1024 * 1024 };
// SOUND leaves it to send_message. The others are a raw packet: alone, or with the rest of its bytes in a last descriptor.
enum { SOUND, RAW, WITH_FILE, WITH_HUGE_FILE };

struct packet {
  uint32_t form, fd_count, length;
};

static int sockets[2], spare;

static void send_raw(struct packet packet, char *bytes) {
  int fds[MAX_SENT_FDS + 1], count = 0, file = -1;
  while (count < (int)packet.fd_count) fds[count++] = spare;
  if (packet.form != RAW && packet.length > 0) {
    fds[count++] = file = memfd_create("case", 0);
    assert(write(file, bytes + 1, packet.length - 1) == packet.length - 1);
    if (packet.form == WITH_HUGE_FILE) assert(ftruncate(file, 1L << 40) == 0);
    packet.length = 1;
  }
  union {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof fds)];
  } control = {.header = {.cmsg_len = CMSG_LEN(count * sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS}};
  memcpy(CMSG_DATA(&control.header), fds, count * sizeof(int));
  struct iovec part = {bytes, packet.length};
  struct msghdr header = {.msg_iov = &part, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = count ? CMSG_SPACE(count * sizeof(int)) : 0};
  assert(sendmsg(sockets[0], &header, 0) == packet.length);
  if (file >= 0) close(file);
}

static void take_packet(struct packet packet, char *bytes, struct call *given) {
  static struct message message;
  // A plan that is given up may have changed the words, which then lie in its message.
  static struct call copy, *caller = &copy;
  static char *words[4];
  copy = *given;
  copy.argv = memcpy(words, given->argv, sizeof words);
  if (packet.form == SOUND) {
    message = (struct message){.bytes = bytes, .length = packet.length};
    while (message.fd_count < (int)packet.fd_count) message.fds[message.fd_count++] = spare;
    assert(send_message(sockets[0], message) == 0);
  } else send_raw(packet, bytes);
  if (receive_message(sockets[1], &message) < 0) {
    assert(packet.form != SOUND);
    snprintf(outcome, sizeof outcome, "refused %s", strerrorname_np(errno));
    return;
  }
  assert(message.fd_count <= MAX_FDS && message.bytes[message.length] == 0);
  if (packet.form == SOUND) assert(message.fd_count == (int)packet.fd_count && message.length == packet.length && !memcmp(message.bytes, bytes, packet.length));
  if (setjmp(ended)) drop_message(&message);
  else follow_plan(caller, &message), strcpy(outcome, "returned");
}

static uint64_t open_descriptors(void) {
  uint64_t set = 0;
  for (int fd = 0; fd < 64; fd++) set |= (uint64_t)(fcntl(fd, F_GETFD) >= 0) << fd;
  return set;
}

int main(void) {
  static struct call caller = {.cwd = "/cwd", .launcher = "/launcher"};
  struct {
    uint32_t is_shim, packet_count;
  } next;
  assert(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, sockets) == 0);
  caller.cwd_fd = spare = open("/dev/null", O_RDONLY);
  uint64_t descriptors = open_descriptors();
  struct rusage before, usage;
  assert(getrusage(RUSAGE_SELF, &before) == 0);
  while (fread(&next, sizeof next, 1, stdin) == 1) {
    alarm(SECONDS_PER_CASE);
    // What a new process starts with.
    has_begun = false, own_count = 0, *outcome = 0;
    memset(own_words, 0, sizeof own_words);
    clearenv();
    char *words[] = {"ropkg", "run", "command", NULL};
    caller.argc = 3, caller.argv = words;
    caller.started = "/started", caller.link = next.is_shim ? NULL : "link";
    caller.command = next.is_shim ? "command" : NULL;
    while (next.packet_count-- > 0) {
      struct packet packet;
      assert(fread(&packet, sizeof packet, 1, stdin) == 1 && packet.fd_count <= MAX_SENT_FDS);
      char *bytes = malloc(packet.length);
      assert(fread(bytes, 1, packet.length, stdin) == packet.length);
      // The front asks again after a plan that it could not use.
      if (!*outcome || !strncmp(outcome, "re", 2)) take_packet(packet, bytes, &caller);
      free(bytes);
    }
    assert(open_descriptors() == descriptors);
    // The sanitizer's own limit would open files from another thread, and so upset the check above.
    assert(getrusage(RUSAGE_SELF, &usage) == 0 && usage.ru_maxrss - before.ru_maxrss < MAX_GROWTH_KIB);
    puts(outcome), fflush(stdout);
  }
  return 0;
}
