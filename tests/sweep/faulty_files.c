/* Preloaded into a process, this counts its calls to the file system under one folder, and spoils one of them. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { FAILS_ONCE, FAILS_FROM_THEN_ON, FAILS_AFTER_ACTING, KILLS };

static char folder[4096];
static long calls, chosen;
static int manner, error_number;

/* Call number `call`, counted from 1, is spoilt. With 0, the calls are only counted. */
void arm(const char *path, long call, int how, int number) {
    snprintf(folder, sizeof folder, "%s", path);
    calls = 0, chosen = call, manner = how, error_number = number;
}

long counted(void) { return calls; }

static int is_watched(int descriptor, const char *path) {
    char link[64], target[4096];
    if (!*folder) return 0;
    if (!path || *path != '/') {
        if (descriptor == AT_FDCWD) strcpy(link, "/proc/self/cwd");
        else snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
        long length = syscall(SYS_readlinkat, AT_FDCWD, link, target, sizeof target - 1);
        if (length < 0) return 0;
        target[length] = 0;
        path = target;
    }
    return !strncmp(path, folder, strlen(folder));
}

static int is_spoilt(int descriptor, const char *path) {
    int saved = errno, watched = is_watched(descriptor, path);
    errno = saved;
    if (!watched) return 0;
    calls++;
    if (!chosen || calls < chosen || (calls > chosen && manner != FAILS_FROM_THEN_ON)) return 0;
    if (manner == KILLS) kill(getpid(), SIGKILL);
    return 1;
}

#define REAL(name) ((__typeof__(&name)) dlsym(RTLD_NEXT, #name))
#define SPOIL(descriptor, path, call, failure)        \
    if (!is_spoilt(descriptor, path)) return call;    \
    if (manner == FAILS_AFTER_ACTING) (void) !call;   \
    errno = error_number;                             \
    return failure;
#define WRAP(type, name, parameters, arguments, descriptor, path) \
    type name parameters { SPOIL(descriptor, path, REAL(name) arguments, -1) }
#define WRAP_OPEN(name)                                                  \
    int name(const char *path, int flags, ...) {                         \
        va_list rest;                                                    \
        va_start(rest, flags);                                           \
        int mode = va_arg(rest, int);                                    \
        va_end(rest);                                                    \
        SPOIL(AT_FDCWD, path, REAL(name)(path, flags, mode), -1)         \
    }

WRAP_OPEN(open)
WRAP_OPEN(open64)
WRAP(ssize_t, read, (int d, void *b, size_t n), (d, b, n), d, NULL)
WRAP(ssize_t, write, (int d, const void *b, size_t n), (d, b, n), d, NULL)
WRAP(ssize_t, pread, (int d, void *b, size_t n, off_t o), (d, b, n, o), d, NULL)
WRAP(ssize_t, pwrite, (int d, const void *b, size_t n, off_t o), (d, b, n, o), d, NULL)
WRAP(ssize_t, pwrite64, (int d, const void *b, size_t n, off64_t o), (d, b, n, o), d, NULL)
WRAP(ssize_t, readv, (int d, const struct iovec *v, int n), (d, v, n), d, NULL)
WRAP(ssize_t, writev, (int d, const struct iovec *v, int n), (d, v, n), d, NULL)
WRAP(ssize_t, preadv, (int d, const struct iovec *v, int n, off_t o), (d, v, n, o), d, NULL)
WRAP(ssize_t, pwritev, (int d, const struct iovec *v, int n, off_t o), (d, v, n, o), d, NULL)
WRAP(ssize_t, preadv64v2, (int d, const struct iovec *v, int n, off64_t o, int f), (d, v, n, o, f), d, NULL)
WRAP(int, fsync, (int d), (d), d, NULL)
WRAP(int, ftruncate, (int d, off_t n), (d, n), d, NULL)
WRAP(int, ftruncate64, (int d, off64_t n), (d, n), d, NULL)
WRAP(int, fstat64, (int d, struct stat64 *s), (d, s), d, NULL)
WRAP(int, stat64, (const char *p, struct stat64 *s), (p, s), AT_FDCWD, p)
WRAP(int, lstat64, (const char *p, struct stat64 *s), (p, s), AT_FDCWD, p)
WRAP(int, fstatat64, (int d, const char *p, struct stat64 *s, int f), (d, p, s, f), d, p)
WRAP(int, rename, (const char *p, const char *q), (p, q), AT_FDCWD, p)
WRAP(int, unlink, (const char *p), (p), AT_FDCWD, p)
WRAP(int, unlinkat, (int d, const char *p, int f), (d, p, f), d, p)
WRAP(int, mkdir, (const char *p, mode_t m), (p, m), AT_FDCWD, p)
WRAP(int, rmdir, (const char *p), (p), AT_FDCWD, p)
WRAP(int, utimensat, (int d, const char *p, const struct timespec t[2], int f), (d, p, t, f), d, p)

DIR *opendir(const char *path) { SPOIL(AT_FDCWD, path, REAL(opendir)(path), NULL) }
DIR *fdopendir(int descriptor) { SPOIL(descriptor, NULL, REAL(fdopendir)(descriptor), NULL) }
struct dirent64 *readdir64(DIR *listing) { SPOIL(dirfd(listing), NULL, REAL(readdir64)(listing), NULL) }

int posix_fallocate64(int descriptor, off64_t offset, off64_t length) {
    SPOIL(descriptor, NULL, REAL(posix_fallocate64)(descriptor, offset, length), error_number)
}

/* Only a seek to the end asks the file system anything. */
off64_t lseek64(int descriptor, off64_t offset, int whence) {
    if (whence != SEEK_END) return syscall(SYS_lseek, descriptor, offset, whence);
    SPOIL(descriptor, NULL, REAL(lseek64)(descriptor, offset, whence), -1)
}

/* Linux frees the descriptor even if closing fails. */
int close(int descriptor) {
    int spoilt = is_spoilt(descriptor, NULL), result = REAL(close)(descriptor);
    if (spoilt) errno = error_number;
    return spoilt ? -1 : result;
}
