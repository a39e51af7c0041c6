/* CUBIC as in RFC 9438 with HyStart as Linux has it, and BBR version 1 less its policer model. */
#include "tests/sim/tcp_control.h"

#include "util/bytes.h"

#include <math.h>

#define FIRST_WINDOW 10
#define CUBIC_C 0.4
#define CUBIC_BETA 0.7
#define BBR_STARTUP_GAIN 2.885
#define BBR_PHASES 8
#define BBR_RTT_LIFE 10e6
#define BBR_PROBE_TIME 200e3
#define BBR_PROBE_WINDOW 4
#define BBR_EXTRA_ROUNDS 5
#define BBR_MOST_EXTRA 100e3

struct tcp_control control_new(bool is_bbr, bool detailed)
{
    return (struct tcp_control){is_bbr, detailed, FIRST_WINDOW, .cubic.threshold = INFINITY};
}

/* It ends when no packet of a round escapes the queue, or acks come all through half a round. */
static void slow_start(struct tcp_control *control, const struct tcp_sample *sample)
{
    struct cubic *cubic = &control->cubic;
    double margin = fmin(fmax(sample->least_rtt / 8, 4000), 16000);
    if (sample->new_round) {
        cubic->round_at = cubic->acked_at = sample->now;
        cubic->round_rtt = INFINITY;
        cubic->samples = 0;
    }
    if (control->window >= 16) {
        cubic->round_rtt = fmin(cubic->round_rtt, sample->rtt);
        if (sample->now - cubic->acked_at <= 2000)
            cubic->acked_at = sample->now;
        if ((++cubic->samples > 8 && cubic->round_rtt > sample->least_rtt + margin) ||
            cubic->acked_at - cubic->round_at > sample->least_rtt / 2 + 500)
            cubic->threshold = control->window;
    }
    control->window += sample->acked;
}

static void cubic_ack(struct tcp_control *control, const struct tcp_sample *sample)
{
    struct cubic *cubic = &control->cubic;
    double window = control->window;
    if (window < cubic->threshold) {
        slow_start(control, sample);
        return;
    }
    if (sample->recovering)
        return;
    if (cubic->epoch <= 0) {
        cubic->epoch = sample->now;
        cubic->peak = fmax(cubic->peak, window);
        cubic->plateau = cbrt((cubic->peak - window) / CUBIC_C);
        cubic->reno = window;
    }
    double past = (sample->now + sample->least_rtt - cubic->epoch) / 1e6 - cubic->plateau;
    double target = fmin(fmax(cubic->peak + CUBIC_C * past * past * past, window), 1.5 * window);
    /* Until its first loss, Linux grows by at least 5% in each round trip. */
    target = cubic->cut ? target : fmax(target, 1.05 * window);
    cubic->reno += 3 * (1 - CUBIC_BETA) / (1 + CUBIC_BETA) * sample->acked / window;
    control->window = fmax(window + (target - window) / window * sample->acked, cubic->reno);
}

static double bbr_rate(struct bbr *bbr, const struct tcp_sample *sample)
{
    double rate = 0;
    if (sample->new_round)
        bbr->rates[++bbr->round % BBR_ROUNDS] = 0;
    bbr->rates[bbr->round % BBR_ROUNDS] = fmax(bbr->rates[bbr->round % BBR_ROUNDS], sample->rate);
    for (unsigned i = 0; i < BBR_ROUNDS; i++)
        rate = fmax(rate, bbr->rates[i]);
    return rate;
}

/* PROBE_RTT: when the least round trip is 10 s old, drains the pipe. Returns whether it does now.
 */
