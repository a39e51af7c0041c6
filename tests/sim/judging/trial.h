/* One run of some work over drawn links, through hncd or bare. Times are in seconds. */
#ifndef HNC_JUDGING_TRIAL_H
#define HNC_JUDGING_TRIAL_H

#include "tests/sim/judging/draw.h"
#include "tests/sim/judging/finding.h"
#include "tests/sim/probes.h"
#include "tests/sim/tcp.h"

#include <math.h>

#define MAX_WORK 64
#define TUNNEL_BYTES 104  /* that a datagram gains on the link, IP and UDP included */
#define WARM_UP (1.0 / 3) /* the part of a run that does not count */
#define PING_BYTES 84

enum carrier {
    TUN_FLOW,
    UDP_FLOW,
    BARE
};

struct trial {
    struct draw draw;
    struct finding *finding;
    struct sim *sim;
    double seconds;
    uint64_t start;                  /* of the work, and of the links' courses */
    struct sim_end *ends[MAX_LINKS]; /* from which the work leaves */
    struct impair_course *courses[MAX_LINKS][2];
    struct packets *packets; /* NULL if bare */
    bool from_exit;
    struct tcp *tcps[MAX_WORK], *rival;
    struct probe *probes[MAX_WORK];
    size_t tcp_count, probe_count;
    uint16_t ports;
    bool was_down;
    unsigned downs; /* how often an end of the first link went down, or was not up at the start */
    struct totals {
        double goodput, rival; /* bytes */
        struct link_totals {
            double capacity, offered, back, dropped, lost;
        } links[MAX_LINKS];
        uint64_t time, queue_drops;
    } shown; /* at the last line of the time line */
};

/* How long a run on this link lasts: for about so many packets, and enough round trips. */
double trial_seconds(const struct draw *draw, const struct link *link, double packets);

/* Lays the links, and waits for them to come up. `title` heads the time line. */
struct trial *trial_begin(const struct draw *draw, enum carrier carrier, double seconds,
                          struct finding *finding, const char *title);

/* The same in steps, for another layout: trial_lay() for each link, from the calling host's end. */
struct trial *trial_new(const struct draw *draw, double seconds, struct finding *finding,
                        const char *title);
void trial_lay(struct trial *trial, size_t link, struct sim_end *caller);
void trial_settle(struct trial *trial);

/* Passes a fault on to the finding, and frees all. */
void trial_end(struct trial *trial);

/* A new connection in the direction of the work. */
struct sim_route trial_route(struct trial *trial, uint8_t protocol, unsigned host);
struct tcp *trial_tcp(struct trial *trial, struct sim_route route, bool bbr, uint64_t bytes);
void trial_rival(struct trial *trial, bool bbr);

/* These count from the end of the warm-up, unless the draw is `cold`. */
struct probe *trial_probe(struct trial *trial, struct sim_route route, double rate, size_t length,
                          bool echoed);
struct probe *trial_ping(struct trial *trial);

double trial_now(const struct trial *trial);
void trial_run_to(struct trial *trial, double time);

/* Runs from `from` to the end, and writes each connection's Mbit/s, then the rival's if any. */
void trial_measure(struct trial *trial, double from, double mbit[MAX_WORK + 1]);

/* Runs until all connections have finished, and returns when that was. INFINITY past `limit`. */
double trial_finish(struct trial *trial, double limit);

/* Stops the work, and waits for what is on its way. */
void trial_drain(struct trial *trial);

#endif
