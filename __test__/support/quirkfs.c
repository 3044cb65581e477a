// A FUSE file system that shows a real folder, with the quirks of other file systems. See docs/contributing/testing.md.
// Usage: quirkfs BACKING MOUNTPOINT [QUIRK=NUMBER ...] -- COMMAND ...
//
// It mounts in a namespace of its own, runs the command there, and exits with the command's status. So no mount
// outlives it. It needs root.
#define _GNU_SOURCE
#define FUSE_USE_VERSION 31
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fuse_lowlevel.h>
#include <pthread.h>
#include <sched.h>
#include <search.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/fsuid.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

// The first group holds the errno that a call fails with, or 0.
static struct {
  int close, fsync, link, symlink, chmod, chown, lock, rename_flags, seek_data;
  int inode, zero_sizes, nfs_locks, whole_seconds;
} quirks = {.inode = -1};

static const struct {
  const char *name;
  int *value;
} QUIRKS[] = {
    {"close", &quirks.close},        {"fsync", &quirks.fsync},
    {"link", &quirks.link},          {"symlink", &quirks.symlink},
    {"chmod", &quirks.chmod},        {"chown", &quirks.chown},
    {"lock", &quirks.lock},          {"renameFlags", &quirks.rename_flags},
    {"seekData", &quirks.seek_data}, {"inode", &quirks.inode},
    {"zeroSizes", &quirks.zero_sizes}, {"nfsLocks", &quirks.nfs_locks},
    {"wholeSeconds", &quirks.whole_seconds},
};

// A file that the kernel knows. `path` names its O_PATH descriptor, for the calls that take no such descriptor.
typedef struct {
  ino_t inode;
  int fd;
  uint64_t lookups;
  char path[32];
} Node;

// An open file. `stored` is its length before the writes that a failed close loses, or -1 if there are none.
typedef struct {
  int fd;
  off_t stored;
} Handle;

static Node root;
static void *nodes;

static Node *node(fuse_ino_t id) { return id == FUSE_ROOT_ID ? &root : (Node *)id; }
static Handle *handle(struct fuse_file_info *info) { return (Handle *)info->fh; }

static int by_inode(const void *one, const void *other) {
  ino_t a = ((const Node *)one)->inode, b = ((const Node *)other)->inode;
  return (a > b) - (a < b);
}

static void hold(Node *node, int fd) {
  node->fd = fd;
  snprintf(node->path, sizeof node->path, "/proc/self/fd/%d", fd);
}

static void reply_status(fuse_req_t request, long result) { fuse_reply_err(request, result < 0 ? errno : 0); }

// Gives -1 and sets errno if the quirk is on, as the call itself would.
static int refuse(int quirk) { return quirk ? (errno = quirk, -1) : 0; }

static void disguise(struct stat *stats) {
  if (quirks.inode >= 0) stats->st_ino = quirks.inode;
  if (quirks.zero_sizes && S_ISREG(stats->st_mode)) stats->st_size = stats->st_blocks = 0;
  if (quirks.whole_seconds) stats->st_mtim.tv_nsec = stats->st_ctim.tv_nsec = 0;
}

static int find(fuse_ino_t parent, const char *name, struct fuse_entry_param *entry) {
  *entry = (struct fuse_entry_param){.entry_timeout = 60};
  int fd = openat(node(parent)->fd, name, O_PATH | O_NOFOLLOW);
  if (fd < 0 || fstat(fd, &entry->attr) < 0) return -1;
  Node *fresh = calloc(1, sizeof *fresh);
  fresh->inode = entry->attr.st_ino;
  Node *known = *(Node **)tsearch(fresh, &nodes, by_inode);
  if (known == fresh) hold(fresh, fd);
  else close(fd), free(fresh);
  known->lookups++;
  entry->ino = (fuse_ino_t)known;
  entry->attr_timeout = quirks.zero_sizes ? 0 : 60;
  disguise(&entry->attr);
  return 0;
}

