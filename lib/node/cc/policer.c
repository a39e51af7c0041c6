#include "node/cc/policer.h"

#include "util/bytes.h"

/* Runs of losses, since the losses of one run are one piece of evidence. */
#define SAMPLE_RUNS 16U
#define SLOW_SAMPLE_RUNS 2U
#define SLOW_SAMPLE_TIME (500 * MS)
#define LEAST_SAMPLE_TIME (20 * MS)
#define MOST_SAMPLE_TIME (2 * SECOND)
#define LONGEST_PAUSE (200 * MS)
#define LEAST_RISE 0.12    /* of the loss, to suspect a policer */
#define LEAST_EXCESS 0.015 /* once one is known */
#define HEAVY_LOSS 0.65

#define TRIAL_RUNS 12.0 /* expected in a trial if the loss is random */
#define TRIAL_MARGIN 0.92
#define MOST_TRIAL_DELAY (40.0 * MS) /* that it may add, unless the loss is heavy anyway */
#define MOST_TRIAL_TIME (500.0 * MS)
#define LEAST_TRIAL_PACKETS 8
#define SETTLING_TIME (5 * MS) /* in which the pacer may still send a burst */
#define RETRY_TIME SECOND      /* under heavy loss */

#define PACKET 1500.0
#define CRUISE 0.98
#define LEAST_RATE 0.004 /* 32 kbit/s */
#define LEAST_LIFTED 1.0 /* 8 Mbit/s: below it, what is too much may only be filling the bucket */
#define HEAD_START (3 * SECOND)
#define UNUSED_TIME (10 * SECOND)

static double loss_of(const struct loss_sample *sample)
{
    return (double)sample->lost / sample->packets;
}

/* Returns false, and begins none, if a trial would hold the traffic up for too long. */
static bool begin_trial(struct policer *policer, uint64_t now)
{
    const struct loss_sample *sample = &policer->sample;
    double loss = loss_of(sample);
    double usual = policer->rate > 0 ? policer->random_loss : 0;
    double burst = (double)sample->lost / sample->runs;
    double sending = sample->bytes / (double)(sample->last_at - sample->first_at);
    double passing =
        fmax(sending * (1 - sample->lost_bytes / sample->bytes) / (1 - usual), LEAST_RATE);
    double packets = TRIAL_RUNS * fmax(burst * (1 - loss) * loss / pow(loss - usual, 2), 2);
    double size = sample->bytes / sample->packets;
    /* Heavy loss may be a fade that has ended, and few packets show that it is cured. */
    if (loss >= HEAVY_LOSS)
        packets = fmin(packets, fmax(passing * MOST_TRIAL_TIME / size, LEAST_TRIAL_PACKETS));
    double bytes = packets * size;
    double added = bytes / (TRIAL_MARGIN * passing) - bytes / sending;
    if (added > MOST_TRIAL_DELAY && loss < HEAVY_LOSS && policer->rate == 0)
        return false;
    policer->state = POLICER_TRYING;
    policer->trial_rate = TRIAL_MARGIN * passing;
    policer->trial_loss = loss;
    policer->trial_packets = (unsigned)packets;
    policer->trial_from = now + SETTLING_TIME;
    policer->trial_time = (uint64_t)(1.5 * bytes / policer->trial_rate);
    policer->trial_until = policer->trial_from + policer->trial_time;
    if (policer->rate > 0)
        policer->limit = CRUISE * passing;
    return true;
}

/* Begins a trial if the loss has risen, and otherwise learns the random loss from the sample. */
static void judge_sample(struct policer *policer, uint64_t now)
{
    const struct loss_sample *sample = &policer->sample;
    double loss = loss_of(sample);
    double usual = policer->random_loss;
    double spread =
        sqrt(usual * (1 - usual) / sample->packets * (2.0 * sample->lost / sample->runs - 1));
    bool policed = policer->rate > 0;
    bool risen = loss > usual + 2.5 * spread + (policed ? LEAST_EXCESS : LEAST_RISE) ||
                 (loss > HEAVY_LOSS && now - policer->trial_from > RETRY_TIME);
    if (risen && begin_trial(policer, now))
        return;
    if (!policed && !policer->samples) {
        policer->random_loss = fmin(loss, HEAVY_LOSS);
        policer->samples = 1;
    } else if (!risen && (loss < usual || (!policed && policer->samples < 2))) {
        policer->samples += policer->samples < 32;
        policer->random_loss += (loss - usual) / policer->samples;
    } else if (!risen && !policed) {
        policer->random_loss += (loss - usual) / 64;
    }
}

