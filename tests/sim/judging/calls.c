/* Rule 3: a call passes, UDP leaves TCP its share, and hosts share by host. */
#include "tests/sim/judging/rules.h"

#define PACKETS 5000
#define MOST_SHARED_MBIT 20
#define MOST_CALL_RATE 2000 /* packets a second, beyond which they get larger */
#define LEAST_CALL_RATE 20  /* and smaller */
#define FLOOD 1.1           /* of the link's rate */
#define CROWD 8             /* connections of one host, beside the one of another */
#define HOST_SHARE 0.75     /* of an equal share; by connection it would get 0.22 */

static struct sim_route udp_route(struct trial *trial, unsigned host)
{
    struct sim_route route = trial_route(trial, PROTOCOL_UDP, host);
    route.connection.dscp = trial->draw.marked > 0 ? DSCP_EF : 0;
    return route;
}

static void check_call(const struct draw *draw, double seconds, struct finding *finding)
{
    const struct link *link = &draw->links[0];
    struct trial *trial = trial_begin(draw, TUN_FLOW, seconds, finding, "a call beside bulk");
    double worst = link_worst_mbit(link, seconds, 1);
    double bytes = draw->call * worst * (1 - link->loss) * 125e3;
    double size =
        fmin(fmax(draw->size, bytes / MOST_CALL_RATE), bytes / LEAST_CALL_RATE - TUNNEL_BYTES);
    size_t length = (size_t)fmin(fmax(size, 60), 1200);
    struct probe *call = trial_probe(trial, udp_route(trial, 0),
                                     bytes / (double)(length + TUNNEL_BYTES), length, false);
    for (unsigned i = 0; i < (unsigned)draw->connections; i++)
        trial_tcp(trial,
                  trial_route(trial, draw->quic > 0 ? PROTOCOL_UDP : PROTOCOL_TCP,
                              draw->others > 0 ? 1 + i % 4 : 0),
                  draw->bbr > 0, 0);
    trial_run_to(trial, seconds);
    trial_drain(trial);
    finding_at_most(finding, "call-lost%", probe_missed(call, INFINITY), 0.5);
    finding_at_most(finding, "call-wait-ms", samples_percentile(&call->waits, 50),
                    fmax(10, 2 * FULL_PACKET * 8e-3 / worst));
    finding_note(
        finding, "a%s call of %.0f%%, %.0f a second of %zu bytes, beside %.0f %s of %s for %.1f s",
        draw->marked > 0 ? " marked" : "", 100 * draw->call, call->rate, length, draw->connections,
        draw->quic > 0 ? "QUIC" : "TCP", draw->others > 0 ? "other hosts" : "its host", seconds);
    trial_end(trial);
}

static void check_flood(const struct draw *draw, double seconds, double alone,
                        struct finding *finding)
{
    struct trial *trial = trial_begin(draw, TUN_FLOW, seconds, finding, "TCP beside a flood");
    double rate = FLOOD * draw->links[0].rate * 125e3 / (1200 + TUNNEL_BYTES) / draw->senders;
    double mbit[MAX_WORK + 1];
    trial_tcp(trial, trial_route(trial, PROTOCOL_TCP, 0), draw->bbr > 0, 0);
    /* They begin in turn, so that they do not all send at the same moments. */
    for (unsigned i = 0; i < (unsigned)draw->senders; i++) {
        trial_run_to(trial, i / draw->senders / rate);
        trial_probe(trial, udp_route(trial, draw->others > 0 ? 1 : 0), rate, 1200, false);
    }
    trial_measure(trial, WARM_UP * seconds, mbit);
    finding_at_least(finding, "flooded/alone", mbit[0] / alone, 0.4);
    finding_note(finding, "TCP gets %.3g Mbit/s beside %.0f senders", mbit[0], draw->senders);
    trial_end(trial);
}

static void check_hosts(const struct draw *draw, double seconds, double alone,
                        struct finding *finding)
{
    struct trial *trial = trial_begin(draw, TUN_FLOW, seconds, finding, "two hosts");
    double mbit[MAX_WORK + 1];
    double total = 0;
    for (unsigned i = 0; i <= CROWD; i++)
        trial_tcp(trial, trial_route(trial, PROTOCOL_TCP, i > 0), draw->bbr > 0, 0);
    trial_measure(trial, WARM_UP * seconds, mbit);
    for (unsigned i = 0; i <= CROWD; i++)
        total += mbit[i];
    finding_at_least(finding, "host/due", mbit[0] / (fmin(total, alone) / 2), HOST_SHARE);
    finding_note(finding, "a host's one connection gets %.3g of %.3g", mbit[0], total);
    trial_end(trial);
}

/* How the queue divides a link does not depend on its rate, so that is tried on a slower one. */
static void check_shares(const struct draw *drawn, struct finding *finding)
{

    struct draw slower = *drawn;
    const struct draw *draw = &slower;
    struct link *link = &slower.links[0];
    double factor = fmin(MOST_SHARED_MBIT / link->rate, 1);
    link->rate *= factor;
    link->back = fmax(link->back * factor, fmin(link->back, LEAST_MBIT));
    double seconds = trial_seconds(draw, link, PACKETS);
    double alone = bulk_alone(draw, TUN_FLOW, draw->bbr > 0, seconds, finding).mbit;
    finding_note(finding, "TCP alone %.3g", alone);
    if (runs_part(draw, 2))
        check_flood(draw, seconds, alone, finding);
    if (runs_part(draw, 3))
        check_hosts(draw, seconds, alone, finding);
}

void judge_calls(const struct draw *draw, struct finding *finding)
{
    if (runs_part(draw, 1))
        check_call(draw, trial_seconds(draw, &draw->links[0], PACKETS), finding);
    if (draw->part != 1)
        judge_repeatedly(check_shares, draw, finding);
}
