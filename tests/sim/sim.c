#include "tests/sim/sim.h"

#ifndef SIM_PUBLIC_ONLY /* which leaves out all that needs the inside of a node */
#include "node/api/state.h"
#endif
#include "tests/sim/forger.h"
#include "tests/sim/recordings.h"
#include "tests/sim/traffic.h"

#include <stdarg.h>

#define MAX_RUNS_AT_ONCE 1000 /* in a row, each asking for the next without delay */

struct packet {
    struct packet *next; /* in the outbox */
    struct sim_end *end;
    uint32_t from, to, from_port, to_port;
    double departure;             /* from the bottleneck */
    struct sim_listener listener; /* takes it in place of the node, if set */
    uint64_t tag, sent_at;
    size_t length;
    uint8_t data[]; /* of the exact size, so that ASan sees a node overrun it */
};

struct sim *sim_new(uint64_t seed, const char *settings)
{
    struct sim *sim = sim_alloc(sizeof *sim);
    sim->knobs = knobs_default();
    sim->seed = seed;
    sim->random = random_mix(seed);
    sim->outbox_end = &sim->outbox;
    sim->traffic = traffic_new();
    sim_set(sim, settings);
    return sim;
}

void sim_set(struct sim *sim, const char *settings)
{
    knobs_set(&sim->knobs, settings);
}

void sim_fault(struct sim *sim, const char *format, ...)
{
    char text[sizeof sim->fault - 40];
    va_list arguments;
    if (sim->faults++)
        return;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    (void)snprintf(sim->fault, sizeof sim->fault, "at %.6f s, %s", (double)sim->now / SECOND, text);
}

uint64_t sim_clock(const struct sim_node *node)
{
    return node->sim->now + node->clock;
}

struct hnc_path sim_path(uint32_t address, unsigned header)
{
    struct hnc_path path = {.header = header};
    put_be(path.id, address, 4);
    return path;
}

static struct hnc_path address_of(const struct sim_end *end, uint32_t address, uint32_t port)
{
    struct hnc_path path = sim_path(address, end->header);
    path.id[4] = (uint8_t)end->path;
    put_be(path.id + 5, port, 4);
    return path;
}

struct hnc_path sim_address(const struct sim_end *end)
{
    return address_of(end, end->far->node->address, end->far->port);
}

static struct packet *packet_new(struct sim_end *end, const uint8_t *data, size_t length)
{
    struct packet *packet = sim_alloc(offsetof(struct packet, data) + length);
    packet->end = end;
    packet->from = end->node->address;
    packet->to = end->far->node->address;
    packet->from_port = end->port;
    packet->to_port = end->far->port;
    packet->sent_at = end->node->sim->now;
    packet->length = length;
    if (data)
        memcpy(packet->data, data, length);
    return packet;
}

static bool is_awake(const struct sim_node *node)
{
    return node->hnc && node->sim->now >= node->asleep_until;
}

static void receive(struct sim_node *node, const struct hnc_path *path, uint8_t *data,
                    size_t length)
{
    if (!is_awake(node))
        return;
    hnc_node_receive(node->hnc, path, data, length, sim_clock(node));
    sim_attend(node);
}

static void arrive(void *subject)
{
    struct packet *packet = subject;
    struct sim_node *node = packet->end->far->node;
    struct hnc_path path = address_of(packet->end, packet->from, packet->from_port);
    if (!packet->listener.handle)
        node->heard_sent_at = packet->sent_at;
    if (packet->listener.handle)
        packet->listener.handle(packet->listener.context, packet->tag);
    else if (packet->to == node->address && packet->to_port == packet->end->far->port)
        receive(node, &path, packet->data, packet->length);
    free(packet);
}

void sim_inject(struct sim_node *node, uint32_t address, const uint8_t *data, size_t length)
{
    struct hnc_path path = sim_path(address, node->ends[0]->header);
    uint8_t *copy = memcpy(sim_alloc(HNC_MAX(length, 1)), data, length);
    receive(node, &path, copy, length);
    free(copy);
}

