// Inodes, directories and extended attributes. An inode is named by its reference: block << 16 | offset.
#include <sqfs/dir.h>
#include <sqfs/inode.h>
#include <sqfs/xattr.h>

#include "image.h"

// The order of `Field` in reader.ts.
enum { TYPE, MODE, UID, GID, MTIME, NUMBER, LINKS, SIZE, DEVICE, XATTR, START, FRAGMENT, OFFSET, FIELD_COUNT };
enum { BASIC_TYPES = 7, NONE = 0xffffffff, MAX_TARGET = 4095, MAX_NAME = 256 };

#define DIRECTORY(d) (fields[LINKS] = d.nlink, fields[SIZE] = d.size, fields[START] = d.start_block, fields[OFFSET] = d.offset)

static void fill_by_type(const sqfs_inode_generic_t *inode, double *fields) {
  switch (inode->base.type) {
    case SQFS_INODE_DIR: DIRECTORY(inode->data.dir); break;
    case SQFS_INODE_EXT_DIR: DIRECTORY(inode->data.dir_ext); break;
    case SQFS_INODE_FILE:
    case SQFS_INODE_EXT_FILE: {
      sqfs_u64 size, start;
      sqfs_u32 fragment, offset;
      sqfs_inode_get_file_size(inode, &size);
      sqfs_inode_get_file_block_start(inode, &start);
      sqfs_inode_get_frag_location(inode, &fragment, &offset);
      fields[LINKS] = inode->base.type == SQFS_INODE_FILE ? 1 : inode->data.file_ext.nlink;
      fields[SIZE] = size, fields[START] = start, fields[FRAGMENT] = fragment, fields[OFFSET] = offset;
      break;
    }
    // The extended forms of the remaining types begin as the basic ones do.
    case SQFS_INODE_SLINK:
    case SQFS_INODE_EXT_SLINK: fields[LINKS] = inode->data.slink.nlink, fields[SIZE] = inode->data.slink.target_size; break;
    case SQFS_INODE_BDEV:
    case SQFS_INODE_CDEV:
    case SQFS_INODE_EXT_BDEV:
    case SQFS_INODE_EXT_CDEV: fields[LINKS] = inode->data.dev.nlink, fields[DEVICE] = inode->data.dev.devno; break;
    default: fields[LINKS] = inode->data.ipc.nlink;
  }
}

// readInode(image, reference, fields): fills a Float64Array. Returns a link's target or a file's block sizes.
FUNCTION(readInode) {
  ARGUMENTS(3);
  struct image *image = to_image(env, argv[0]);
  if (!image) return NULL;
  uint64_t reference = to_int(env, argv[1]);
  double *fields = NULL;
  size_t length = 0;
  napi_get_typedarray_info(env, argv[2], NULL, &length, (void **)&fields, NULL, NULL);
  if (length < FIELD_COUNT) return throw_error(env, SQFS_ERROR_ARG_INVALID);
  sqfs_inode_generic_t *inode;
  int error = sqfs_meta_reader_read_inode(image->inodes, &image->super, reference >> 16, reference & 0xffff, &inode);
  if (error) return throw_error(env, error);

  sqfs_u32 uid = 0, gid = 0, xattr = NONE;
  error = sqfs_id_table_index_to_id(image->ids, inode->base.uid_idx, &uid);
  if (!error) error = sqfs_id_table_index_to_id(image->ids, inode->base.gid_idx, &gid);
  sqfs_inode_get_xattr_index(inode, &xattr);
  memset(fields, 0, FIELD_COUNT * sizeof *fields);
  int type = (inode->base.type - 1) % BASIC_TYPES + 1;
  fields[TYPE] = type, fields[MODE] = inode->base.mode & 07777, fields[UID] = uid, fields[GID] = gid;
  fields[MTIME] = inode->base.mod_time, fields[NUMBER] = inode->base.inode_number, fields[XATTR] = xattr;
  fill_by_type(inode, fields);
  if (type == SQFS_INODE_SLINK && fields[SIZE] > MAX_TARGET) error = SQFS_ERROR_CORRUPTED;

  napi_value result = NULL;
  if (error) throw_error(env, error);
  else if (type == SQFS_INODE_SLINK) result = byte_string(env, inode->extra, fields[SIZE]);
  else if (type == SQFS_INODE_FILE && inode->payload_bytes_used)
    napi_create_buffer_copy(env, inode->payload_bytes_used, inode->extra, NULL, &result);
  sqfs_free(inode);
  return result;
}

