// The supervisor: stays as the parent of a daemon, holds what the daemon gives it, and starts the daemon again if it
// dies while something is held. One of those things is /dev/fuse, so the mount lives on and programs only wait.
// base/process/supervisor.ts is the other end, and lists the messages.
#include <poll.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <time.h>

#include "../native/steps.h"
#include "front.h"

// A daemon is given up on after this many deaths in a row. It counts for less if someone killed it, and the count starts
// again when one was killed while it served, or has served for some seconds.
enum { MAX_CRASHES = 5, KILLS_PER_CRASH = 10, STEADY_SECONDS = 10 };

static struct message *kept;
static int kept_count, control = -1;
// The second is the last one whose daemon has served.
static char program[PATH_MAX + 32], proven[sizeof program];
static pid_t daemon_pid;
static time_t ready_since;
static bool is_stopping, is_leaving;
static sigset_t callers_mask;

static const char *name_of(const struct message *message) { return message->bytes + sizeof "keep"; }

static void drop(const char *name) {
  for (int i = kept_count; i-- > 0;) {
    if (name && strcmp(name_of(&kept[i]), name)) continue;
    drop_message(&kept[i]);
    kept[i] = kept[--kept_count];
  }
}

// Whoever started this process gets it back, and a copy goes on with no terminal and no output.
static void go_to_background(void) {
  if (fork() > 0) _exit(0);
  int null = open("/dev/null", O_RDWR | O_CLOEXEC);
  for (int fd = 0; fd < 3; fd++) dup2(null, fd);
  setsid();
}

static void obey(struct message message) {
  struct cursor cursor = {.at = message.bytes, .end = message.bytes + message.length};
  const char *order = next_word(&cursor) ?: "", *argument = next_word(&cursor);
  if (!strcmp(order, "keep") && argument) {
    drop(argument);
    if (!(kept = realloc(kept, (kept_count + 1) * sizeof *kept))) fail("keep", "the daemon's state");
    kept[kept_count++] = message;
    return;
  }
  if (!strcmp(order, "drop")) drop(argument);
  else if (!strcmp(order, "variable") && argument) setenv(argument, next_word(&cursor) ?: "", 1);
  else if (!strcmp(order, "ready")) ready_since = time(NULL), strcpy(proven, program);
  else if (!strcmp(order, "done?")) send_message(control, (struct message){0});
  else if (!strcmp(order, "background")) go_to_background();
  else if (!strcmp(order, "restart") && argument) snprintf(program, sizeof program, "%s", argument), is_leaving = true;
  drop_message(&message);
}

static void start_daemon(char **argv, bool is_first) {
  int sockets[2];
  char number[16];
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, sockets) < 0 || (daemon_pid = fork()) < 0) fail("start", "the daemon");
  if (daemon_pid == 0) {
    snprintf(number, sizeof number, "%d", fcntl(sockets[1], F_DUPFD, 4));
    setenv("ROPKG_SUPERVISOR", number, 1);
    sigprocmask(SIG_SETMASK, &callers_mask, NULL);
    execv(program, argv);
    fail("run", program);
  }
  close(sockets[1]);
  control = sockets[0], ready_since = 0, is_leaving = false;
  // A daemon that serves /usr must not wait for /usr as it starts, so the later ones get the mounts as they were before.
  if (is_first && !strcmp(argv[1], "--serve-system") && unshare_mounts(0) < 0) fail("create", "a namespace");
  // The first daemon has its socket now, and gives it back if it is to be held.
  if (is_first && !strcmp(argv[1], "--serve-views")) close(3);
  for (int i = 0; i < kept_count; i++) send_message(control, kept[i]);
  send_message(control, (struct message){.bytes = is_stopping ? "stop" : "go", .length = is_stopping ? sizeof "stop" : sizeof "go"});
}

// Returns its status. In the background it is no child any more, and counts as killed.
static int wait_for_daemon(int signals) {
  for (struct message message;;) {
    struct pollfd watched[] = {{.fd = control, .events = POLLIN}, {.fd = signals, .events = POLLIN}};
    struct signalfd_siginfo signal;
    if (poll(watched, 2, -1) < 0) continue;
    if (watched[1].revents && read(signals, &signal, sizeof signal) > 0) is_stopping = true, kill(daemon_pid, signal.ssi_signo);
    if (!watched[0].revents) continue;
    if (receive_message(control, &message) == 0) obey(message);
    else if (errno == EPIPE) break;
  }
  int status = SIGKILL;
  close(control);
  while (waitpid(daemon_pid, &status, 0) < 0 && errno == EINTR) continue;
  return status;
}

_Noreturn void supervise(char **argv) {
  sigset_t passed_on, blocked;
  argv = hide_passwords(argv);
  sigemptyset(&passed_on);
  sigaddset(&passed_on, SIGTERM), sigaddset(&passed_on, SIGINT), sigaddset(&passed_on, SIGHUP);
  blocked = passed_on;
  // A log that cannot be written must not end the mount.
  sigaddset(&blocked, SIGPIPE), sigaddset(&blocked, SIGXFSZ);
  sigprocmask(SIG_BLOCK, &blocked, &callers_mask);
  signal(SIGCHLD, SIG_DFL);
  int signals = signalfd(-1, &passed_on, SFD_CLOEXEC), trouble = 0;
  snprintf(program, sizeof program, "%s%s/ropkg", in_view ? HOST : "", native);
  for (bool is_first = true;; is_first = false) {
    start_daemon(argv, is_first);
    int status = wait_for_daemon(signals);
    if (kept_count == 0) exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
    if (is_leaving) continue;
    if (*proven && strcmp(program, proven)) {
      fprintf(stderr, "warning: the daemon of %s did not start; returning to the earlier one\n", program);
      strcpy(program, proven);
      continue;
    }
    bool was_killed = WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL;
    if (ready_since && (was_killed || time(NULL) - ready_since >= STEADY_SECONDS)) trouble = 0;
    trouble += was_killed ? 1 : KILLS_PER_CRASH;
    bool gives_up = trouble >= MAX_CRASHES * KILLS_PER_CRASH;
    fprintf(stderr, "%s: the daemon %s %d; %s\n", gives_up ? "error" : "warning", WIFEXITED(status) ? "ended with status" : "was ended by signal",
            WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status), gives_up ? "it keeps failing, so its mount is given up" : "starting it again");
    if (gives_up) exit(1);
    if (!was_killed) usleep((trouble - KILLS_PER_CRASH) * 10000);
  }
}
