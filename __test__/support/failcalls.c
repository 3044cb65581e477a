// Runs a command, and fails the system calls on one folder that the command asks it to. See docs/contributing/testing.md.
// Usage: failcalls FOLDER LOG COMMAND ...
//
// A seccomp filter sends the calls here, so raw ones are seen too, and all threads share one count. The command
// gives its orders as the path of an access() call:
//   "failcalls: CALL NTH ERRNO EXTENT"  starts a new log, and fails the NTH call of that name. EXTENT is "once", or
//                                       "all" to fail every later call too.
//   "failcalls: off"                    lets every call through.
// Each line of the log is "CALL FAILED INODE PATH". INODE is that of the call's descriptor, or 0.
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define NONE -1
#define COUNT(array) (sizeof(array) / sizeof *(array))

// `fd` and `path` say which arguments name the file. Calls that do the same job share a name.
typedef struct {
  int number;
  const char *name;
  int fd, path;
} Call;

static const Call CALLS[] = {
    {SYS_openat, "open", 0, 1},
    {SYS_openat2, "open", 0, 1},
    {SYS_close, "close", 0, NONE},
    {SYS_dup, "dup", 0, NONE},
    {SYS_fcntl, "dup", 0, NONE},
    {SYS_read, "read", 0, NONE},
    {SYS_readv, "read", 0, NONE},
    {SYS_pread64, "read", 0, NONE},
    {SYS_preadv, "read", 0, NONE},
    {SYS_write, "write", 0, NONE},
    {SYS_writev, "write", 0, NONE},
    {SYS_pwrite64, "write", 0, NONE},
    {SYS_pwritev, "write", 0, NONE},
    {SYS_sendfile, "write", 0, NONE},
    {SYS_copy_file_range, "write", 2, NONE},
    {SYS_fallocate, "allocate", 0, NONE},
    {SYS_lseek, "seek", 0, NONE},
    {SYS_ftruncate, "truncate", 0, NONE},
    {SYS_fsync, "sync", 0, NONE},
    {SYS_fdatasync, "sync", 0, NONE},
    {SYS_flock, "lock", 0, NONE},
    {SYS_fstat, "stat", 0, NONE},
    {SYS_fstatfs, "stat", 0, NONE},
    {SYS_newfstatat, "stat", 0, 1},
    {SYS_statx, "stat", 0, 1},
    {SYS_faccessat, "access", 0, 1},
    {SYS_faccessat2, "access", 0, 1},
    {SYS_getdents64, "list", 0, NONE},
    {SYS_readlinkat, "readlink", 0, 1},
    {SYS_mkdirat, "mkdir", 0, 1},
    {SYS_mknodat, "mknod", 0, 1},
    {SYS_symlinkat, "symlink", 1, 2},
    {SYS_linkat, "link", 2, 3},
    {SYS_renameat, "rename", 2, 3},
    {SYS_renameat2, "rename", 2, 3},
    {SYS_unlinkat, "remove", 0, 1},
    {SYS_fchmod, "chmod", 0, NONE},
    {SYS_fchmodat, "chmod", 0, 1},
    {SYS_fchown, "chown", 0, NONE},
    {SYS_fchownat, "chown", 0, 1},
    {SYS_utimensat, "utimes", 0, 1},
    {SYS_flistxattr, "xattr", 0, NONE},
    {SYS_fgetxattr, "xattr", 0, NONE},
    {SYS_fsetxattr, "xattr", 0, NONE},
#ifdef SYS_open
    {SYS_open, "open", NONE, 0},
    {SYS_stat, "stat", NONE, 0},
    {SYS_lstat, "stat", NONE, 0},
    {SYS_access, "access", NONE, 0},
    {SYS_readlink, "readlink", NONE, 0},
    {SYS_mkdir, "mkdir", NONE, 0},
    {SYS_symlink, "symlink", NONE, 1},
    {SYS_link, "link", NONE, 1},
    {SYS_rename, "rename", NONE, 1},
    {SYS_unlink, "remove", NONE, 0},
    {SYS_rmdir, "remove", NONE, 0},
    {SYS_chmod, "chmod", NONE, 0},
    {SYS_chown, "chown", NONE, 0},
    {SYS_lchown, "chown", NONE, 0},
#endif
};

static struct {
  bool is_on, has_failed;
  char call[16], extent[8];
  int left, error;
} order;

static const char *folder;
static int listener, log_fd, null_fd;

static bool is(const char *one, const char *other) { return strcmp(one, other) == 0; }
static bool starts_with(const char *text, const char *start) { return strncmp(text, start, strlen(start)) == 0; }

// A string may end just before an unmapped page, so it is read in two parts, of which the second may fail.
static void read_path(pid_t thread, __u64 address, char path[PATH_MAX]) {
  size_t first = PATH_MAX - address % PATH_MAX;
  struct iovec into = {path, PATH_MAX};
  struct iovec from[] = {{(void *)address, first}, {(void *)(address + first), PATH_MAX - first}};
  ssize_t length = process_vm_readv(thread, &into, 1, from, 2, 0);
  path[length > 0 ? length - 1 : 0] = 0;
}