static void offer(struct packet *packet, unsigned header)
{
    struct sim_end *end = packet->end;
    struct sim *sim = end->node->sim;
    struct impair_flight flights[IMPAIR_MAX_COPIES];
    unsigned copies =
        impair_offer(&end->model, packet->data, &packet->length, header, sim->now, flights);
    if (!copies) {
        free(packet);
        return;
    }
    packet->departure = flights[0].departure;
    for (unsigned i = 1; i < copies; i++) {
        size_t size = offsetof(struct packet, data) + packet->length;
        events_add(&sim->events, flights[i].arrival, arrive, memcpy(sim_alloc(size), packet, size));
    }
    events_add(&sim->events, flights[0].arrival, arrive, packet);
}

void sim_carry(struct sim_end *end, const uint8_t *data, size_t length)
{
    offer(packet_new(end, data, length), end->header);
}

void sim_carry_bare(struct sim_end *end, size_t length, struct sim_listener listener, uint64_t tag)
{
    struct packet *packet = packet_new(end, NULL, 0);
    packet->listener = listener;
    packet->tag = tag;
    offer(packet, (unsigned)length);
}

void sim_change(struct sim_end *end, const struct impair_settings *settings)
{
    struct sim *sim = end->node->sim;
    struct impair_settings before = end->model.settings;
    if (!impair_change(&end->model, settings, sim->now))
        return;
    events_sort(&sim->events);
    for (size_t i = 0; i < sim->events.count; i++) {
        struct event *event = &sim->events.heap[i];
        struct packet *packet = event->subject;
        if (event->happen != arrive || impair_bottleneck(&packet->end->model) != &end->model)
            continue;
        struct impair_flight flight = {packet->departure, event->time};
        impair_retime(&end->model, &before, sim->now, &flight);
        packet->departure = flight.departure;
        event->time = flight.arrival;
    }
    events_sort(&sim->events);
}

static void empty_outbox(struct sim *sim)
{
    struct packet *next = sim->outbox;
    sim->outbox = NULL;
    sim->outbox_end = &sim->outbox;
    while (next) {
        struct packet *packet = next;
        struct sim_end *end = packet->end;
        next = packet->next;
        if (end->tap && packet->to == end->far->node->address) {
            end->tap(end, packet->data, packet->length);
            free(packet);
        } else {
            offer(packet, end->header);
        }
    }
}

/* Whether the node lists the path with this number, or has announced it. */
static bool is_known(const struct sim_end *end, size_t number)
{
#ifdef SIM_PUBLIC_ONLY
    (void)end, (void)number;
    return true;
#else
    const struct paths *paths = peer_at_handle(&end->node->hnc->peers, end->index)->paths;
    for (unsigned i = 0; i < paths->listed; i++)
        if (paths->at[i]->number == number)
            return true;
    return !number || number == HNC_NONE || mask_has(&end->learned, (unsigned)number);
#endif
}

static uint8_t *on_transmit(void *context, size_t peer, size_t number, const struct hnc_path *path,
                            size_t length)
{
    struct sim_node *node = context;
    struct sim *sim = node->sim;
    if (peer >= node->peers_running) {
        sim_fault(sim, "%s sent to peer %zu, which it does not have", node->name, peer);
        return NULL;
    }
    struct sim_end *end = node->end_at[peer];
    if (!is_known(end, number))
        sim_fault(sim, "%s sent on path %zu, which it has not announced", node->name, number);
    if (path->id[4] < end->path_count)
        end = end->paths[path->id[4]];
    if (length + path->header > end->config.mtu)
        sim_fault(sim, "%s sent %zu IP bytes with mtu %u", node->name, length + path->header,
                  end->config.mtu);
    bool storm = sim->most_datagrams && ++sim->datagrams > sim->most_datagrams;
    if (storm)
        sim_fault(sim, "the nodes have sent %ju datagrams", (uintmax_t)sim->datagrams);
    if (storm || node->refusing)
        return NULL;
    struct packet *packet = packet_new(end, NULL, length);
    packet->to = (uint32_t)get_be(path->id, 4);
    packet->to_port = (uint32_t)get_be(path->id + 5, 4);
    node->sent++;
    node->sent_astray += packet->to != end->far->node->address;
    *sim->outbox_end = packet;
    sim->outbox_end = &packet->next;
    return packet->data;
}

