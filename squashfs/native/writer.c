// Writes an image with libsquashfs, from the tables that writer.ts lays out.
#include <errno.h>
#include <fcntl.h>
#include <sqfs/block_processor.h>
#include <sqfs/block_writer.h>
#include <sqfs/dir_writer.h>
#include <sqfs/inode.h>
#include <sqfs/meta_writer.h>
#include <sys/stat.h>
#include <unistd.h>

#include "image.h"
#include "thread.h"

// A node's inode number is its index plus one. Children come before their folder, and the root is last.
// `first` and `count` select a folder's nodes, a file's pieces, or the bytes of a link's target.
// `twin` is the first file that has the same pieces, and `name` the place of a string in the bytes.
struct node {
  double mode, name, parent, first, count, twin, size;
};

// `file` is the place of a path in the bytes, or one of these.
enum { IN_BYTES = -1, ZEROS = -2 };
// With a `word`, the file is an earlier image, and the piece lies in that block of it, which `is_shared` by small files or not.
struct piece {
  double file, start, size, position, word, is_shared;
};

struct writer {
  struct thread_job thread;
  sqfs_file_t file;
  int fd, error, level, threads;
  uint64_t size;
  const struct node *nodes;
  size_t count;
  const struct piece *pieces;
  const char *bytes;
  // The file that the last piece lay in.
  int input;
  double input_name;
  void *buffer;
  sqfs_super_t super;
  sqfs_compressor_t *pack, *unpack, *pack_data;
  struct reuse *reuse;
  sqfs_block_writer_t *blocks;
  sqfs_block_processor_t *processor;
  sqfs_frag_table_t *fragments;
  sqfs_id_table_t *ids;
  sqfs_meta_writer_t *inode_table, *directory_table;
  sqfs_dir_writer_t *directories;
  sqfs_inode_generic_t **inodes;
  sqfs_u64 *references;
};

#define TRY(call)            \
  do {                       \
    int failure = (call);    \
    if (failure) return failure; \
  } while (0)

static struct writer *owner(const sqfs_file_t *file) { return (struct writer *)((char *)file - offsetof(struct writer, file)); }

static int fail(struct writer *self, int error) {
  if (!self->error) self->error = error;
  return SQFS_ERROR_IO;
}

static int file_read(sqfs_file_t *file, sqfs_u64 offset, void *buffer, size_t size) { return read_fully(owner(file)->fd, offset, buffer, size); }

static int file_write(sqfs_file_t *file, sqfs_u64 offset, const void *buffer, size_t size) {
  struct writer *self = owner(file);
  int error = write_fully(self->fd, offset, buffer, size);
  if (offset + size > self->size) self->size = offset + size;
  return error ? fail(self, error) : 0;
}

static sqfs_u64 file_size(const sqfs_file_t *file) { return owner(file)->size; }

static int file_truncate(sqfs_file_t *file, sqfs_u64 size) {
  struct writer *self = owner(file);
  self->size = size;
  return ftruncate(self->fd, size) ? fail(self, errno) : 0;
}

static int append_old_block(struct writer *self, const struct piece *piece) {
  struct old_block block = {self->bytes + (size_t)piece->file, self->input, piece->position, piece->word, piece->is_shared};
  const sqfs_u8 *plain;
  if (reuse_read(self->reuse, &block, self->unpack, &plain) < piece->start + piece->size) return fail(self, EIO);
  return sqfs_block_processor_append(self->processor, plain + (size_t)piece->start, piece->size);
}

static int append_piece(struct writer *self, const struct piece *piece) {
  // libsquashfs crashes on it.
  if (piece->size == 0) return 0;
  if (piece->file == IN_BYTES) return sqfs_block_processor_append(self->processor, self->bytes + (size_t)piece->start, piece->size);
  if (piece->file == ZEROS) memset(self->buffer, 0, self->super.block_size);
  else if (self->input < 0 || self->input_name != piece->file) {
    if (self->input >= 0) close(self->input);
    self->input_name = piece->file;
    if ((self->input = open(self->bytes + (size_t)piece->file, O_RDONLY | O_CLOEXEC)) < 0) return fail(self, errno);
  }
  if (piece->word) return append_old_block(self, piece);
  for (uint64_t done = 0, size = piece->size; done < size; done += self->super.block_size) {
    size_t length = size - done < self->super.block_size ? size - done : self->super.block_size;
    if (piece->file != ZEROS && read_fully(self->input, (uint64_t)piece->start + done, self->buffer, length)) return fail(self, EIO);
    TRY(sqfs_block_processor_append(self->processor, self->buffer, length));
  }
  return 0;
}