static void take_order(const char *text) {
  order.has_failed = false;
  order.is_on = sscanf(text, "%15s %d %d %7s", order.call, &order.left, &order.error, order.extent) == 4;
  if (order.is_on && ftruncate(log_fd, 0)) err(1, "log");
}

static bool must_fail(const Call *call) {
  if (order.has_failed) return is(order.extent, "all");
  return order.has_failed = is(call->name, order.call) && --order.left == 0;
}

// A close that fails still lets go of the file. The caller's number is left open on /dev/null.
static void release_file(const struct seccomp_notif *request) {
  struct seccomp_notif_addfd swap = {request->id, SECCOMP_ADDFD_FLAG_SETFD, null_fd, request->data.args[0], O_CLOEXEC};
  if (ioctl(listener, SECCOMP_IOCTL_NOTIF_ADDFD, &swap) < 0) err(1, "replace a descriptor");
}

static void answer(const struct seccomp_notif *request, struct seccomp_notif_resp *response) {
  const Call *call = CALLS;
  while (call->number != request->data.nr) call++;
  const __u64 *args = request->data.args;
  char path[PATH_MAX] = "", base[PATH_MAX] = "", link[64], whole[2 * PATH_MAX];
  if (call->path != NONE && (order.is_on || is(call->name, "access"))) read_path(request->pid, args[call->path], path);
  if (is(call->name, "access") && starts_with(path, "failcalls: ")) {
    response->flags = 0;
    return take_order(strchr(path, ' '));
  }
  // No test cuts the power, so a sync that succeeds need not reach the disk.
  if (is(call->name, "sync")) response->flags = 0;
  if (!order.is_on || (call->number == SYS_fcntl && args[1] != F_DUPFD && args[1] != F_DUPFD_CLOEXEC)) return;

  int fd = call->fd == NONE ? AT_FDCWD : (int)args[call->fd];
  if (sscanf(path, "/proc/self/fd/%d", &fd) == 1) *path = 0;
  struct stat stats = {0};
  if (*path != '/') {
    snprintf(link, sizeof link, fd == AT_FDCWD ? "/proc/%d/cwd" : "/proc/%d/fd/%d", request->pid, fd);
    if (readlink(link, base, sizeof base - 1) < 0 || stat(link, &stats) < 0) return;
  }
  snprintf(whole, sizeof whole, "%s%s%s", base, *base && *path ? "/" : "", path);
  // Closing a directory reaches no file system, so it cannot fail.
  if (!starts_with(whole, folder) || (is(call->name, "close") && S_ISDIR(stats.st_mode))) return;

  bool fails = must_fail(call);
  dprintf(log_fd, "%s %d %ju %s\n", call->name, fails, (uintmax_t)(*path ? 0 : stats.st_ino), whole);
  if (!fails) return;
  if (is(call->name, "close")) release_file(request);
  response->flags = 0;
  response->error = -order.error;
}

// Only this thread takes the filter, and the command inherits it from here.
static int install_filter(void) {
  struct sock_filter rules[COUNT(CALLS) + 3] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
  for (size_t at = 0; at < COUNT(CALLS); at++) {
    rules[at + 1] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, CALLS[at].number, COUNT(CALLS) - at, 0);
  }
  rules[COUNT(CALLS) + 1] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
  rules[COUNT(CALLS) + 2] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF);
  struct sock_fprog filter = {COUNT(rules), rules};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &filter);
}

static pthread_barrier_t filter_installed;

static void *run_command(void *command) {
  listener = install_filter();
  if (listener < 0) err(1, "seccomp");
  pthread_barrier_wait(&filter_installed);
  pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execvp(*(char **)command, command);
    err(127, "%s", *(char **)command);
  }
  int status;
  if (child < 0 || waitpid(child, &status, 0) < 0) err(1, "start");
  _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

int main(int count, char **args) {
  if (count < 4) errx(2, "usage: failcalls FOLDER LOG COMMAND ...");
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  folder = args[1];
  null_fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
  log_fd = open(args[2], O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666);
  if (log_fd < 0) err(1, "%s", args[2]);
  pthread_t runner;
  pthread_barrier_init(&filter_installed, NULL, 2);
  if (pthread_create(&runner, NULL, run_command, args + 3)) errx(1, "no thread");
  pthread_barrier_wait(&filter_installed);
  // From Linux 6.6 on, this hands each call over on the same core, which is several times as fast.
  ioctl(listener, SECCOMP_IOW(4, __u64), 1);
  for (;;) {
    struct seccomp_notif request = {0};
    // Both calls fail if the caller was interrupted or has ended meanwhile.
    if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &request) < 0) continue;
    struct seccomp_notif_resp response = {.id = request.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};
    answer(&request, &response);
    ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &response);
  }
}
