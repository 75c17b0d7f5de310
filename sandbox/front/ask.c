// Gets a plan: from the daemon if that has one ready, else from a planner, which is ropkg's TypeScript in a child.
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "front.h"

// Words that no plan depends on are not sent, since a command line can have megabytes.
enum { MAX_ARGUMENTS = 256, MAX_WORD = 4096 };
enum { SPINS = 1000 };
// In milliseconds: until a silent daemon is sent SIGCONT, until it is then given up, and for another front's planner.
enum { NUDGE = 200, PATIENCE = 900, PLANNER_PATIENCE = 1500 };

// Set where a daemon took the request and never answered.
static bool is_daemon_silent;

static void add_word(FILE *out, const char *word) { fwrite(word, 1, strnlen(word, MAX_WORD), out), fputc(0, out); }

static void add_identity(FILE *out, const char *path) {
  struct stat status;
  if (*path && stat(path, &status) == 0) fprintf(out, "%ju.%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
  fputc(0, out);
}

// sandbox/daemon/request.ts reads it.
static struct message describe(const struct call *call) {
  struct message request = {0};
  FILE *out = open_memstream(&request.bytes, &request.length);
  if (!out) fail("describe", "the call");
  int count = call->command ? 0 : call->argc - 1 < MAX_ARGUMENTS ? call->argc - 1 : MAX_ARGUMENTS;
  add_word(out, "plan");
  add_identity(out, "/proc/self/ns/mnt");
  add_identity(out, call->shims);
  add_word(out, call->cwd);
  fprintf(out, "%d%c", count, 0);
  for (int i = 1; i <= count; i++) add_word(out, call->argv[i]);
  for (char **each = environ; *each; each++) add_word(out, *each);
  if (fclose(out) != 0) fail("describe", "the call");
  return request;
}

// sandbox/daemon/address.ts makes the same name. Its last part differs between any two builds of ropkg.
static bool name_daemon(const char *root, char *name, size_t size) {
  char path[PATH_MAX + 32];
  struct stat folder, build;
  if (!strcmp(getenv("ROPKG_DAEMON") ?: "", "0")) return false;
  snprintf(path, sizeof path, "%s/dist/modules.pack", home);
  if (stat_on_host(root, &folder) < 0 || stat_on_host(path, &build) < 0) return false;
  snprintf(name, size, "ropkg/%x.%x/%jx.%jx/%jx.%jx", geteuid(), getegid(), (uintmax_t)folder.st_dev, (uintmax_t)folder.st_ino, (uintmax_t)build.st_ino,
           (uintmax_t)build.st_ctim.tv_sec * 1000000000 + build.st_ctim.tv_nsec);
  return true;
}

bool answers_within(int socket, int milliseconds) { return poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, milliseconds) > 0; }

// A warm daemon answers sooner than a processor that has gone to sleep wakes up.
static bool answers_at_once(int socket) {
  for (int i = 0; i < SPINS; i++, sched_yield())
    if (answers_within(socket, 0)) return true;
  return false;
}

// Any user can take a name, so only a peer who is this user is told anything.
int connect_to_own(const char *name, struct ucred *peer) {
  int socket = connect_to_name(name);
  return socket < 0 || (peer_of(socket, peer) == 0 && peer->uid == geteuid()) ? socket : close_keeping_errno(socket);
}

int connect_to_daemon(const char *root) {
  char name[sizeof(struct sockaddr_un)];
  return name_daemon(root, name, sizeof name) ? connect_to_own(name, &(struct ucred){0}) : -1;
}

// Returns only if that led to no command.
static void try_daemon(struct call *call, const char *name, struct message request) {
  struct ucred peer;
  struct message plan;
  int socket = connect_to_own(name, &peer);
  if (socket < 0) return;
  bool is_sent = send_message(socket, request) == 0;
  // A shim's plan will ask an ordinary user for one, and this process would only wait meanwhile.
  if (is_sent && call->command && geteuid() != 0) start_companion(call->shown_argv);
  if (is_sent && !answers_at_once(socket) && !answers_within(socket, NUDGE)) {
    if (peer.pid > 0) kill(peer.pid, SIGCONT);
    is_daemon_silent = !answers_within(socket, PATIENCE);
  }
  int result = receive_message(socket, &plan);
  close(socket);
  if (result == 0) follow_plan(call, &plan);
}

// Calls that come at once mostly need the same plan, so one makes it while the others wait. Returns what marks that one.
static int take_turn(struct call *call, const char *name, struct message request) {
  char mark[sizeof(struct sockaddr_un)];
  struct ucred peer;
  snprintf(mark, sizeof mark, "%.96s+", name);
  int turn = listen_on_name(mark), socket = turn < 0 ? connect_to_own(mark, &peer) : -1;
  if (socket >= 0) answers_within(socket, PLANNER_PATIENCE), close(socket);
  if (turn < 0) try_daemon(call, name, request);
  return turn;
}

static _Noreturn void become_planner(const struct call *call, int socket, pid_t front) {
  char setting[32];
  if (prctl(PR_SET_PDEATHSIG, SIGTERM) < 0 || getppid() != front) _exit(1);
  snprintf(setting, sizeof setting, "%d%s", fcntl(socket, F_DUPFD, 3), is_daemon_silent ? " silent" : "");
  setenv("ROPKG_FRONT", setting, 1);
  become_node(call->command ? (char *[]){"--shim", (char *)call->shims, (char *)call->command, NULL} : call->argv + 1, call->cwd);
}

// A planner that ends with no plan has said why, and its end is this process's.
static struct message ask_planner(const struct call *call, struct message request) {
  int sockets[2], status = 0;
  struct message plan;
  struct sigaction callers;
  pid_t front = getpid();
  // With SIGCHLD ignored, the status would be lost.
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &callers);
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, sockets) < 0) fail("create", "a socket");
  request.fds[request.fd_count++] = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC);
  if (send_message(sockets[0], request) < 0) fail("start", "ropkg");
  pid_t planner = fork();
  if (planner < 0) fail("start", "ropkg");
  if (planner == 0) become_planner(call, sockets[1], front);
  close(sockets[1]);
  int result = receive_message(sockets[0], &plan);
  // It has nothing left to do, and Node takes longer to end in good order than a command takes to start.
  if (result == 0) kill(planner, SIGKILL);
  while (waitpid(planner, &status, 0) < 0 && errno == EINTR) continue;
  if (result < 0 && WIFSIGNALED(status)) raise(WTERMSIG(status));
  if (result < 0) exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
  sigaction(SIGCHLD, &callers, NULL);
  return plan;
}

_Noreturn void run_command(struct call *call, const char *root) {
  char name[sizeof(struct sockaddr_un)];
  struct message request = describe(call);
  int turn = -1;
  if (name_daemon(root, name, sizeof name)) {
    try_daemon(call, name, request);
    if (!is_daemon_silent) turn = take_turn(call, name, request);
  }
  call->argv = hide_passwords(call->argv);
  struct message plan = ask_planner(call, request);
  if (turn >= 0) close(turn);
  follow_plan(call, &plan);
  fail("enter", "the packages' namespace");
}
