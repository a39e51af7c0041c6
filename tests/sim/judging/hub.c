/* Rule 6: hncd's own messages fit the link. The hosts are laid out as by `hncctl init --hub`. */
#include "tests/sim/judging/rules.h"

#define MOST_CLIENTS 60
#define SECONDS 30
#define MOST_FILL_RATE 300 /* datagrams a second */
#define RESTART_EVERY 15   /* seconds, on average, for each client that does */

static const char *client_name(unsigned client)
{
    static char name[16];
    (void)snprintf(name, sizeof name, "c%u", client);
    return name;
}

static struct sim_flow *add_tunnel(struct sim *sim, const char *path)
{
    struct sim_flow *flow = sim_flow(sim, "tunnel", path);
    flow->config.ip = true;
    return flow;
}

/* The work goes between client 0 and the hub. The last clients are the absent ones. */
static struct trial *begin_hub(const struct draw *draw, double seconds, struct finding *finding)
{
    struct trial *trial = trial_new(draw, seconds, finding, "a hub");
    struct sim *sim = trial->sim;
    unsigned clients = (unsigned)draw->clients;
    char path[64];
    if (clients < 1 || clients > MOST_CLIENTS)
        sim_die("clients takes a number from 1 to %d", MOST_CLIENTS);
    sim->verbose = false; /* the events of every pair would bury the time line */
    sim_set(sim, "via=1 public_keys=1 delay=5");
    for (unsigned i = 0; i < clients; i++) {
        (void)snprintf(path, sizeof path, "c%u>hub", i);
        struct sim_flow *flow = add_tunnel(sim, path);
        struct sim_end *end = sim_end(sim, client_name(i), "hub");
        if (!i) {
            trial->packets = packets_new(flow->entry, sim_member(flow, "hub"));
            trial_lay(trial, 0, end);
        } else if (draw->at_hub > 0) {
            struct sim_end *first = sim_end(sim, "c0", "hub");
            end->model.settings = first->model.settings;
            end->far->model.settings = first->far->model.settings;
            sim_share(end, first);
        }
        end->node->born = clients - i <= (unsigned)lround(draw->absent * (clients - 1));
    }
    for (unsigned i = 0; i < clients; i++)
        for (unsigned j = 0; j < i; j++) {
            (void)snprintf(path, sizeof path, "c%u>hub>c%u", j, i);
            add_tunnel(sim, path);
            (void)snprintf(path, sizeof path, "c%u>hub>c%u", i, j);
            sim_add_via(sim, path);
        }
    trial->from_exit = draw->down > 0;
    trial_settle(trial);
    sim->verbose = draw->verbose;
    return trial;
}

/* The bytes offered to the link in the work's direction, less the rows of the work. */
static double own_bytes(const struct trial *trial, size_t length)
{
    struct hnc_peer_stats stats = sim_peer_stats(trial->ends[0]);
    double bytes =
        -(double)(stats.rows_sent + stats.repair_rows_sent) * (double)(length + TUNNEL_BYTES);
    for (size_t i = 0; i < trial->sim->node_count; i++)
        for (size_t j = 0; j < trial->sim->nodes[i]->end_count; j++) {
            struct impair_model *model = &trial->sim->nodes[i]->ends[j]->model;
            if (impair_bottleneck(model) == &trial->ends[0]->model)
                bytes += (double)model->counts.offered_bytes;
        }
    return bytes;
}

/* Runs for a second at a time, in each of which any of clients 1 to `count` may restart. */
static void run_restarting(struct trial *trial, unsigned count, double until)
{
    while (trial_now(trial) + 1e-3 < until) {
        for (unsigned i = 1; i <= count; i++)
            if (sim_chance(&trial->sim->random, 1.0 / RESTART_EVERY))
                sim_start(sim_node(trial->sim, client_name(i)));
        trial_run_to(trial, fmin(trial_now(trial) + 1, until));
    }
}

/* A stream fills the link, or takes MOST_FILL_RATE of one so fast that messages cannot matter. */
void judge_messages(const struct draw *draw, struct finding *finding)
{
    const size_t length = 1200;
    const struct link *link = &draw->links[0];
    double seconds = draw->seconds > 0 ? draw->seconds : SECONDS;
    unsigned absent = (unsigned)lround(draw->absent * (draw->clients - 1));
    unsigned restarting = (unsigned)ceil(draw->restarting * (draw->clients - 1 - absent));
    struct trial *trial = begin_hub(draw, seconds, finding);
    double rate = fmin(link->rate * 125e3 / (double)(length + TUNNEL_BYTES), MOST_FILL_RATE);
    struct probe *fill =
        trial_probe(trial, trial_route(trial, PROTOCOL_UDP, 0), rate, length, false);
    run_restarting(trial, restarting, WARM_UP * seconds);
    double before = own_bytes(trial, length);
    trial->downs = trial->was_down;
    run_restarting(trial, restarting, seconds);
    double mbit = 8e-6 * (own_bytes(trial, length) - before) / ((1 - WARM_UP) * seconds);
    finding_at_most(finding, "own/link", mbit / link_mean_mbit(link, seconds, WARM_UP * seconds),
                    0.1);
    finding_at_most(finding, "downs", trial->downs, 0);
    finding_note(finding,
                 "the link of %s; %.0f clients, %u absent, %u restarting; own %.3g Mbit/s; %zu of "
                 "%zu arrived",
                 draw->at_hub > 0 ? "the hub" : "a client", draw->clients, absent, restarting, mbit,
                 fill->delays.count, fill->sent);
    trial_end(trial);
}

/* The percentage lost of a light stream from client 0, from `from` on. */
static double light_loss(struct trial *trial, double rate, double from)
{
    struct probe *probe = trial_probe(trial, trial_route(trial, PROTOCOL_UDP, 0), rate, 128, false);
    probe->counts_from = trial->start + (uint64_t)(from * SECOND);
    trial_run_to(trial, trial->seconds);
    trial_drain(trial);
    finding_note(trial->finding, "%zu of %zu arrived", probe->delays.count, probe->sent);
    double lost = probe_missed(probe, INFINITY);
    trial_end(trial);
    return lost;
}

void case_thin_hub(const struct draw *draw, struct finding *finding)
{
    double lost = light_loss(begin_hub(draw, draw->seconds, finding), 1, 0);
    finding_at_most(finding, "lost%", lost, 100.0 / 35);
}

void case_hub_restart(const struct draw *draw, struct finding *finding)
{
    struct trial *trial = begin_hub(draw, draw->seconds, finding);
    sim_start(sim_node(trial->sim, "hub"));
    finding_at_most(finding, "lost%", light_loss(trial, 10, 15), 0);
}
