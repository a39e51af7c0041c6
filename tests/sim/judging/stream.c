/* Rule 1: what fits, arrives. */
#include "tests/sim/judging/rules.h"

#define SHARE 0.6
#define PACKETS 60000
#define MOST_LOST 0.1 /* percent */
#define FLOOR_LOST 2
#define RESIDUAL 1e-4 /* the loss that the tries are to leave: a tenth of the bound */
#define DEFAULT_LATENCY_MS 100
#define LEAST_RATE 50 /* datagrams a second, for which they get smaller */

double stream_loss(const struct draw *draw, double seconds, double rate, size_t length,
                   struct finding *finding)
{
    struct trial *trial = trial_begin(draw, UDP_FLOW, seconds, finding, "the stream");
    struct probe *stream =
        trial_probe(trial, trial_route(trial, PROTOCOL_UDP, 0), rate, length, false);
    trial_run_to(trial, seconds);
    trial_drain(trial);
    double lost = probe_missed(stream, INFINITY);
    finding_note(finding, "%zu of %zu arrived, p99 %.0f ms", stream->delays.count, stream->sent,
                 samples_percentile(&stream->delays, 99));
    trial_end(trial);
    return lost;
}

/* The longest that a stream must wait for a link whose rate dips below its own. */
static double longest_dip_ms(const struct link *link, double seconds, double mbit)
{
    double longest = 0;
    for (unsigned ms = IMPAIR_COURSE_STEP_MS; ms < 1000; ms += IMPAIR_COURSE_STEP_MS)
        longest = fmax(longest, ms * (1 - link_worst_mbit(link, seconds, ms / 1000.0) / mbit));
    return longest;
}

/*
 * The longest pause, two full packets, and for each further try a slow round trip. A run of losses
 * is counted in packets, so it also takes the time of as many as nearly every run is shorter than.
 */
static double covering_ms(const struct draw *draw, double seconds, double mbit, size_t length)
{
    const struct link *link = &draw->links[0];
    double worst = link_worst_mbit(link, seconds, 1);
    double pause = (link->course == BURSTS ? link->pause : 0) + 2 * draw->hold + link->step +
                   link->jitter + 5 * link->wander;
    double packets = 2 * FULL_PACKET * 8e-3 / worst;
    double ms = pause + longest_dip_ms(link, seconds, mbit) + packets;
    if (link->loss <= RESIDUAL || link->loss >= 1)
        return ms;
    double tries = ceil(log(RESIDUAL) / log(link->loss)) - 1;
    ms += tries * (1000 * link_round_trip(link) + pause + packets);
    if (link->burst > 1)
        ms += log(RESIDUAL / link->loss) / log(1 - 1 / link->burst) *
              (double)(length + TUNNEL_BYTES) * 8e-3 / worst;
    return ms;
}

void judge_stream(const struct draw *drawn, struct finding *finding)
{
    struct draw draw = *drawn;
    draw.cold = 1;
    const struct link *link = &draw.links[0];
    /* A slow link sends smaller datagrams, so it needs the time of fewer full packets. */
    double seconds = trial_seconds(&draw, link, fmin(PACKETS, 1e4 * link->rate + 4000));
    double mbit = SHARE * link_worst_mbit(link, seconds, 1) * (1 - link->loss);
    size_t length = (size_t)fmin(fmax(mbit * 125e3 / LEAST_RATE - TUNNEL_BYTES, 100), 1200);
    double rate = mbit * 125e3 / (double)(length + TUNNEL_BYTES);
    if (draw.latency <= 0)
        draw.latency = ceil(fmax(covering_ms(&draw, seconds, mbit, length), DEFAULT_LATENCY_MS));
    finding_note(finding, "%.0f a second of %zu bytes for %.1f s, latency_ms %.0f", rate, length,
                 seconds, draw.latency);
    if (draw.latency > HNC_MAX_LATENCY_MS)
        return;
    double lost = stream_loss(&draw, seconds, rate, length, finding);
    finding_add(finding, (struct check){"lost%", lost, MOST_LOST, true, FLOOR_LOST});
}