#ifdef SIM_PUBLIC_ONLY
/* For releases that have no `transmit_on`. */
static uint8_t *on_transmit_unnumbered(void *context, size_t peer, const struct hnc_path *path,
                                       size_t length)
{
    return on_transmit(context, peer, HNC_NONE, path, length);
}
#endif

static void on_deliver(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                       size_t length)
{
    struct sim_node *node = context;
    struct sim_member *member = flow < node->flows_running ? node->member_at[flow] : NULL;
    if (member)
        (member->deliver ? member->deliver : traffic_deliver)(member, channel, data, length);
    else
        sim_fault(node->sim, "%s delivered flow %zu, which it does not have", node->name, flow);
}

static void on_event(void *context, enum hnc_event event, size_t peer, size_t flow, unsigned value)
{
    static const char *const names[SIM_EVENT_KINDS] = {
        "link up",      "link down",    "peer moved", "path mtu",    "forged rows",
        "unknown flow", "flow trouble", "path added", "path removed"};
    struct sim_node *node = context;
    struct sim_heard *heard = &node->heard[event];
    heard->count++;
    heard->value = value;
    heard->peer = peer < node->peers_running ? node->end_at[peer] : NULL;
    heard->flow = flow < node->flows_running ? node->member_at[flow] : NULL;
    if (heard->peer && event >= HNC_EVENT_PATH_ADDED) {
        if (mask_has(&heard->peer->learned, value) == (event == HNC_EVENT_PATH_ADDED))
            sim_fault(node->sim, "%s told twice of path %u", node->name, value);
        (event == HNC_EVENT_PATH_ADDED ? mask_set : mask_clear)(&heard->peer->learned, value);
    }
    if (node->sim->verbose)
        (void)printf("%10.6f %s: %s, peer %s, flow %s, value %u\n", (double)node->sim->now / SECOND,
                     node->name, names[event], heard->peer ? heard->peer->far->node->name : "-",
                     heard->flow ? heard->flow->flow->name : "-", value);
}

static bool same_hosts(const struct hnc_path *a, const struct hnc_path *b)
{
    return memcmp(a->id, b->id, 5) == 0;
}

static void on_random(void *context, uint8_t *to, size_t length)
{
    sim_fill(&((struct sim_node *)context)->ephemeral, to, length);
}

static void wake(void *subject);

/* A wake-up that an earlier one overtakes stays in the heap, and is ignored when it comes. */
static void wake_by(struct sim_node *node, uint64_t time)
{
    time = HNC_MAX(time, node->asleep_until);
    if (node->holds)
        time = impair_held_until(node->holds, time);
    if (time >= node->wake_at)
        return;
    node->wake_at = time;
    events_add(&node->sim->events, time, wake, node);
}

static void check_memory(struct sim_node *node)
{
    uint64_t bytes = sim_node_stats(node).memory_bytes;
    node->memory_peak = HNC_MAX(node->memory_peak, bytes);
    if (bytes > node->memory_bytes)
        sim_fault(node->sim, "%s holds %ju bytes with a cap of %zu", node->name, (uintmax_t)bytes,
                  node->memory_bytes);
}

static void wake(void *subject)
{
    struct sim_node *node = subject;
    struct sim *sim = node->sim;
    if (!node->hnc || node->wake_at != sim->now)
        return;
    node->wake_at = HNC_NEVER;
    uint64_t now = sim_clock(node);
    uint64_t next = hnc_node_run(node->hnc, now);
    node->runs++;
    check_memory(node);
    node->runs_at_once = next <= now ? node->runs_at_once + 1 : 0;
    if (node->runs_at_once > MAX_RUNS_AT_ONCE) {
        sim_fault(sim, "%s keeps asking to run at once", node->name);
        next = now + 1000;
    }
    if (next != HNC_NEVER) {
        uint64_t time = sim->now + (next > now ? next - now : 1);
        wake_by(node, node->tick ? divide_up(time, node->tick) * node->tick : time);
    }
    empty_outbox(sim);
}