static bool bbr_probes(struct tcp_control *control, const struct tcp_sample *sample)
{
    struct bbr *bbr = &control->bbr;
    bool stale = bbr->least_rtt > 0 && sample->now - bbr->least_at > BBR_RTT_LIFE;
    if (stale || bbr->least_rtt <= 0 || sample->rtt < bbr->least_rtt) {
        bbr->least_rtt = sample->rtt;
        bbr->least_at = sample->now;
    }
    if (stale && bbr->probe_until <= 0) {
        bbr->before_probe = control->window;
        bbr->probe_until = INFINITY;
    }
    if (bbr->probe_until <= 0)
        return false;
    if (isinf(bbr->probe_until) && sample->in_flight <= BBR_PROBE_WINDOW)
        bbr->probe_until = sample->now + fmax(BBR_PROBE_TIME, bbr->least_rtt);
    control->window = BBR_PROBE_WINDOW;
    if (sample->now < bbr->probe_until)
        return true;
    control->window = bbr->before_probe;
    bbr->probe_until = 0;
    bbr->least_at = sample->now;
    return false;
}

/* Linux's extra_acked: the room that the window needs to keep sending between bursts of acks. */
static double bbr_extra(struct tcp_control *control, const struct tcp_sample *sample, double rate)
{
    struct bbr *bbr = &control->bbr;
    double *extra = &bbr->extra[bbr->round / BBR_EXTRA_ROUNDS % 2];
    if (sample->new_round && bbr->round % BBR_EXTRA_ROUNDS == 0)
        *extra = 0;
    if (bbr->burst <= rate * (sample->now - bbr->burst_at)) {
        bbr->burst = 0;
        bbr->burst_at = sample->now;
    }
    bbr->burst += sample->acked;
    *extra = fmax(*extra, fmin(bbr->burst - rate * (sample->now - bbr->burst_at), control->window));
    return fmin(fmax(bbr->extra[0], bbr->extra[1]), rate * BBR_MOST_EXTRA);
}

static void bbr_ack(struct tcp_control *control, const struct tcp_sample *sample)
{
    static const double gains[BBR_PHASES] = {1, 1, 1, 1, 1, 1, 1.25, 0.75};
    struct bbr *bbr = &control->bbr;
    /* What is delivered while it probes says nothing of the link's rate. */
    if (control->detailed && bbr_probes(control, sample))
        return;
    double rate = bbr_rate(bbr, sample);
    double least_rtt = control->detailed ? bbr->least_rtt : sample->least_rtt;
    double extra = control->detailed ? bbr_extra(control, sample, rate) : 0;
    double pipe = rate * least_rtt;
    if (sample->new_round && bbr->flat_rounds < 3) {
        bbr->flat_rounds = rate >= 1.25 * bbr->full_rate ? 0 : bbr->flat_rounds + 1;
        bbr->full_rate = bbr->flat_rounds ? bbr->full_rate : rate;
    }
    if (bbr->flat_rounds < 3) {
        control->pace = BBR_STARTUP_GAIN * fmax(rate, FIRST_WINDOW / sample->least_rtt);
        if (control->window < BBR_STARTUP_GAIN * fmax(pipe, FIRST_WINDOW))
            control->window += sample->acked;
        return;
    }
    bbr->drained |= sample->in_flight <= pipe + 4;
    if (sample->now - bbr->phase_at > least_rtt) {
        bbr->phase = (bbr->phase + 1) % BBR_PHASES;
        bbr->phase_at = sample->now;
    }
    control->pace = rate * (bbr->drained ? gains[bbr->phase] : 1 / BBR_STARTUP_GAIN);
    control->window = fmin(control->window + sample->acked, 2 * pipe + 4 + extra);
}

void control_ack(struct tcp_control *control, const struct tcp_sample *sample)
{
    (control->is_bbr ? bbr_ack : cubic_ack)(control, sample);
}

void control_loss(struct tcp_control *control)
{
    struct cubic *cubic = &control->cubic;
    double window = control->window;
    if (control->is_bbr)
        return;
    cubic->peak = window < cubic->peak ? window * (1 + CUBIC_BETA) / 2 : window;
    cubic->epoch = 0;
    cubic->cut = true;
    control->window = cubic->threshold = fmax(CUBIC_BETA * window, 2);
}

void control_timeout(struct tcp_control *control)
{
    if (control->window > 1)
        control_loss(control);
    control->window = 1;
}