// What is made next belongs to the caller. `reply_entry` and `on_create` switch back.
static void act_as(uid_t uid, gid_t gid) { setfsgid(gid), setfsuid(uid); }
static void act_as_caller(fuse_req_t request) { act_as(fuse_req_ctx(request)->uid, fuse_req_ctx(request)->gid); }

static void reply_entry(fuse_req_t request, int result, fuse_ino_t parent, const char *name) {
  struct fuse_entry_param entry;
  act_as(0, 0);
  if (result < 0 || find(parent, name, &entry) < 0) reply_status(request, -1);
  else fuse_reply_entry(request, &entry);
}

static void on_init(void *data, struct fuse_conn_info *connection) {
  // The kernel then clears set-ID bits and truncates on open, which this program would have to imitate.
  connection->want &= ~(FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_ATOMIC_O_TRUNC);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name) {
  reply_entry(request, 0, parent, name);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count) {
  Node *known = node(id);
  if (known != &root && (known->lookups -= count) == 0) {
    tdelete(known, &nodes, by_inode);
    close(known->fd);
    free(known);
  }
  fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info) {
  struct stat stats;
  if (fstat(node(id)->fd, &stats) < 0) return reply_status(request, -1);
  disguise(&stats);
  fuse_reply_attr(request, &stats, quirks.zero_sizes ? 0 : 60);
}

static struct timespec time_to_set(int fields, int given, int now, struct timespec time) {
  if (fields & now) time.tv_nsec = UTIME_NOW;
  else if (!(fields & given)) time.tv_nsec = UTIME_OMIT;
  return time;
}

static int set_attributes(Node *file, struct stat *to, int fields) {
  if (fields & (FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) {
    uid_t uid = fields & FUSE_SET_ATTR_UID ? to->st_uid : (uid_t)-1;
    gid_t gid = fields & FUSE_SET_ATTR_GID ? to->st_gid : (gid_t)-1;
    if (refuse(quirks.chown) || fchownat(file->fd, "", uid, gid, AT_EMPTY_PATH)) return -1;
  }
  if (fields & FUSE_SET_ATTR_MODE && (refuse(quirks.chmod) || chmod(file->path, to->st_mode))) return -1;
  if (fields & FUSE_SET_ATTR_SIZE && truncate(file->path, to->st_size)) return -1;
  struct timespec times[] = {time_to_set(fields, FUSE_SET_ATTR_ATIME, FUSE_SET_ATTR_ATIME_NOW, to->st_atim),
                             time_to_set(fields, FUSE_SET_ATTR_MTIME, FUSE_SET_ATTR_MTIME_NOW, to->st_mtim)};
  return utimensat(AT_FDCWD, file->path, times, 0);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *to, int fields, struct fuse_file_info *info) {
  if (set_attributes(node(id), to, fields) < 0) reply_status(request, -1);
  else on_getattr(request, id, info);
}

static void on_readlink(fuse_req_t request, fuse_ino_t id) {
  char target[PATH_MAX + 1] = "";
  if (readlinkat(node(id)->fd, "", target, PATH_MAX) < 0) reply_status(request, -1);
  else fuse_reply_readlink(request, target);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t device) {
  act_as_caller(request);
  reply_entry(request, mknodat(node(parent)->fd, name, mode, device), parent, name);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode) {
  act_as_caller(request);
  reply_entry(request, mkdirat(node(parent)->fd, name, mode), parent, name);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name) {
  act_as_caller(request);
  reply_entry(request, refuse(quirks.symlink) ?: symlinkat(target, node(parent)->fd, name), parent, name);
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char *name) {
  int result = refuse(quirks.link) ?: linkat(node(id)->fd, "", node(parent)->fd, name, AT_EMPTY_PATH);
  reply_entry(request, result, parent, name);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name) {
  reply_status(request, unlinkat(node(parent)->fd, name, 0));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name) {
  reply_status(request, unlinkat(node(parent)->fd, name, AT_REMOVEDIR));
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                      const char *new_name, unsigned flags) {
  int refused = refuse(flags ? quirks.rename_flags : 0);
  reply_status(request, refused ?: renameat2(node(parent)->fd, name, node(new_parent)->fd, new_name, flags));
}

static void attach(struct fuse_file_info *info, int fd) {
  Handle *opened = malloc(sizeof *opened);
  *opened = (Handle){.fd = fd, .stored = -1};
  info->fh = (uint64_t)opened;
  // Through its cache, the kernel would read nothing past the size that it was told.
  info->direct_io = quirks.zero_sizes;
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info) {
  int fd = open(node(id)->path, info->flags & ~O_NOFOLLOW);
  if (fd < 0) return reply_status(request, -1);
  attach(info, fd);
  fuse_reply_open(request, info);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *info) {
  struct fuse_entry_param entry;
  act_as_caller(request);
  int fd = openat(node(parent)->fd, name, info->flags | O_CREAT, mode);
  act_as(0, 0);
  if (fd < 0 || find(parent, name, &entry) < 0) return reply_status(request, -1);
  attach(info, fd);
  fuse_reply_create(request, &entry, info);
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, struct fuse_file_info *info) {
  char *bytes = malloc(size);
  ssize_t count = pread(handle(info)->fd, bytes, size, offset);
  if (count < 0) reply_status(request, -1);
  else fuse_reply_buf(request, bytes, count);
  free(bytes);
}

static void on_write(fuse_req_t request, fuse_ino_t id, const char *bytes, size_t size, off_t offset,
                     struct fuse_file_info *info) {
  Handle *file = handle(info);
  if (file->stored < 0) file->stored = lseek(file->fd, 0, SEEK_END);
  ssize_t count = pwrite(file->fd, bytes, size, offset);
  if (count < 0) reply_status(request, -1);
  else fuse_reply_write(request, count);
}

// Each close() comes here. As on a file system that uploads at that point, the failure is reported once.
static void on_flush(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info) {
  Handle *file = handle(info);
  bool fails = quirks.close && file->stored >= 0;
  if (fails && lseek(file->fd, 0, SEEK_END) > file->stored && ftruncate(file->fd, file->stored)) err(1, "ftruncate");
  file->stored = -1;
  fuse_reply_err(request, fails ? quirks.close : 0);
}

static void on_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info) {
  close(handle(info)->fd);
  free(handle(info));
  fuse_reply_err(request, 0);
}