static int write_data(struct writer *self) {
  for (size_t i = 0; i < self->count; i++) {
    const struct node *node = &self->nodes[i];
    if (!S_ISREG((mode_t)node->mode) || node->twin != i) continue;
    TRY(sqfs_block_processor_begin_file(self->processor, &self->inodes[i], NULL, node->size > self->super.block_size ? SQFS_BLK_DONT_FRAGMENT : 0));
    for (size_t piece = node->first; piece < node->first + node->count; piece++) TRY(append_piece(self, &self->pieces[piece]));
    TRY(sqfs_block_processor_end_file(self->processor));
  }
  return sqfs_block_processor_finish(self->processor);
}

static int make_directory(struct writer *self, const struct node *node, sqfs_inode_generic_t **out) {
  size_t folders = 0;
  TRY(sqfs_dir_writer_begin(self->directories, 0));
  for (size_t i = node->first; i < node->first + node->count; i++) {
    const struct node *child = &self->nodes[i];
    folders += S_ISDIR((mode_t)child->mode);
    TRY(sqfs_dir_writer_add_entry(self->directories, self->bytes + (size_t)child->name, i + 1, self->references[i], child->mode));
  }
  TRY(sqfs_dir_writer_end(self->directories));
  if (!(*out = sqfs_dir_writer_create_inode(self->directories, 0, UINT32_MAX, node->parent + 1))) return SQFS_ERROR_ALLOC;
  *((*out)->base.type == SQFS_INODE_DIR ? &(*out)->data.dir.nlink : &(*out)->data.dir_ext.nlink) = folders + 2;
  return 0;
}

static sqfs_inode_generic_t *make_link(const char *target, size_t length) {
  sqfs_inode_generic_t *inode = allocate(sizeof *inode + length);
  inode->base.type = SQFS_INODE_SLINK;
  inode->payload_bytes_available = inode->payload_bytes_used = length;
  inode->data.slink = (sqfs_inode_slink_t){.nlink = 1, .target_size = length};
  memcpy(inode->extra, target, length);
  return inode;
}

static int write_inode(struct writer *self, size_t index) {
  const struct node *node = &self->nodes[index];
  if (S_ISDIR((mode_t)node->mode)) TRY(make_directory(self, node, &self->inodes[index]));
  if (S_ISLNK((mode_t)node->mode)) self->inodes[index] = make_link(self->bytes + (size_t)node->first, node->count);
  sqfs_inode_generic_t *inode = self->inodes[(size_t)node->twin];
  if (inode->base.type == SQFS_INODE_EXT_FILE) inode->data.file_ext.nlink = 1;
  inode->base = (sqfs_inode_t){.type = inode->base.type, .mode = node->mode, .mod_time = self->super.modification_time, .inode_number = index + 1};
  sqfs_u64 block;
  sqfs_u32 offset;
  sqfs_meta_writer_get_position(self->inode_table, &block, &offset);
  self->references[index] = block << 16 | offset;
  return sqfs_meta_writer_write_inode(self->inode_table, inode);
}

static int write_tables(struct writer *self) {
  sqfs_super_t *super = &self->super;
  super->inode_table_start = self->size;
  for (size_t i = 0; i < self->count; i++) TRY(write_inode(self, i));
  TRY(sqfs_meta_writer_flush(self->inode_table));
  TRY(sqfs_meta_writer_flush(self->directory_table));
  super->inode_count = self->count;
  super->root_inode_ref = self->references[self->count - 1];
  super->directory_table_start = self->size;
  TRY(sqfs_meta_write_write_to_file(self->directory_table));
  TRY(sqfs_frag_table_write(self->fragments, &self->file, super, self->pack));
  sqfs_u16 root_id;
  TRY(sqfs_id_table_id_to_index(self->ids, 0, &root_id));
  TRY(sqfs_id_table_write(self->ids, &self->file, super, self->pack));
  super->bytes_used = self->size;
  TRY(sqfs_super_write(super, &self->file));
  // A loop device has only whole blocks.
  return file_truncate(&self->file, (self->size + SQFS_DEVBLK_SIZE - 1) / SQFS_DEVBLK_SIZE * SQFS_DEVBLK_SIZE);
}

