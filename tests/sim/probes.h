/* Applications that send at their own pace, whatever the link does, and time each datagram. */
#ifndef HNC_SIM_PROBES_H
#define HNC_SIM_PROBES_H

#include "tests/sim/sockets.h"

struct samples {
    double *values;
    size_t count;
};

void samples_add(struct samples *samples, double value);

/* Sorts them. NAN if there are none. */
double samples_percentile(struct samples *samples, unsigned percent);

struct probe {
    struct sim_socket socket;
    double rate;   /* datagrams a second */
    size_t length; /* of each */
    bool stopped;
    uint64_t counts_from; /* the time; earlier datagrams are sent, but count nowhere */
    size_t sent;
    struct samples delays; /* in ms, of those that arrived */
    struct samples waits;  /* in ms, before they left their node; only of real IP packets */
    uint64_t bytes;        /* that arrived, less their IP and UDP headers */
    uint64_t arrived;      /* bytes, whether they count or not */
    uint64_t start, turns;
    double owed;
};

/* Each starts now. Free it only when the simulation will run no more. */

/* 20 a second, timed there and back. */
struct probe *probe_ping(struct sim_route route);

/* So many datagrams a second, timed one way or there and back. */
struct probe *probe_steady(struct sim_route route, double rate, size_t length, bool echoed);

/* Full packets at a constant rate. */
struct probe *probe_flood(struct sim_route route, double mbit);

/* 520 datagrams of 1,200 bytes a second, as 30 frames, every 60th eight times the size. */
struct probe *probe_video(struct sim_route route);

void probe_free(struct probe *probe);

/* The percentage that was lost, or took longer than this. */
double probe_missed(const struct probe *probe, double deadline_ms);

#endif
