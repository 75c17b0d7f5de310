// Long work on a thread of its own. Node's pool has four threads however many cores there are, and reads wait for them.
#pragma once
#include <pthread.h>

#include "../../base/native/napi.h"

struct thread_job {
  struct job job;
  napi_threadsafe_function finish;
};

static inline void thread_finish(napi_env env, napi_value function, void *context, void *data) {
  (void)function, (void)context;
  struct job *job = data;
  if (env) {
    napi_resolve_deferred(env, job->deferred, number(env, job->result));
    napi_delete_reference(env, job->held);
  }
  free(job);
}

static inline void *thread_run(void *data) {
  struct thread_job *self = data;
  napi_threadsafe_function finish = self->finish;
  self->job.result = self->job.run(&self->job);
  if (napi_call_threadsafe_function(finish, self, napi_tsfn_blocking) == napi_ok) napi_release_threadsafe_function(finish, napi_tsfn_release);
  return NULL;
}

// Like job_start. Where no more threads are allowed, the caller's does the work.
static inline napi_value thread_start(napi_env env, struct thread_job *self, napi_value held) {
  napi_value promise;
  pthread_t thread;
  napi_create_reference(env, held, 1, &self->job.held);
  napi_create_promise(env, &self->job.deferred, &promise);
  napi_create_threadsafe_function(env, NULL, NULL, byte_string(env, "ropkg", 5), 0, 1, NULL, NULL, NULL, thread_finish, &self->finish);
  if (pthread_create(&thread, NULL, thread_run, self) == 0) pthread_detach(thread);
  else thread_run(self);
  return promise;
}
