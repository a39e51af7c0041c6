#include "daemon/base/watch.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "util/bytes.h"

#define RESERVED_DESCRIPTORS 96U

int close_failed(int fd)
{
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

/* Whether there is memory for libuv to grow its table of descriptors. It aborts if there is not. */
static bool table_can_hold(int fd)
{
    void *volatile room = calloc(2 * ((size_t)fd + 3), sizeof(void *));
    bool can = room != NULL;
    free(room);
    return can;
}

static void ignore(uv_poll_t *poll, int status, int events)
{
    (void)poll;
    (void)status;
    (void)events;
}

void loop_init(struct loop *loop, uv_loop_t *uv)
{
    *loop = (struct loop){uv, 1};
}

void *watch_new(struct loop *loop, int fd, size_t size)
{
    struct watch *watch = calloc(1, size);
    bool grows = (size_t)fd + 3 > loop->table_size;
    int error = ENOMEM;

    if (watch && (!grows || table_can_hold(fd)))
        error = -uv_poll_init(loop->uv, &watch->poll, fd);
    if (error) {
        free(watch);
        close(fd);
        errno = error;
        return NULL;
    }
    if (grows) {
        uv_poll_start(&watch->poll, UV_READABLE, ignore);
        uv_poll_stop(&watch->poll);
        while (loop->table_size < (size_t)fd + 3)
            loop->table_size *= 2;
    }
    watch->fd = fd;
    return watch;
}

static void on_closed(uv_handle_t *handle)
{
    free(handle);
}

void watch_close(struct watch *watch)
{
    uv_close((uv_handle_t *)&watch->poll, on_closed);
    close(watch->fd);
    watch->fd = -1;
}

void descriptors_raise_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        (void)setrlimit(RLIMIT_NOFILE, &limit);
    }
}

/* The kernel hands out the lowest free number, so a high one means that few are left. */
bool descriptor_is_reserved(int fd)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_NOFILE, &limit) == 0 &&
           (rlim_t)fd >= limit.rlim_cur - HNC_MIN(RESERVED_DESCRIPTORS, limit.rlim_cur / 4);
}
