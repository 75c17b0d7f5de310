// zstd and xz for whole buffers, on the thread pool. Node 20 has neither, and libsquashfs has both libraries loaded.
#include <dlfcn.h>

#include "image.h"

// The order of `Codec` in codecs.ts.
enum { ZSTD_COMPRESS, ZSTD_DECOMPRESS, XZ_DECOMPRESS };
enum { FAILED = -1, NEEDS_ROOM = -2, ZSTD_TOO_SMALL = 70, LZMA_BUF_ERROR = 10 };

struct codec_job {
  struct job job;
  int codec, level;
  void *in, *out;
  size_t size, room;
};

static void *find(const char *library, const char *symbol) {
  void *handle = dlopen(library, RTLD_NOW);
  return handle ? dlsym(handle, symbol) : NULL;
}

static int64_t run_codec(struct job *base) {
  struct codec_job *job = (struct codec_job *)base;
  if (job->codec == XZ_DECOMPRESS) {
    int (*decode)(uint64_t *, uint32_t, void *, void *, size_t *, size_t, void *, size_t *, size_t) = find("liblzma.so.5", "lzma_stream_buffer_decode");
    uint64_t memory = 1 << 30;
    size_t read = 0, written = 0;
    int result = decode ? decode(&memory, 0, NULL, job->in, &read, job->size, job->out, &written, job->room) : FAILED;
    return result == 0 ? (int64_t)written : result == LZMA_BUF_ERROR ? NEEDS_ROOM : FAILED;
  }
  size_t (*compress)(void *, size_t, void *, size_t, int) = find("libzstd.so.1", "ZSTD_compress");
  size_t (*decompress)(void *, size_t, void *, size_t) = find("libzstd.so.1", "ZSTD_decompress");
  if (!compress || !decompress) return FAILED;
  // An error is its code, negated.
  int64_t result = job->codec == ZSTD_COMPRESS ? compress(job->out, job->room, job->in, job->size, job->level) : decompress(job->out, job->room, job->in, job->size);
  return result >= 0 ? result : result == -ZSTD_TOO_SMALL ? NEEDS_ROOM : FAILED;
}

// transcode(codec, level, [in, out]): resolves to the length of the output, -1 on failure, or -2 if it does not fit.
FUNCTION(transcode) {
  ARGUMENTS(3);
  struct codec_job *job = allocate(sizeof *job);
  *job = (struct codec_job){.job.run = run_codec, .codec = to_int(env, argv[0]), .level = to_int(env, argv[1])};
  napi_value in, out;
  napi_get_element(env, argv[2], 0, &in);
  napi_get_element(env, argv[2], 1, &out);
  napi_get_buffer_info(env, in, &job->in, &job->size);
  napi_get_buffer_info(env, out, &job->out, &job->room);
  return job_start(env, &job->job, argv[2]);
}

void export_codecs(napi_env env, napi_value exports) { EXPORT(transcode); }