/* The run comes after all that is already due now, so datagrams of one time are one batch. */
void sim_attend(struct sim_node *node)
{
    wake_by(node, node->sim->now);
    empty_outbox(node->sim);
}

void sim_kill(struct sim_node *node)
{
    if (node->hnc)
        hnc_node_free(node->hnc);
    node->hnc = NULL;
}

int sim_start(struct sim_node *node)
{
    struct sim *sim = node->sim;
    struct hnc_node_io io = {sizeof io, node,       NULL,      on_deliver,
                             on_event,  same_hosts, on_random, on_transmit};
    uint8_t seed[HNC_KEY_BYTES];
#ifdef SIM_PUBLIC_ONLY
    io.size = offsetof(struct hnc_node_io, transmit_on);
    io.transmit = on_transmit_unnumbered;
#endif
    sim_kill(node);
    sim_fill(&sim->random, seed, sizeof seed);
    /* As after a reboot, the clock has nothing to do with what it was, or with any other. */
    node->clock = (random_next(&sim->random) >> (24 + random_below(&sim->random, 32))) - sim->now;
    node->born = true;
    for (size_t i = 0; i < node->end_count; i++)
        node->ends[i]->learned = (struct mask){{0}};
    node->asleep_until = 0;
    node->wake_at = HNC_NEVER;
    node->hnc = hnc_node_new(&io, seed);
    node->ephemeral = get_be(seed, 8);
#ifndef SIM_PUBLIC_ONLY
    if (node->hnc && sim->knobs.rekey > 0)
        node->hnc->identity.rekey_time = (uint64_t)(sim->knobs.rekey * SECOND);
#endif
    int status = node->hnc ? sim_configure(node) : HNC_NO_MEMORY;
    if (status != HNC_OK)
        sim_kill(node);
    return status;
}

void sim_suspend(struct sim_node *node, double seconds, bool clock_runs)
{
    uint64_t now = node->sim->now;
    uint64_t span = (uint64_t)(seconds * SECOND);
    node->asleep_until = HNC_MAX(node->asleep_until, now) + span;
    if (!clock_runs)
        node->clock -= span;
    node->wake_at = HNC_NEVER;
    wake_by(node, now);
}

void sim_step_clock(struct sim_node *node, double seconds)
{
    node->clock += (uint64_t)(seconds * SECOND);
    wake_by(node, node->sim->now);
}

void sim_move(struct sim_node *node)
{
    node->address = ++node->sim->names;
    node->moved = true;
}

void sim_run(struct sim *sim, double seconds)
{
    uint64_t until = sim->now + (uint64_t)(seconds * SECOND);
    struct event event;
    for (size_t i = 0; i < sim->node_count; i++) {
        int status = sim->nodes[i]->born ? HNC_OK : sim_start(sim->nodes[i]);
        if (status != HNC_OK)
            sim_die("%s does not start: %s", sim->nodes[i]->name, hnc_strerror(status));
    }
    while (events_take(&sim->events, until, &event)) {
        sim->now = event.time;
        event.happen(event.subject);
    }
    sim->now = until;
}

void sim_free(struct sim *sim)
{
    for (size_t i = 0; i < sim->events.count; i++)
        if (sim->events.heap[i].happen == arrive)
            free(sim->events.heap[i].subject);
    free(sim->events.heap);
    for (size_t i = 0; i < sim->node_count; i++) {
        struct sim_node *node = sim->nodes[i];
        sim_kill(node);
        for (size_t j = 0; j < node->end_count; j++) {
#ifndef SIM_PUBLIC_ONLY
            if (node->ends[j]->forger)
                forger_free(node->ends[j]->forger);
#endif
            free(node->ends[j]);
        }
        for (size_t j = 0; j < node->member_count; j++)
            free(node->members[j]);
        free(node);
    }
    for (size_t i = 0; i < sim->flow_count; i++)
        free(sim->flows[i]);
    traffic_free(sim->traffic);
    recordings_free(sim->recordings);
    free(sim);
}
