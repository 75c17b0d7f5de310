// Opening and closing images.
#include "image.h"

#include <errno.h>
#include <unistd.h>
#include <zstd.h>

static const char *describe(int error) {
  switch (error) {
    case SQFS_ERROR_ALLOC: return "a table is too large";
    case SQFS_ERROR_IO: return "it cannot be read";
    case SQFS_ERROR_COMPRESSOR: return "a block does not decompress";
    case SQFS_ERROR_UNSUPPORTED: return "it uses a compressor or feature that is not available";
    case SQFS_ERROR_OUT_OF_BOUNDS: return "it is cut short, or points past its end";
    case SFQS_ERROR_SUPER_MAGIC: return "it is not a SquashFS image";
    case SFQS_ERROR_SUPER_VERSION: return "it is not SquashFS 4.0";
    default: return "its tables are corrupt";
  }
}

napi_value throw_error(napi_env env, int error) {
  napi_throw_error(env, "ESQUASHFS", describe(error));
  return NULL;
}

int read_fully(int fd, uint64_t offset, void *buffer, size_t size) {
  while (size > 0) {
    ssize_t count = pread(fd, buffer, size, offset);
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) return count < 0 && errno != EINVAL ? SQFS_ERROR_IO : SQFS_ERROR_OUT_OF_BOUNDS;
    buffer = (char *)buffer + count;
    offset += count;
    size -= count;
  }
  return 0;
}

int write_fully(int fd, uint64_t offset, const void *buffer, size_t size) {
  while (size > 0) {
    ssize_t count = pwrite(fd, buffer, size, offset);
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return errno;
    buffer = (const char *)buffer + count;
    offset += count;
    size -= count;
  }
  return 0;
}

static int file_read(sqfs_file_t *file, sqfs_u64 offset, void *buffer, size_t size) {
  return read_fully(((struct image *)file)->fd, offset, buffer, size);
}

static sqfs_u64 file_size(const sqfs_file_t *file) { return ((const struct image *)file)->size; }

static void release(struct image *image) {
  void *objects[] = {image->xattrs, image->fragments, image->ids, image->directories, image->inodes, image->compressor};
  for (size_t i = 0; i < sizeof objects / sizeof *objects; i++)
    if (objects[i]) sqfs_destroy(objects[i]);
  *image = (struct image){.fd = -1};
}

static void finalize(napi_env env, void *image, void *hint) {
  (void)env, (void)hint;
  release(image);
  free(image);
}

static int load(struct image *image) {
  sqfs_super_t *super = &image->super;
  sqfs_file_t *file = &image->file;
  int error = sqfs_super_read(super, file);
  if (error) return error;
  // libsquashfs allocates the fragment table before it reads it. Each fragment takes at least a byte of the file.
  if (super->bytes_used > image->size || super->fragment_entry_count > super->bytes_used) return SQFS_ERROR_OUT_OF_BOUNDS;
  if ((error = create_decompressor(super, &image->compressor))) return error;
  sqfs_compressor_t *compressor = image->compressor;
  image->inodes = sqfs_meta_reader_create(file, compressor, super->inode_table_start, super->directory_table_start);
  image->directories = sqfs_meta_reader_create(file, compressor, super->directory_table_start, super->bytes_used);
  image->ids = sqfs_id_table_create(0);
  image->fragments = sqfs_frag_table_create(0);
  if (!image->inodes || !image->directories || !image->ids || !image->fragments) return SQFS_ERROR_ALLOC;
  if ((error = sqfs_id_table_read(image->ids, file, super, compressor))) return error;
  return sqfs_frag_table_read(image->fragments, file, super, compressor);
}

struct image *to_image(napi_env env, napi_value handle) {
  struct image *image = to_external(env, handle);
  if (image && image->fd >= 0) return image;
  napi_throw_error(env, NULL, "the image is closed");
  return NULL;
}

// openImage(fd, size): [handle, root inode, block size, fragment count, start of the tables]
FUNCTION(openImage) {
  ARGUMENTS(2);
  struct image *image = allocate(sizeof *image);
  image->file.read_at = file_read;
  image->file.get_size = file_size;
  image->fd = to_int(env, argv[0]);
  image->size = to_int(env, argv[1]);
  int error = load(image);
  if (error) {
    finalize(env, image, NULL);
    return throw_error(env, error);
  }
  napi_value handle, result = array(env);
  napi_create_external(env, image, finalize, NULL, &handle);
  napi_set_element(env, result, 0, handle);
  napi_set_element(env, result, 1, number(env, image->super.root_inode_ref));
  napi_set_element(env, result, 2, number(env, image->super.block_size));
  napi_set_element(env, result, 3, number(env, sqfs_frag_table_get_size(image->fragments)));
  napi_set_element(env, result, 4, number(env, image->super.inode_table_start));
  return result;
}

FUNCTION(closeImage) {
  ARGUMENTS(1);
  struct image *image = to_image(env, argv[0]);
  if (image) release(image);
  return NULL;
}

FUNCTION(zstdVersion) {
  (void)info;
  return number(env, ZSTD_versionNumber());
}

NAPI_MODULE_INIT() {
  EXPORT(openImage);
  EXPORT(closeImage);
  EXPORT(zstdVersion);
  export_metadata(env, exports);
  export_blocks(env, exports);
  export_codecs(env, exports);
  export_decoder(env, exports);
  export_writer(env, exports);
  return exports;
}