// readDirectory(image, start, offset, size): name, reference and type of each entry, in one flat array.
FUNCTION(readDirectory) {
  ARGUMENTS(4);
  struct image *image = to_image(env, argv[0]);
  if (!image) return NULL;
  napi_value result = array(env);
  // The stored size counts three bytes for "." and "..", which are not stored.
  int64_t left = to_int(env, argv[3]) - 3;
  if (left <= 0) return result;
  sqfs_meta_reader_t *reader = image->directories;
  int error = sqfs_meta_reader_seek(reader, image->super.directory_table_start + to_int(env, argv[1]), to_int(env, argv[2]));
  uint32_t length = 0;
  while (!error && left > 0) {
    sqfs_dir_header_t header;
    if ((error = sqfs_meta_reader_read_dir_header(reader, &header))) break;
    left -= sizeof header;
    for (uint32_t i = 0; !error && i <= header.count; i++) {
      sqfs_dir_entry_t *entry;
      if ((error = sqfs_meta_reader_read_dir_ent(reader, &entry))) break;
      left -= sizeof *entry + entry->size + 1;
      if (left < 0 || entry->size >= MAX_NAME) error = SQFS_ERROR_CORRUPTED;
      napi_set_element(env, result, length++, byte_string(env, entry->name, entry->size + 1));
      napi_set_element(env, result, length++, number(env, (uint64_t)header.start_block << 16 | entry->offset));
      napi_set_element(env, result, length++, number(env, entry->type));
      sqfs_free(entry);
    }
  }
  return error ? throw_error(env, error) : result;
}

static int load_xattrs(struct image *image) {
  if (image->xattrs) return 0;
  if (image->super.flags & SQFS_FLAG_NO_XATTRS || image->super.xattr_id_table_start >= image->super.bytes_used)
    return SQFS_ERROR_CORRUPTED;
  sqfs_xattr_reader_t *reader = sqfs_xattr_reader_create(0);
  if (!reader) return SQFS_ERROR_ALLOC;
  int error = sqfs_xattr_reader_load(reader, &image->super, &image->file, image->compressor);
  if (error) sqfs_destroy(reader);
  else image->xattrs = reader;
  return error;
}

// readXattrs(image, index): name and value of each attribute, in one flat array.
FUNCTION(readXattrs) {
  ARGUMENTS(2);
  struct image *image = to_image(env, argv[0]);
  if (!image) return NULL;
  napi_value result = array(env);
  sqfs_xattr_id_t id;
  int error = load_xattrs(image);
  if (!error) error = sqfs_xattr_reader_get_desc(image->xattrs, to_int(env, argv[1]), &id);
  if (!error) error = sqfs_xattr_reader_seek_kv(image->xattrs, &id);
  for (uint32_t i = 0; !error && i < id.count; i++) {
    sqfs_xattr_entry_t *key;
    sqfs_xattr_value_t *value;
    if ((error = sqfs_xattr_reader_read_key(image->xattrs, &key))) break;
    if (!(error = sqfs_xattr_reader_read_value(image->xattrs, key, &value))) {
      napi_set_element(env, result, 2 * i, byte_string(env, key->key, strlen((char *)key->key)));
      napi_set_element(env, result, 2 * i + 1, byte_string(env, value->value, value->size));
      sqfs_free(value);
    }
    sqfs_free(key);
  }
  return error ? throw_error(env, error) : result;
}

// readFragment(image, index): [position, size word]
FUNCTION(readFragment) {
  ARGUMENTS(2);
  struct image *image = to_image(env, argv[0]);
  if (!image) return NULL;
  sqfs_fragment_t fragment;
  int error = sqfs_frag_table_lookup(image->fragments, to_int(env, argv[1]), &fragment);
  if (error) return throw_error(env, error);
  napi_value result = array(env);
  napi_set_element(env, result, 0, number(env, fragment.start_offset));
  napi_set_element(env, result, 1, number(env, fragment.size));
  return result;
}

void export_metadata(napi_env env, napi_value exports) {
  EXPORT(readInode);
  EXPORT(readDirectory);
  EXPORT(readXattrs);
  EXPORT(readFragment);
}
