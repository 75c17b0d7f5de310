// Decompressing data blocks, on the calling thread or on the pool.
#include <dlfcn.h>

#include "image.h"

// libsquashfs leaves LZO out for its licence, so the system's liblzo2 is loaded for images that need it.
static int (*lzo_decompress)(const sqfs_u8 *in, unsigned long size, sqfs_u8 *out, unsigned long *out_size, void *work);

static sqfs_s32 lzo_block(sqfs_compressor_t *self, const sqfs_u8 *in, sqfs_u32 size, sqfs_u8 *out, sqfs_u32 room) {
  (void)self;
  unsigned long length = room;
  return lzo_decompress(in, size, out, &length, NULL) ? SQFS_ERROR_COMPRESSOR : (sqfs_s32)length;
}

static void lzo_destroy(sqfs_object_t *self) { (void)self; }

static int create_lzo(sqfs_compressor_t **out) {
  static sqfs_compressor_t lzo = {.base.destroy = lzo_destroy, .do_block = lzo_block};
  if (!lzo_decompress) {
    void *library = dlopen("liblzo2.so.2", RTLD_NOW);
    if (!library || !(lzo_decompress = dlsym(library, "lzo1x_decompress_safe"))) return SQFS_ERROR_UNSUPPORTED;
  }
  *out = &lzo;
  return 0;
}

int create_decompressor(const sqfs_super_t *super, sqfs_compressor_t **out) {
  if (super->compression_id == SQFS_COMP_LZO) return create_lzo(out);
  if (super->compression_id == SQFS_COMP_ZSTD) return *out = create_zstd(0), 0;
  sqfs_compressor_config_t config;
  int error = sqfs_compressor_config_init(&config, super->compression_id, super->block_size, SQFS_COMP_FLAG_UNCOMPRESS);
  // xz wants a dictionary of at least one metadata block, even where data blocks are smaller.
  if (super->compression_id == SQFS_COMP_XZ && config.opt.xz.dict_size < SQFS_XZ_MIN_DICT_SIZE)
    config.opt.xz.dict_size = SQFS_XZ_MIN_DICT_SIZE;
  return error ? error : sqfs_compressor_create(&config, out);
}

struct block_job {
  struct job job;
  sqfs_super_t super;
  int fd;
  uint64_t position;
  uint32_t word;
  void *out;
  size_t room;
};

static int64_t read_block(const struct block_job *job, sqfs_compressor_t *compressor) {
  size_t stored = SQFS_ON_DISK_BLOCK_SIZE(job->word);
  if (stored == 0 || stored > job->super.block_size || job->room < job->super.block_size) return SQFS_ERROR_CORRUPTED;
  if (!SQFS_IS_BLOCK_COMPRESSED(job->word)) {
    int error = read_fully(job->fd, job->position, job->out, stored);
    return error ? error : (int64_t)stored;
  }
  void *packed = malloc(stored);
  if (!packed) return SQFS_ERROR_ALLOC;
  int result = read_fully(job->fd, job->position, packed, stored);
  if (!result) result = compressor->do_block(compressor, packed, stored, job->out, job->super.block_size);
  free(packed);
  return result ? result : SQFS_ERROR_COMPRESSOR;
}

// The gzip decompressor has state, so a pool thread never shares the image's.
static int64_t read_block_on_pool(struct job *base) {
  struct block_job *job = (struct block_job *)base;
  sqfs_compressor_t *compressor;
  int64_t result = create_decompressor(&job->super, &compressor);
  if (result) return result;
  result = read_block(job, compressor);
  sqfs_destroy(compressor);
  return result;
}

static struct block_job describe_block(napi_env env, const struct image *image, napi_value *argv) {
  struct block_job job = {.job.run = read_block_on_pool, .super = image->super, .fd = image->fd};
  job.position = to_int(env, argv[1]);
  job.word = to_int(env, argv[2]);
  napi_get_buffer_info(env, argv[3], &job.out, &job.room);
  return job;
}

// readBlock(image, position, size word, buffer): the decompressed length.
FUNCTION(readBlock) {
  ARGUMENTS(4);
  struct image *image = to_image(env, argv[0]);
  if (!image) return NULL;
  struct block_job job = describe_block(env, image, argv);
  int64_t result = read_block(&job, image->compressor);
  return result < 0 ? throw_error(env, result) : number(env, result);
}

// The same on the pool; resolves to a negative number on failure. The descriptor must stay open until then.
FUNCTION(readBlockLater) {
  ARGUMENTS(4);
  struct image *image = to_image(env, argv[0]);
  if (!image) return NULL;
  struct block_job *job = allocate(sizeof *job);
  *job = describe_block(env, image, argv);
  return job_start(env, &job->job, argv[3]);
}

void export_blocks(napi_env env, napi_value exports) {
  EXPORT(readBlock);
  EXPORT(readBlockLater);
}
