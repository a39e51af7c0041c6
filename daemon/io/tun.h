/* TUN devices. One stays open across reloads for as long as the configuration names it. */
#ifndef HNCD_TUN_H
#define HNCD_TUN_H

#include "daemon/base/failure.h"
#include "daemon/base/watch.h"
#include "daemon/io/offload.h"

struct tun;

/* A device's settings. What they point to must last until the next tun_start() has returned. */
struct tun_settings {
    const char *const *addresses; /* "ADDRESS/PREFIX" */
    size_t address_count;
    unsigned mtu; /* 0: follow the largest datagram in a row */
};

/* Private, and starts zeroed. */
struct tuns {
    struct loop *loop;
    struct tun *first;
    struct tun_frame frame; /* to read into */
    struct joined joined;   /* the packets that wait to be written as one */
    struct tun *joined_for;
    uint64_t *joined_drops;
};

void tuns_init(struct tuns *tuns, struct loop *loop);

/* Claims a device for the next configuration, and creates it if need be. */
struct tun *tun_want(struct tuns *tuns, const char *name, const struct conf_place *place,
                     struct failure *failure);
void tuns_finish(struct tuns *tuns, bool commit);

/* Sets the device up, and reads it. */
void tun_start(struct tun *tun, struct tun_settings settings, unsigned row_datagram,
               packet_take *take, void *owner);
void tun_tick(struct tun *tun, unsigned row_datagram);

/* The packet may wait for tuns_flush(). If it cannot be written, it is counted in `drops`. */
void tun_write(struct tun *tun, const uint8_t *packet, size_t length, uint64_t *drops);
void tuns_flush(struct tuns *tuns);

/* What is wrong with the device and what to do, or NULL. */
const char *tun_problem(const struct tun *tun);
bool tun_is_open(const struct tun *tun);
bool tun_is_down(const struct tun *tun);

#endif
