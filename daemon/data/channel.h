/*
 * The application sockets of one flow. At the entry a channel is the address that an application
 * sends from. At the exit it is a socket of our own, which stands in for that application.
 */
#ifndef HNCD_CHANNEL_H
#define HNCD_CHANNEL_H

#include "daemon/io/send.h"
#include "util/list.h"
#include "util/table.h"

struct app_channel {
    uint32_t number;
    struct address_pair pair; /* at the entry */
    struct udp *udp;          /* at the exit */
    struct channels *channels;
    uint64_t used;
    struct table_entry by_number, by_pair;
    struct list by_age;
};

struct channels {
    struct outbox *outbox;
    struct table by_number, by_pair;
    struct list by_age; /* longest idle first */
    size_t count;
    uint32_t next_number;
    uint64_t salt;
    uint64_t kernel_drops;
};

void channels_init(struct channels *channels, struct outbox *outbox);
void channels_free(struct channels *channels);

/* Finding a channel counts as using it. */
struct app_channel *channel_by_number(struct channels *channels, uint32_t number, uint64_t now);
struct app_channel *channel_by_pair(struct channels *channels, const struct address_pair *pair,
                                    uint64_t now);
void channel_use(struct channels *channels, struct app_channel *channel, uint64_t now);

/* These return NULL for lack of memory. The second then leaves `udp` to the caller. */
struct app_channel *channel_add_pair(struct channels *channels, const struct address_pair *pair,
                                     uint64_t now);
struct app_channel *channel_add_socket(struct channels *channels, uint32_t number, struct udp *udp,
                                       uint64_t now);

/* Removes the channel that has been idle longest, if it has been so for `idle` or more. */
bool channels_remove_idle(struct channels *channels, uint64_t idle, uint64_t now);

/* Removes the longest idle until `count` are left. */
void channels_trim(struct channels *channels, size_t count);

/* Returns its socket's pending errno, and removes the channel if that socket cannot recover. */
int channel_take_error(struct channels *channels, struct app_channel *channel);

/* Takes the pending errors of the sockets used since `since`, and returns one of them, or 0. */
int channels_take_error(struct channels *channels, uint64_t since);

uint64_t channels_kernel_drops(struct channels *channels);

#endif