static int write_all(struct writer *self) {
  self->file = (sqfs_file_t){.read_at = file_read, .write_at = file_write, .get_size = file_size, .truncate = file_truncate};
  TRY(sqfs_super_write(&self->super, &self->file));
  self->buffer = allocate(self->super.block_size);
  self->inodes = allocate(self->count * sizeof *self->inodes);
  self->references = allocate(self->count * sizeof *self->references);
  self->pack = create_zstd(self->level);
  self->unpack = create_zstd(0);
  size_t backlog = 16 * self->threads;
  // A small file passes the queue twice: by itself, and in its block.
  self->reuse = reuse_create(2 * backlog, self->super.block_size);
  self->pack_data = create_reusing_zstd(self->level, self->reuse);
  if (!(self->blocks = sqfs_block_writer_create(&self->file, SQFS_DEVBLK_SIZE, 0)) || !(self->fragments = sqfs_frag_table_create(0)) ||
      !(self->ids = sqfs_id_table_create(0)) || !(self->inode_table = sqfs_meta_writer_create(&self->file, self->pack, 0)) ||
      !(self->directory_table = sqfs_meta_writer_create(&self->file, self->pack, SQFS_META_WRITER_KEEP_IN_MEMORY)) ||
      !(self->directories = sqfs_dir_writer_create(self->directory_table, 0)))
    return SQFS_ERROR_ALLOC;
  // With `file` and `uncmp`, fragments that have one checksum are compared before they are shared.
  sqfs_block_processor_desc_t description = {
      .size = sizeof description, .max_block_size = self->super.block_size, .num_workers = self->threads, .max_backlog = backlog,
      .cmp = self->pack_data, .wr = self->blocks, .tbl = self->fragments, .file = &self->file, .uncmp = self->unpack};
  TRY(sqfs_block_processor_create_ex(&description, &self->processor));
  TRY(write_data(self));
  return write_tables(self);
}

static int64_t run(struct job *base) {
  struct writer *self = (struct writer *)base;
  int error = write_all(self);
  void *objects[] = {self->processor, self->directories, self->directory_table, self->inode_table, self->ids, self->fragments, self->blocks, self->unpack, self->pack, self->pack_data};
  for (size_t i = 0; i < sizeof objects / sizeof *objects; i++)
    if (objects[i]) sqfs_destroy(objects[i]);
  for (size_t i = 0; self->inodes && i < self->count; i++) free(self->inodes[i]);
  if (self->reuse) reuse_destroy(self->reuse);
  free(self->inodes);
  free(self->references);
  free(self->buffer);
  if (self->input >= 0) close(self->input);
  return !error ? 0 : self->error ? -self->error : error == SQFS_ERROR_ALLOC ? -ENOMEM : -EINVAL;
}

// writeImage(fd, [block size, level, time, threads], [nodes, pieces, bytes]): resolves to zero or a negative errno.
FUNCTION(writeImage) {
  ARGUMENTS(3);
  struct writer *self = allocate(sizeof *self);
  *self = (struct writer){.thread.job.run = run, .fd = to_int(env, argv[0]), .input = -1};
  sqfs_super_init(&self->super, to_int(env, element(env, argv[1], 0)), to_int(env, element(env, argv[1], 2)), SQFS_COMP_ZSTD);
  self->level = to_int(env, element(env, argv[1], 1));
  self->threads = to_int(env, element(env, argv[1], 3));
  napi_get_typedarray_info(env, element(env, argv[2], 0), NULL, &self->count, (void **)&self->nodes, NULL, NULL);
  self->count /= sizeof(struct node) / sizeof(double);
  napi_get_typedarray_info(env, element(env, argv[2], 1), NULL, NULL, (void **)&self->pieces, NULL, NULL);
  napi_get_buffer_info(env, element(env, argv[2], 2), (void **)&self->bytes, NULL);
  return thread_start(env, &self->thread, argv[2]);
}

void export_writer(napi_env env, napi_value exports) { EXPORT(writeImage); }
