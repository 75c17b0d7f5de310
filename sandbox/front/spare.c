// Has a verb carried out by the daemon's spare process, in which Node has started already. See sandbox/daemon/spare.ts.
#include "front.h"

// In milliseconds, for the spare to say that it takes the call.
enum { PATIENCE = 500 };

// Unlike a request for a plan, it has every word whole. cmd/spare.ts reads it.
static struct message describe_whole(const struct call *call) {
  struct message request = {.fds = {call->cwd_fd, open("/proc/self", O_PATH | O_CLOEXEC)}, .fd_count = 2};
  FILE *out = open_memstream(&request.bytes, &request.length);
  if (!out) fail("describe", "the call");
  fprintf(out, "call%c%d%c", 0, call->argc - 1, 0);
  for (int i = 1; i < call->argc; i++) fwrite(call->argv[i], 1, strlen(call->argv[i]) + 1, out);
  for (char **each = environ; *each; each++) fwrite(*each, 1, strlen(*each) + 1, out);
  if (fclose(out) != 0) fail("describe", "the call");
  return request;
}

static bool receives(int socket, int milliseconds, struct message *reply) {
  return answers_within(socket, milliseconds) && receive_message(socket, reply) == 0 && reply->length > 0;
}

void try_spare(struct call *call, const char *root) {
  struct message reply;
  int socket = in_view || call->cwd_fd <= 2 ? -1 : connect_to_daemon(root);
  if (socket < 0) return;
  // The spare does nothing until it is told to go, so a call that is given up here is never carried out twice. Nor does
  // it have the caller's streams till then.
  if (send_message(socket, describe_whole(call)) < 0 || !receives(socket, PATIENCE, &reply) ||
      send_message(socket, (struct message){.bytes = "go", .length = 3, .fds = {0, 1, 2}, .fd_count = 3}) < 0) {
    close(socket);
    return;
  }
  hide_passwords(call->argv);
  if (receives(socket, -1, &reply)) exit(atoi(reply.bytes));
  fputs("error: the process that did this command's work was killed\n  hint: run the command again.\n", stderr);
  exit(1);
}
