/* A descriptor that the loop polls. It is the first member of an allocation, freed on closing. */
#ifndef HNCD_WATCH_H
#define HNCD_WATCH_H

#include <stdbool.h>
#include <uv.h>

struct loop {
    uv_loop_t *uv;
    size_t table_size; /* of libuv's descriptors: a power of two, with two entries for itself */
};

struct watch {
    uv_poll_t poll;
    int fd; /* -1 once closed */
};

void loop_init(struct loop *loop, uv_loop_t *uv);

/* Returns `size` zeroed bytes that begin with a watch; or closes `fd`, and sets errno. */
void *watch_new(struct loop *loop, int fd, size_t size);

/* Closes the descriptor now. The memory lasts until the present callback has returned. */
void watch_close(struct watch *watch);

/* Closes `fd` without losing errno, and returns -1. */
int close_failed(int fd);

/* Raises the limit on open files as far as it goes. */
void descriptors_raise_limit(void);

/* Whether `fd` is among the last few, which are kept for admin clients, reloads and lookups. */
bool descriptor_is_reserved(int fd);

#endif
