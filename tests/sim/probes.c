/* A datagram's tag is the time at which it was sent. */
#include "tests/sim/probes.h"

#define UDP_HEADERS 28
#define PING_BYTES 84
#define FRAME_RATE 30
#define KEY_FRAME_EVERY 60
#define KEY_FRAME_SIZE 8

void samples_add(struct samples *samples, double value)
{
    samples->values = sim_grow(samples->values, samples->count, sizeof value);
    samples->values[samples->count++] = value;
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

double samples_percentile(struct samples *samples, unsigned percent)
{
    if (!samples->count)
        return NAN;
    qsort(samples->values, samples->count, sizeof(double), ascending);
    return samples->values[(samples->count - 1) * percent / 100];
}

static void record(void *context, uint64_t sent)
{
    struct probe *probe = context;
    probe->arrived += probe->length;
    if (sent < probe->counts_from)
        return;
    samples_add(&probe->delays, (double)(probe->socket.sim->now - sent) / MS);
    if (probe->socket.route.packets)
        samples_add(&probe->waits, packets_wait_ms(probe->socket.route.packets));
    probe->bytes += probe->length - UDP_HEADERS;
}

static void echo(void *context, uint64_t sent)
{
    struct probe *probe = context;
    socket_reply(&probe->socket, probe->length, sent);
}

/* Sends what is owed, and comes again `rate` times a second. */
static void take_turn(struct probe *probe, double datagrams, double rate, void (*next)(void *))
{
    struct sim *sim = probe->socket.sim;
    if (probe->stopped)
        return;
    probe->owed += datagrams;
    while (probe->owed >= 1) {
        probe->owed--;
        probe->sent += sim->now >= probe->counts_from;
        socket_send(&probe->socket, probe->length, sim->now);
    }
    uint64_t due = probe->start + (uint64_t)((double)(++probe->turns * SECOND) / rate);
    events_add(&sim->events, due, next, probe);
}

static void send_one(void *subject)
{
    struct probe *probe = subject;
    take_turn(probe, 1, probe->rate, send_one);
}

static void send_frame(void *subject)
{
    struct probe *probe = subject;
    double plain =
        probe->rate / FRAME_RATE * KEY_FRAME_EVERY / (KEY_FRAME_EVERY - 1 + KEY_FRAME_SIZE);
    take_turn(probe, probe->turns % KEY_FRAME_EVERY ? plain : KEY_FRAME_SIZE * plain, FRAME_RATE,
              send_frame);
}

static struct probe *start(struct sim_route route, bool echoed, void (*send)(void *))
{
    struct probe *probe = sim_alloc(sizeof *probe);
    socket_open(&probe->socket, route, echoed ? echo : record, record, probe);
    probe->start = probe->socket.sim->now;
    events_add(&probe->socket.sim->events, probe->start, send, probe);
    return probe;
}

struct probe *probe_steady(struct sim_route route, double rate, size_t length, bool echoed)
{
    struct probe *probe = start(route, echoed, send_one);
    probe->rate = rate;
    probe->length = length;
    return probe;
}

struct probe *probe_ping(struct sim_route route)
{
    return probe_steady(route, 20, PING_BYTES, true);
}

struct probe *probe_flood(struct sim_route route, double mbit)
{
    struct probe *probe = start(route, false, send_one);
    probe->length = socket_mtu(&probe->socket);
    probe->rate = mbit * 1e6 / 8 / (double)probe->length;
    return probe;
}

struct probe *probe_video(struct sim_route route)
{
    struct probe *probe = start(route, false, send_frame);
    probe->rate = 520;
    probe->length = route.bare ? 1200 + UDP_HEADERS : 1200; /* a UDP flow carries no headers */
    return probe;
}

void probe_free(struct probe *probe)
{
    if (!probe)
        return;
    free(probe->delays.values);
    free(probe->waits.values);
    free(probe);
}

double probe_missed(const struct probe *probe, double deadline_ms)
{
    size_t timely = 0;
    for (size_t i = 0; i < probe->delays.count; i++)
        timely += probe->delays.values[i] <= deadline_ms;
    return probe->sent ? 100 - 100 * (double)timely / (double)probe->sent : 100;
}
