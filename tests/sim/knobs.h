/* The settings of a simulation, written as text: "loss=0.1 delay=10 rate=2000". */
#ifndef HNC_SIM_KNOBS_H
#define HNC_SIM_KNOBS_H

#include <stdbool.h>
#include <stdio.h>

#define LIE_NAMES                                                                                  \
    "1 width, 2 closed, 3 generation, 4 r, 5 t, 6 latency, 7 session, 8 age, 9 flags, "            \
    "10 length, 11 any"

/* Name, default, least, greatest, meaning. */
#define KNOBS(X)                                                                                   \
    X(loss, 0, 0, 1, "link: chance that a datagram is lost")                                       \
    X(burst, 0, 0, 1e6, "link: mean length of a run of losses")                                    \
    X(delay, 10, 0, 1e5, "link: ms, one way")                                                      \
    X(jitter, 0, 0, 1e5, "link: up to this many ms more")                                          \
    X(duplicate, 0, 0, 1, "link: chance that a datagram comes twice")                              \
    X(damage, 0, 0, 1, "link: chance of a wrong byte")                                             \
    X(truncate, 0, 0, 1, "link: chance that a datagram is cut short")                              \
    X(link_mbit, 0, 0, 1e6, "link: its real rate; 0 for no limit")                                 \
    X(queue, 50, 0, 1e5, "link: ms of queue before that rate")                                     \
    X(queue_kib, 0, 0, 1e6, "link: KiB of queue, in place of ms")                                  \
    X(police_mbit, 0, 0, 1e6, "link: a policer's rate; 0 for none")                                \
    X(bucket_kib, 100, 1, 1e6, "link: the policer's bucket")                                       \
    X(offset, 0, 0, 1e6, "link: seconds into its traces at which it starts")                       \
    X(link_mtu, 0, 0, 65535, "link: larger packets vanish; 0 for no limit")                        \
    X(header, 28, 28, 48, "link: IP and UDP header bytes")                                         \
    X(caller, 1, 1, 3, "peer: who has the address: 1 upstream, 2 downstream, 3 both")              \
    X(mtu, 1500, 128, 9000, "peer: mtu")                                                           \
    X(rate_mbit, 0, 0, 1e6, "peer: rate_mbit")                                                     \
    X(redundancy, -1, -1, 8, "peer: redundancy; -1 for auto")                                      \
    X(keepalive, 0, 0, 3600, "peer: keepalive_s; 0 for the default")                               \
    X(feedback, 1, 0, 1, "peer: feedback")                                                         \
    X(public_keys, 0, 0, 1, "peer: public_key in place of a shared key")                           \
    X(blind, 0, 0, 1, "peer: verify = \"header\"")                                                 \
    X(latency, 100, 1, 10000, "flow: latency_ms")                                                  \
    X(generation, 0, 0, 255, "flow: generation; 0 for auto")                                       \
    X(r, 2, 0, 32, "flow: dimension_parity")                                                       \
    X(t, 2, 0, 128, "flow: symbol_parity")                                                         \
    X(reserve, 0, 0, 32, "flow: dimension_reserve")                                                \
    X(share, 1, 0, 1, "flow: share of each hop")                                                   \
    X(spread, 0, 0, 1, "flow: spread")                                                             \
    X(one_way, 0, 0, 1, "flow: one_way")                                                           \
    X(ordered, 0, 0, 1, "flow: ordered")                                                           \
    X(via, 0, 0, 1, "flow: no key, and its relays are `via` paths and know nothing of it")         \
    X(rekey, 0, 0, 1e6, "node: seconds between handshakes under traffic; 0 for the usual")         \
    X(memory, 256, 0, 65536, "node: memory_mib")                                                   \
    X(tick, 0, 0, 1e6, "node: timers fire on multiples of this many microseconds")                 \
    X(rate, 2000, 0, 1e7, "traffic: datagrams a second")                                           \
    X(size, 1200, 0, 65507, "traffic: bytes")                                                      \
    X(size_max, 0, 0, 65507, "traffic: sizes vary from `size` up to this")                         \
    X(batch, 1, 1, 4096, "traffic: datagrams sent at a time")                                      \
    X(poisson, 0, 0, 1, "traffic: random gaps")                                                    \
    X(channels, 1, 1, 1e6, "traffic: application sockets")                                         \
    X(echo, 0, 0, 1, "traffic: the exit answers each datagram")                                    \
    X(bulk, 0, 0, 8, "load: TCP uploads")                                                          \
    X(bbr, 0, 0, 1, "load: they use BBR instead of CUBIC")                                         \
    X(rack, 0, 0, 1, "load: they bear reordering as RACK does, and not only by 3 packets")         \
    X(udp_mbit, 0, 0, 1e4, "load: a flood of this rate")                                           \
    X(video, 0, 0, 1, "load: 5 Mbit/s of video")                                                   \
    X(rival, 0, 0, 1, "load: a CUBIC upload shares the bottleneck")                                \
    X(rival_start, 0, 0, 1e6, "load: seconds until it starts")                                     \
    X(bare, 0, 0, 1, "load: it crosses the first bottleneck with no tunnel")                       \
    X(relay, 0, 0, 1, "load: it comes to the bottlenecks over a fast link and a relay")            \
    X(forge, 2, 0, 255, "rogue: rows forged in each generation")                                   \
    X(adds, 0, 0, 1, "rogue: adds its rows instead of replacing genuine ones")                     \
    X(body, 0, 0, 2, "rogue: 0 inner codewords, 1 random bytes, 2 near-codewords")                 \
    X(mixed, 0, 0, 1, "rogue: forges mixed rows instead of source rows")                           \
    X(lie, 0, 0, 11, "rogue: lies instead, about: " LIE_NAMES)                                     \
    X(flood, 0, 0, 1000, "rogue: rows of made-up generations for each genuine row")                \
    X(ahead, 0, 0, 1e6, "rogue: it floods the next so many generations; 0 for far ones")           \
    X(age, -1, -1, 127, "rogue: the age that it gives every row; -1 for the true one")             \
    X(control, 0, 0, 1, "rogue: chance of a false ack, request and notice with each ack")          \
    X(most_forged, 1e9, 0, 1e9, "rogue: the most rows with false contents in a generation")        \
    X(bad_rate, 1e9, 0, 1e9, "rogue: bad rows a second; it drops the rows that it has none for")   \
    X(hops, 3, 1, 64, "scenario: links in a chain")                                                \
    X(nodes, 100, 3, 200, "scenario: nodes in a mesh")                                             \
    X(only, 0, 0, 4, "scenario: of its random paths, only this one; 0 for all")                    \
    X(warmup, 2, 0, 1e6, "scenario: seconds before counting")                                      \
    X(duration, 10, 0.001, 1e6, "scenario: seconds counted")

/* Those that take a word. An empty one is the default. */
#define TEXT_KNOBS(X)                                                                              \
    X(trace, "link: replays NAME.up, and NAME.down, .up-delay and .down-delay if they exist")      \
    X(traces, "link: their folder; without it, lte-a, lte-b and leo are generated")

#define KNOB_TEXT 256

struct knobs {
#define KNOB_FIELD(name, ...) double name;
    KNOBS(KNOB_FIELD)
#define TEXT_KNOB_FIELD(name, ...) char name[KNOB_TEXT];
    TEXT_KNOBS(TEXT_KNOB_FIELD)
    char one_way_settings[2][KNOB_TEXT]; /* written as forward.NAME and back.NAME */
};

struct knobs knobs_default(void);

/* Ends the program at a word that it does not understand. */
void knobs_set(struct knobs *knobs, const char *text);

/* With the settings for one direction of a link on top. */
struct knobs knobs_towards(const struct knobs *knobs, bool back);

/* Lists those whose meaning starts with `group`. */
void knobs_describe(FILE *to, const char *group);

#endif