static bool judge_trial(struct policer *policer)
{
    double loss = policer->sample.packets ? loss_of(&policer->sample) : 1;
    double usual = policer->rate > 0 ? policer->random_loss : 0;
    bool cured = loss < usual + 0.35 * (policer->trial_loss - usual);
    bool found = cured && policer->rate == 0;
    policer->state = POLICER_WATCHING;
    /* A fade that ends during the trial looks like a cure, so the first probing is quick. */
    policer->probing_time = found && policer->trial_loss >= HEAVY_LOSS ? HEAD_START : 0;
    policer->rate = cured ? policer->trial_rate / TRIAL_MARGIN : 0;
    policer->limit = CRUISE * policer->rate;
    policer->samples = cured ? 8 : 1;
    if (!cured || found)
        policer->random_loss = fmin(fmin(policer->trial_loss, loss), HEAVY_LOSS);
    return found;
}

static void add_to_sample(struct loss_sample *sample, uint64_t sent_at, unsigned bytes, bool lost,
                          bool after_loss)
{
    sample->runs += lost && (!after_loss || !sample->lost);
    sample->first_at = sample->packets++ ? sample->first_at : sent_at;
    sample->last_at = sent_at;
    sample->bytes += bytes;
    sample->lost += lost;
    sample->lost_bytes += lost ? bytes : 0;
}

bool hnc_policer_on_fate(struct policer *policer, uint64_t sent_at, unsigned bytes, bool lost,
                         uint64_t now)
{
    struct loss_sample *sample = &policer->sample;
    bool after_loss = !policer->clean;
    policer->clean = lost ? 0 : policer->clean + 1;
    if (policer->random_loss * policer->clean > 64) {
        policer->random_loss = 0;
        policer->samples = 0;
    }
    if (policer->state == POLICER_AWAITING && sent_at >= policer->trial_until) {
        bool found = judge_trial(policer);
        *sample = (struct loss_sample){0};
        policer->limited_at = now;
        return found;
    }
    if (policer->state != POLICER_WATCHING) {
        if (sent_at > policer->trial_from)
            add_to_sample(sample, sent_at, bytes, lost, after_loss);
        return false;
    }
    if (sent_at - sample->last_at > LONGEST_PAUSE)
        *sample = (struct loss_sample){0};
    /* A sample starts with a loss, so that the time before a policer bites does not dilute it. */
    if (!sample->packets && !lost)
        return false;
    add_to_sample(sample, sent_at, bytes, lost, after_loss);
    uint64_t time = sent_at - sample->first_at;
    /* On a slow path the limit would be lifted before so many losses had come. */
    bool slow = policer->rate > 0 && time >= SLOW_SAMPLE_TIME &&
                loss_of(sample) > policer->random_loss + LEAST_RISE;
    bool enough =
        sample->runs >= (slow ? SLOW_SAMPLE_RUNS : SAMPLE_RUNS) && time >= LEAST_SAMPLE_TIME;
    if (enough)
        judge_sample(policer, now);
    if (enough || (time > MOST_SAMPLE_TIME && loss_of(sample) < 0.1))
        *sample = (struct loss_sample){0};
    return false;
}

void hnc_policer_end_trial(struct policer *policer)
{
    policer->state = POLICER_WATCHING;
    policer->sample = (struct loss_sample){0};
}

void hnc_policer_forget(struct policer *policer)
{
    hnc_policer_end_trial(policer);
    policer->rate = policer->limit = 0;
}

/* The pacer may first have to make up for a burst from before the trial, or for probes. */
void hnc_policer_on_limited(struct policer *policer, uint64_t now)
{
    if (policer->state == POLICER_TRYING)
        policer->trial_until = HNC_MAX(policer->trial_until, now + policer->trial_time);
}

void hnc_policer_on_sent(struct policer *policer, uint64_t now)
{
    if (policer->state != POLICER_TRYING || now <= policer->trial_from)
        return;
    /* The sender has had too little to send for the trial to mean anything. */
    if (now > policer->trial_until) {
        hnc_policer_end_trial(policer);
    } else if (!--policer->trial_packets) {
        policer->state = POLICER_AWAITING;
        policer->trial_until = now;
    }
}

/* Slowly near the rate that passed, and ever faster once that is left behind. */
void hnc_policer_probe(struct policer *policer, bool limited, double rtt, uint64_t now)
{
    double since = (double)(now - policer->raised_at);
    policer->raised_at = now;
    if (policer->rate == 0 || policer->state != POLICER_WATCHING)
        return;
    double step =
        fmin(since, fmax(100.0 * MS, PACKET / policer->limit)) / fmax(rtt / (50.0 * MS), 1);
    if (limited) {
        policer->limited_at = now;
        policer->probing_time += (uint64_t)step;
        double seconds = (double)policer->probing_time / SECOND;
        policer->limit *= 1 + (0.03 + 0.1 * seconds * seconds) * step / SECOND;
    }
    if (policer->limit > fmax(3 * policer->rate, LEAST_LIFTED) ||
        now - policer->limited_at > UNUSED_TIME)
        policer->rate = policer->limit = 0;
}
