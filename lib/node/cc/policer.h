/*
 * Tells random loss from the loss at a policer or a short queue, which shows no delay. Only a trial
 * can: when loss rises, a few packets are sent a little slower than what was being delivered. If
 * they are lost as often, the loss is random. If not, the path is held to that rate.
 */
#ifndef HNC_NODE_CC_POLICER_H
#define HNC_NODE_CC_POLICER_H

#include "util/rate.h"

/* The fate of some packets that were sent in a row. */
struct loss_sample {
    uint64_t first_at, last_at;
    double bytes, lost_bytes;
    unsigned packets, lost, runs;
};

enum policer_state {
    POLICER_WATCHING,
    POLICER_TRYING,   /* the trial's packets are being sent */
    POLICER_AWAITING, /* their fate */
};

/* All zeros has seen no loss. Rates are in bytes a microsecond. */
struct policer {
    enum policer_state state;
    double random_loss; /* that a lower rate does not cure */
    double rate;        /* that passes, or 0 if there is no policer */
    double limit;       /* which rises from there, until there is loss again */
    uint64_t limited_at, raised_at, probing_time;

    struct loss_sample sample;
    unsigned clean;   /* packets since the last loss */
    unsigned samples; /* that `random_loss` rests on */
    double trial_rate, trial_loss;
    unsigned trial_packets;
    uint64_t trial_from, trial_until, trial_time;
};

/* The final fate of each packet, in order. Returns whether a policer has just been found. */
bool hnc_policer_on_fate(struct policer *policer, uint64_t sent_at, unsigned bytes, bool lost,
                         uint64_t now);

/* Abandons the trial, if one is under way, without a verdict. */
void hnc_policer_end_trial(struct policer *policer);

/* Lifts the limit, since the loss has proved to be a queue's, which the window cures. */
void hnc_policer_forget(struct policer *policer);

/* The pacer has held a row back. */
void hnc_policer_on_limited(struct policer *policer, uint64_t now);
void hnc_policer_on_sent(struct policer *policer, uint64_t now);

/* For each ack. `limited` is whether the sender has had more to send than it could. */
void hnc_policer_probe(struct policer *policer, bool limited, double rtt, uint64_t now);

/* The most to send, or 0. */
static inline double policer_limit(const struct policer *policer)
{
    return policer->state == POLICER_TRYING ? policer->trial_rate : policer->limit;
}

#endif
