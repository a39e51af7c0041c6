/* What a seed stands for: its links, and the work that crosses them. */
#ifndef HNC_JUDGING_DRAW_H
#define HNC_JUDGING_DRAW_H

#include "tests/sim/sim.h"

#define MAX_LINKS 4
#define LEAST_MBIT 0.032
#define FULL_PACKET 1500.0

enum course {
    CONSTANT,
    STEPS,
    SWINGS,
    BURSTS
};
enum discipline {
    TAIL_DROP,
    CODEL,
    POLICER
};

#define LINK_VALUES(X)                                                                             \
    X(rate, "Mbit/s at most, in the direction of the work")                                        \
    X(back, "Mbit/s at most, against it")                                                          \
    X(course, "0 constant, 1 steps, 2 swings, 3 bursts")                                           \
    X(pause, "ms of the longest pause between bursts")                                             \
    X(pause_every, "ms from one pause to the next")                                                \
    X(delay, "ms, each way")                                                                       \
    X(wander, "mean ms of jitter that keeps order")                                                \
    X(jitter, "most ms of jitter that reorders")                                                   \
    X(step, "ms by which the delay steps up and down")                                             \
    X(step_every, "seconds between those steps; 0: 0.4 of the run")                                \
    X(queue, "ms of queue, or of a policer's bucket")                                              \
    X(discipline, "0 tail drop, 1 CoDel, 2 a policer")                                             \
    X(loss, "chance, each way")                                                                    \
    X(burst, "mean length of a run of losses")

#define WORK_VALUES(X)                                                                             \
    X(paths, "rule 5: how many links")                                                             \
    X(down, "1: the work goes towards the host that calls")                                        \
    X(hold, "most ms for which each host is held up, ten times a second")                          \
    X(seconds, "of each run; 0: as the link calls for")                                            \
    X(latency, "latency_ms; 0: what covers the link in rule 1, and otherwise the default")         \
    X(bbr, "1: TCP in the tunnel uses BBR")                                                        \
    X(cold, "1: calls and pings count from their first datagram, as streams do")                   \
    X(luck, "another number gives the same link other losses and jitter")                          \
    X(tries, "the most tries of a noisy part that misses: 1, 3 or 9; 0: 27")                       \
    X(control, "1: rules 2, 4 and 5 judge their own measure, with other luck, in hncd's place")    \
    X(part, "rules 2, 3 and 5: only this part, counted from 1; 0: all")                            \
    X(connections, "rule 3: bulk connections")                                                     \
    X(quic, "rule 3: 1: they are QUIC")                                                            \
    X(others, "rule 3: 1: they are of other hosts than the UDP")                                   \
    X(call, "rule 3: the call's share of the worst second")                                        \
    X(size, "rule 3: bytes in its packets")                                                        \
    X(marked, "rule 3: 1: UDP is marked EF")                                                       \
    X(senders, "rule 3: UDP senders in the flood")                                                 \
    X(rival, "rule 4: 0 CUBIC, 1 BBR")                                                             \
    X(lead, "rule 4: by what part of the run the rival is earlier; negative: later")               \
    X(clients, "rule 6: that the hub lists")                                                       \
    X(absent, "rule 6: the share of the other clients that never start")                           \
    X(restarting, "rule 6: the share of the rest that keep restarting")                            \
    X(at_hub, "rule 6: 1: the link is the hub's, and 0: one client's")

#define VALUE_FIELD(name, meaning) double name;

struct link {
    LINK_VALUES(VALUE_FIELD)
    uint64_t seed; /* of its course, pauses and jitter */
};

struct draw {
    WORK_VALUES(VALUE_FIELD)
    struct link links[MAX_LINKS];
    uint64_t seed;
    bool verbose;
};

struct draw draw_seed(uint64_t seed, bool bonded);

/* Applies words such as "loss=0 2.rate=5". A link's value without a number is set in all. */
void draw_set(struct draw *draw, const char *settings);

/* Whether it passes words such as "max.rate=5 min.delay=50 only=codel not=loss". */
bool draw_passes(const struct draw *draw, const char *filters);

/* Kinds of link, by number. The name is NULL past the last. A bond has the kinds of all its links.
 */
#define MAX_KINDS 32
const char *kind_name(size_t kind);
bool draw_is_of_kind(const struct draw *draw, size_t kind);

/* In words. The text lasts until the next call. */
const char *draw_describe(const struct draw *draw);
void draw_print_help(FILE *to);

double draw_scale(uint64_t *random, double low, double high);

/* The factors on one direction's rate for twice the run's length. Release it with free(). */
struct impair_course *link_course(const struct link *link, bool back, double seconds);

/* The least Mbit/s that the work's direction sends in any stretch of this length. */
double link_worst_mbit(const struct link *link, double seconds, double stretch);

/* Its mean from `from` to the end of the run. */
double link_mean_mbit(const struct link *link, double seconds, double from);

/* In seconds: a full packet's and its answer's way, at the top rate and with typical jitter. */
double link_round_trip(const struct link *link);

#endif