// No test cuts the power, so a sync that succeeds need not reach the disk.
static void on_fsync(fuse_req_t request, fuse_ino_t id, int only_data, struct fuse_file_info *info) {
  fuse_reply_err(request, quirks.fsync);
}

static void on_lseek(fuse_req_t request, fuse_ino_t id, off_t offset, int whence, struct fuse_file_info *info) {
  off_t found = refuse(quirks.seek_data) ?: lseek(handle(info)->fd, offset, whence);
  if (found < 0) reply_status(request, -1);
  else fuse_reply_lseek(request, found);
}

// NFS turns a flock into a lock on a byte range, which needs the matching access. A request to wait is refused,
// because one thread serves all requests.
static void on_flock(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info, int operation) {
  int fd = handle(info)->fd, access = fcntl(fd, F_GETFL) & O_ACCMODE;
  bool lacks_access = (operation & LOCK_EX && access == O_RDONLY) || (operation & LOCK_SH && access == O_WRONLY);
  reply_status(request, refuse(quirks.lock) ?: refuse(lacks_access ? EBADF : 0) ?: flock(fd, operation | LOCK_NB));
}

static void on_getlk(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info, struct flock *lock) {
  fuse_reply_err(request, quirks.lock);
}

static void on_setlk(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info, struct flock *lock, int waits) {
  fuse_reply_err(request, quirks.lock);
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info) {
  DIR *listing = opendir(node(id)->path);
  if (!listing) return reply_status(request, -1);
  info->fh = (uint64_t)listing;
  fuse_reply_open(request, info);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, struct fuse_file_info *info) {
  DIR *listing = (DIR *)info->fh;
  char *bytes = malloc(size);
  size_t used = 0;
  seekdir(listing, offset);
  for (struct dirent *entry; (entry = readdir(listing));) {
    struct stat stats = {.st_ino = entry->d_ino, .st_mode = DTTOIF(entry->d_type)};
    // Older versions of glibc hide a name whose number is 0, so such a file system lists another number.
    if (quirks.inode >= 0) stats.st_ino = quirks.inode ?: 0xffffffff;
    size_t length = fuse_add_direntry(request, bytes + used, size - used, entry->d_name, &stats, entry->d_off);
    if (length > size - used) break;
    used += length;
  }
  fuse_reply_buf(request, bytes, used);
  free(bytes);
}

