/*
 * A transfer that behaves like TCP: a window, delayed and selective acknowledgements,
 * retransmission and a timeout.
 */
#ifndef HNC_SIM_TCP_H
#define HNC_SIM_TCP_H

#include "tests/sim/sockets.h"

#define TCP_HEADERS 52 /* with IP's, and timestamps */

struct tcp_counts {
    uint64_t bytes;       /* that the receiving application has, in order */
    uint64_t arrived;     /* bytes, in any order */
    uint64_t finished_at; /* when the last byte came, or 0 */
    uint64_t retransmissions, timeouts;
    uint64_t longest_stall;   /* the longest time in which `bytes` did not grow, until now */
    uint64_t longest_silence; /* and in which no segment arrived, even out of order */
    double window;            /* segments */
};

struct tcp_options {
    bool bbr, rack;
    /*
     * Closer to Linux: SACK blocks take room, tails are probed, BBR has PROBE_RTT, and a transfer
     * that ends begins with a handshake.
     */
    bool detailed;
    uint64_t bytes; /* 0: endless */
};

/* Each starts now. Free it only when the simulation will run no more. */
struct tcp *tcp_open(struct sim_route route, struct tcp_options options);

/* An endless one, of the kind that the `bbr` and `rack` settings choose. */
struct tcp *tcp_start(struct sim_route route, const struct knobs *knobs);
void tcp_stop(struct tcp *tcp);
void tcp_free(struct tcp *tcp);

struct tcp_counts tcp_counts(const struct tcp *tcp);

#endif
