// zstd, xz and gzip for buffers. Node 20 lacks the first two, and its gzip gives other bytes from one version to the next.
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "image.h"
#include "thread.h"

// The order of `Codec` in codecs.ts.
enum { ZSTD_COMPRESS, ZSTD_DECOMPRESS, XZ_DECOMPRESS, XZ_COMPRESS, GZIP_COMPRESS };
enum { FAILED = -1, NEEDS_ROOM = -2 };

struct codec_job {
  struct thread_job job;
  int codec, level;
  void *in, *out;
  size_t size, room;
};

// An image's block takes about a millisecond, so a new context for each would be felt.
static size_t compress_zstd(const struct codec_job *job) {
  static __thread ZSTD_CCtx *kept;
  bool keeps = job->size <= SQFS_DEFAULT_BLOCK_SIZE;
  if (keeps && (kept || (kept = ZSTD_createCCtx()))) return ZSTD_compressCCtx(kept, job->out, job->room, job->in, job->size, job->level);
  return ZSTD_compress(job->out, job->room, job->in, job->size, job->level);
}

// The dictionary is as large as the input, and so is what a decoder needs.
static int64_t compress_xz(const struct codec_job *job) {
  lzma_options_lzma options;
  if (lzma_lzma_preset(&options, job->level)) return FAILED;
  options.dict_size = job->size > LZMA_DICT_SIZE_MIN ? job->size : LZMA_DICT_SIZE_MIN;
  lzma_filter filters[] = {{LZMA_FILTER_LZMA2, &options}, {LZMA_VLI_UNKNOWN, NULL}};
  size_t written = 0;
  lzma_ret result = lzma_stream_buffer_encode(filters, LZMA_CHECK_CRC32, NULL, job->in, job->size, job->out, &written, job->room);
  return result == LZMA_OK ? (int64_t)written : FAILED;
}

static int64_t compress_gzip(const struct codec_job *job) {
  enum { WITH_GZIP_HEADER = 16 };
  z_stream stream = {.next_in = job->in, .avail_in = job->size, .next_out = job->out, .avail_out = job->room};
  if (deflateInit2(&stream, job->level, Z_DEFLATED, MAX_WBITS + WITH_GZIP_HEADER, MAX_MEM_LEVEL, Z_DEFAULT_STRATEGY) != Z_OK) return FAILED;
  int result = deflate(&stream, Z_FINISH);
  deflateEnd(&stream);
  return result == Z_STREAM_END ? (int64_t)stream.total_out : FAILED;
}

static int64_t run_codec(struct job *base) {
  struct codec_job *job = (struct codec_job *)base;
  if (job->codec == XZ_COMPRESS) return compress_xz(job);
  if (job->codec == GZIP_COMPRESS) return compress_gzip(job);
  if (job->codec == XZ_DECOMPRESS) {
    uint64_t memory = 1 << 30;
    size_t read = 0, written = 0;
    lzma_ret result = lzma_stream_buffer_decode(&memory, 0, NULL, job->in, &read, job->size, job->out, &written, job->room);
    return result == LZMA_OK ? (int64_t)written : result == LZMA_BUF_ERROR ? NEEDS_ROOM : FAILED;
  }
  size_t result = job->codec == ZSTD_COMPRESS ? compress_zstd(job) : ZSTD_decompress(job->out, job->room, job->in, job->size);
  if (!ZSTD_isError(result)) return result;
  return ZSTD_getErrorCode(result) == ZSTD_error_dstSize_tooSmall ? NEEDS_ROOM : FAILED;
}

// transcode(codec, level, [in, out]): resolves to the length of the output, -1 on failure, or -2 if it does not fit.
FUNCTION(transcode) {
  ARGUMENTS(3);
  struct codec_job *job = allocate(sizeof *job);
  *job = (struct codec_job){.job.job.run = run_codec, .codec = to_int(env, argv[0]), .level = to_int(env, argv[1])};
  napi_value in, out;
  napi_get_element(env, argv[2], 0, &in);
  napi_get_element(env, argv[2], 1, &out);
  napi_get_buffer_info(env, in, &job->in, &job->size);
  napi_get_buffer_info(env, out, &job->out, &job->room);
  return job->codec == XZ_COMPRESS ? thread_start(env, &job->job, argv[2]) : job_start(env, &job->job.job, argv[2]);
}

// decompressZstd(in, limit): on the caller's thread. Gives nothing unless the frame is whole and states a size within the limit.
FUNCTION(decompressZstd) {
  ARGUMENTS(2);
  void *in, *out;
  size_t size;
  napi_value result;
  napi_get_buffer_info(env, argv[0], &in, &size);
  unsigned long long room = ZSTD_getFrameContentSize(in, size);
  if (room > (unsigned long long)to_int(env, argv[1]) || napi_create_buffer(env, room, &out, &result) != napi_ok) return NULL;
  return ZSTD_decompress(out, room, in, size) == room ? result : NULL;
}

// openXzStream(memory limit): a decoder for xz streams that arrive in parts.
FUNCTION(openXzStream) {
  ARGUMENTS(1);
  lzma_stream *stream = allocate(sizeof *stream);
  if (lzma_stream_decoder(stream, to_int(env, argv[0]), LZMA_CONCATENATED) != LZMA_OK) abort();
  napi_value handle;
  napi_create_external(env, stream, NULL, NULL, &handle);
  return handle;
}

struct stream_job {
  struct job job;
  lzma_stream *stream;
  uint32_t *left;
};

static int64_t run_stream(struct job *base) {
  struct stream_job *job = (struct stream_job *)base;
  lzma_ret result = lzma_code(job->stream, LZMA_RUN);
  job->left[0] = job->stream->avail_in;
  job->left[1] = job->stream->avail_out;
  return result == LZMA_OK || result == LZMA_BUF_ERROR ? 0 : FAILED;
}

// readXzStream(stream, [in, out, left]): resolves to zero, or -1 if the input is not valid. `left` is a Uint32Array that
// gets how much of `in` and of `out` was not used.
FUNCTION(readXzStream) {
  ARGUMENTS(2);
  struct stream_job *job = allocate(sizeof *job);
  *job = (struct stream_job){.job.run = run_stream, .stream = to_external(env, argv[0])};
  napi_get_buffer_info(env, element(env, argv[1], 0), (void **)&job->stream->next_in, &job->stream->avail_in);
  napi_get_buffer_info(env, element(env, argv[1], 1), (void **)&job->stream->next_out, &job->stream->avail_out);
  napi_get_typedarray_info(env, element(env, argv[1], 2), NULL, NULL, (void **)&job->left, NULL, NULL);
  return job_start(env, &job->job, argv[1]);
}

// No read may be under way, and the handle must not be used again.
FUNCTION(closeXzStream) {
  ARGUMENTS(1);
  lzma_stream *stream = to_external(env, argv[0]);
  lzma_end(stream);
  free(stream);
  return NULL;
}

void export_codecs(napi_env env, napi_value exports) {
  EXPORT(transcode);
  EXPORT(decompressZstd);
  EXPORT(openXzStream);
  EXPORT(readXzStream);
  EXPORT(closeXzStream);
}