static void on_releasedir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info) {
  reply_status(request, closedir((DIR *)info->fh));
}

static char attribute[XATTR_SIZE_MAX];

static void reply_attribute(fuse_req_t request, size_t room, ssize_t length) {
  if (length < 0) reply_status(request, -1);
  else if (room == 0) fuse_reply_xattr(request, length);
  else fuse_reply_buf(request, attribute, length);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t room) {
  reply_attribute(request, room, getxattr(node(id)->path, name, attribute, room));
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t room) {
  reply_attribute(request, room, listxattr(node(id)->path, attribute, room));
}

static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value, size_t size,
                        int flags) {
  reply_status(request, setxattr(node(id)->path, name, value, size, flags));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name) {
  reply_status(request, removexattr(node(id)->path, name));
}

static struct fuse_lowlevel_ops operations = {
    .init = on_init,         .lookup = on_lookup,       .forget = on_forget,     .getattr = on_getattr,
    .setattr = on_setattr,   .readlink = on_readlink,   .mknod = on_mknod,       .mkdir = on_mkdir,
    .symlink = on_symlink,   .link = on_link,           .unlink = on_unlink,     .rmdir = on_rmdir,
    .rename = on_rename,     .open = on_open,           .create = on_create,     .read = on_read,
    .write = on_write,       .flush = on_flush,         .release = on_release,   .fsync = on_fsync,
    .fsyncdir = on_fsync,    .lseek = on_lseek,         .opendir = on_opendir,   .readdir = on_readdir,
    .getxattr = on_getxattr, .listxattr = on_listxattr, .setxattr = on_setxattr, .releasedir = on_releasedir,
    .removexattr = on_removexattr,
};

static void set_quirk(char *setting) {
  const char *name = strsep(&setting, "=");
  for (size_t at = 0; setting && at < sizeof QUIRKS / sizeof *QUIRKS; at++) {
    if (strcmp(name, QUIRKS[at].name) == 0) return (void)(*QUIRKS[at].value = atoi(setting));
  }
  errx(2, "unknown quirk %s", name);
}

static void *serve(void *session) {
  fuse_session_loop(session);
  return NULL;
}

int main(int count, char **args) {
  int at = 3;
  while (at < count && strcmp(args[at], "--") != 0) set_quirk(args[at++]);
  if (at + 1 >= count) errx(2, "usage: quirkfs BACKING MOUNTPOINT [QUIRK=NUMBER ...] -- COMMAND ...");
  // Without these handlers the kernel keeps the locks itself.
  if (quirks.lock || quirks.nfs_locks) operations.flock = on_flock;
  if (quirks.lock) operations.getlk = on_getlk, operations.setlk = on_setlk;

  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL)) err(1, "unshare");
  hold(&root, open(args[1], O_PATH | O_CLOEXEC));
  if (root.fd < 0) err(1, "%s", args[1]);
  struct fuse_args options = FUSE_ARGS_INIT(2, ((char *[]){args[0], "-oallow_other,default_permissions", NULL}));
  struct fuse_session *session = fuse_session_new(&options, &operations, sizeof operations, NULL);
  if (!session || fuse_session_mount(session, args[2])) errx(1, "cannot mount %s", args[2]);

  pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execvp(args[at + 1], args + at + 1);
    err(127, "%s", args[at + 1]);
  }
  // Each known file takes a descriptor, and the kernel has applied the caller's umask already.
  struct rlimit limit;
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  umask(0);
  pthread_t server;
  int status;
  if (child < 0 || pthread_create(&server, NULL, serve, session) || waitpid(child, &status, 0) < 0) err(1, "start");
  _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}
