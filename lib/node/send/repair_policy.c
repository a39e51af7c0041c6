/*
 * Resending is cheap and slow; repair sent ahead is quick and dear. So a path resends as often as
 * the latency budget allows, and spends on repair rows only for the risk that those rounds leave.
 */
#include "node/send/repair_policy.h"

/* The share of rows that a path with feedback may lose for good. */
#define RESIDUAL_LOSS 2e-5
/*
 * A proactive repair row is sent if it is expected to save this many rows. If no resend fits the
 * budget:
 */
#define WORTH_ALONE 0.0044
#define WORTH_ALONE_PER_ROW 3e-4 /* less for a small block, to keep the same risk per row */
/* If resends fit, so that the repair row only saves a round trip: */
#define WORTH_WITH_RESENDS 0.3

/* On a full path, where the repair row displaces a datagram: */
#define WORTH_WHEN_FULL 0.1
#define MOST_WORTH 0.3

#define SLOW_ACK_RTT (250.0 * MS)  /* above this RTT, 25 ms between acks matters little */
#define UNMEASURED_REDUNDANCY 0.25 /* "auto" with no feedback */
#define LEAST_LOSS 0.01            /* to assume once a row has been lost */
#define MOST_LOSS 0.75
#define MOST_REPAIRS(rows) (2 * (rows) + 12)
#define MOST_SENT (3 * HNC_MAX_ROWS + 16)

/* A two-state (Gilbert) channel: the chance of a loss after an arrival, and after a loss. */
struct channel {
    double loss, enter, stay;
};

/* The chances of each number of losses among the rows so far, by the fate of the last. */
struct odds {
    struct channel channel;
    unsigned rows, repairs, most;
    double arrived[MOST_SENT], lost[MOST_SENT];
};

/* A row in segments is lost when more of them are than its inner code can fill. */
static double row_loss(const struct path *path, double loss)
{
    double term = pow(1 - loss, path->row_parts);
    double survives = 0;
    for (unsigned lost = 0; lost <= path->row_spare && lost < path->row_parts; lost++) {
        survives += term;
        term *= loss / (1 - loss) * (path->row_parts - lost) / (lost + 1);
    }
    return fmax(0, 1 - survives);
}

static double planned_loss(const struct path *path, double least)
{
    double loss = fmin(hnc_loss_stats_upper(&path->out), MOST_LOSS);
    return fmin(fmax(path->row_parts > 1 ? row_loss(path, loss) : loss, least), MOST_LOSS);
}

static struct channel channel_of(const struct path *path, double loss)
{
    double burst = hnc_loss_stats_burst(&path->out) / HNC_MAX(path->row_parts, 1U);
    double stay = burst > 1 ? 1 - 1 / burst : 0;
    if (path->out.total.runs < 3 || stay < loss + 0.15) /* no more than chance would show */
        return (struct channel){loss, loss, loss};
    return (struct channel){loss, loss * (1 - stay) / (1 - loss), stay};
}

static void send_one(struct odds *odds)
{
    const struct channel *channel = &odds->channel;
    odds->arrived[odds->most + 1] = 0;
    for (unsigned i = odds->most + 1; i-- > 0;) {
        double lost = odds->arrived[i] * channel->enter + odds->lost[i] * channel->stay;
        odds->arrived[i] += odds->lost[i] - lost;
        odds->lost[i + 1] = lost;
    }
    odds->lost[0] = 0;
    odds->most += odds->lost[odds->most + 1] > 1e-12;
}

static void odds_start(struct odds *odds, struct channel channel, unsigned rows)
{
    odds->channel = channel;
    odds->rows = rows;
    odds->repairs = odds->most = 0;
    odds->arrived[0] = 1 - channel.loss;
    odds->lost[0] = channel.loss;
    for (unsigned i = 0; i < rows; i++)
        send_one(odds);
}

/*
 * Adds a repair row, and returns the expected number of rows that stay lost. A block recovers
 * either all of its lost rows or none.
 */
static double add_repair(struct odds *odds)
{
    send_one(odds);
    odds->repairs++;
    double lost = 0;
    for (unsigned i = odds->repairs + 1; i <= odds->most; i++)
        lost += (odds->arrived[i] + odds->lost[i]) * i;
    return lost * odds->rows / (odds->rows + odds->repairs);
}

/* The number of repair rows, with its fraction, at which one more would save just `worth` rows. */
static double repairs_worth(struct channel channel, unsigned rows, double worth)
{
    struct odds odds;
    odds_start(&odds, channel, rows);
    double left = channel.loss * rows;
    double repairs = 0;
    double last_gain = 0;
    while (odds.repairs < MOST_REPAIRS(rows) && (left > worth || last_gain >= worth)) {
        double gain = left - add_repair(&odds);
        left -= gain;
        if (gain >= worth)
            repairs = odds.repairs;
        else if (last_gain >= worth)
            repairs += log(last_gain / worth) / log(last_gain / fmax(gain, 1e-12)) - 0.5;
        last_gain = gain;
    }
    /* Where no number of repair rows makes the block likely to arrive, the most is the best. */
    return left > fmax(worth, channel.loss * rows / 2) && channel.stay == channel.loss
               ? odds.repairs
               : repairs;
}

/* The least number of repair rows that leaves each row this chance of staying lost. */
static unsigned repairs_for(struct channel channel, unsigned rows, double risk)
{
    if (channel.loss <= risk)
        return 0;
    struct odds odds;
    odds_start(&odds, channel, rows);
    while (add_repair(&odds) > risk * rows && odds.repairs < MOST_REPAIRS(rows)) {
    }
    return odds.repairs;
}

/* The ratio that the operator set, or that stands in for a measurement; negative if none. */
static double fixed_ratio(const struct path *path)
{
    if (path->peer->settings.redundancy >= 0 || path->peer->settings.feedback)
        return path->peer->settings.redundancy;
    return UNMEASURED_REDUNDANCY;
}

static bool is_full(const struct path *path)
{
    return hnc_cc_is_saturated(&path->cc, path_now(path));
}

/*
 * Whether the path is full, and short enough to resend in place of most proactive FEC. Its round
 * trip must be under three latency budgets, since a row older than about eight is dropped.
 */
static bool relies_on_resending(const struct path *path, uint64_t latency)
{
    return is_full(path) && hnc_cc_recent_rtt(&path->cc) < 3 * (double)latency;
}

/*
 * The loss at which TCP still fills a full path (Mathis and others, 1997). It matters only on a
 * thin path, where a generation holds a row or two, and a repair row for each would halve the rate.
 */
static double harmless_loss(const struct path *path)
{
    double packets = hnc_cc_capacity(&path->cc) * hnc_cc_recent_rtt(&path->cc) / path_mtu(path);
    return is_full(path) && packets > 0 ? 1 / (packets * packets) : 0;
}

unsigned hnc_policy_rounds(const struct path *path, uint64_t budget)
{
    if (!path->peer->settings.feedback)
        return 0;
    /*
     * Keep a quarter of a round as margin, since one late ack would spoil a round that only just
     * fits.
     */
    uint64_t round = hnc_sent_timeout(&path->sent, URGENCY_PROMPT);
    return (unsigned)HNC_MIN((budget - HNC_MIN(budget, round / 4)) / round, 32U);
}

uint64_t hnc_policy_gather_time(const struct path *path, uint64_t latency)
{
    unsigned rounds = fixed_ratio(path) < 0 ? hnc_policy_rounds(path, latency) : 0;
    if (!rounds)
        return 0;
    uint64_t round = hnc_sent_timeout(&path->sent, URGENCY_PROMPT);
    return HNC_MAX((latency - rounds * round) / 2, round / 4);
}

bool hnc_policy_is_proactive(const struct path *path, uint64_t latency)
{
    if (fixed_ratio(path) >= 0)
        return fixed_ratio(path) > 0;
    if (!path->out.total.lost && hnc_loss_stats_upper(&path->out) == 0)
        return false;
    if (relies_on_resending(path, latency) &&
        (hnc_policy_rounds(path, latency) || hnc_loss_stats_burst(&path->out) > 2))
        return false;
    /* With reactive FEC, a round of resending is worth two plain tries. */
    return pow(planned_loss(path, 0), 2 * hnc_policy_rounds(path, latency) + 1) > RESIDUAL_LOSS;
}

unsigned hnc_policy_proactive(const struct path *path, double *fraction, unsigned rows,
                              uint64_t latency)
{
    double repairs = fixed_ratio(path) * rows;
    if (!rows || !hnc_policy_is_proactive(path, latency))
        return 0;
    if (repairs < 0) {
        double worth = hnc_policy_rounds(path, latency)
                           ? WORTH_WITH_RESENDS
                           : fmin(WORTH_ALONE * fmax((double)rows / POLICY_USUAL_GENERATION, 1),
                                  WORTH_ALONE_PER_ROW * rows);
        worth = relies_on_resending(path, latency) ? fmax(worth, WORTH_WHEN_FULL) : worth;
        worth = fmax(worth, fmin(rows * harmless_loss(path), MOST_WORTH));
        repairs = repairs_worth(channel_of(path, planned_loss(path, 0)), rows, worth);
    } else if (rows < 8) {
        return (unsigned)ceil(repairs); /* a fraction of a row protects nothing */
    }
    *fraction += repairs;
    unsigned whole = (unsigned)*fraction;
    *fraction -= whole;
    return whole;
}

unsigned hnc_policy_reactive(const struct path *path, const struct shortfall *lost,
                             uint64_t latency)
{
    double loss = planned_loss(path, LEAST_LOSS);
    if (relies_on_resending(path, latency) && lost->attempt < 2 && loss < 0.2)
        return 0;
    unsigned later = hnc_policy_rounds(path, latency - HNC_MIN(lost->waited, latency));
    /* Few rows come this far, so they may keep a greater risk. */
    double allowed = fmax(RESIDUAL_LOSS, harmless_loss(path)) / pow(loss, lost->attempt);
    /* Later rounds are reached more rarely still, so they take the larger part of the cost. */
    double risk = fmax(pow(allowed, 1.0 / (later + 1)), allowed / pow(loss, 2 * later));
    /*
     * Lower the risk for rows that are already late, since later links need part of the budget for
     * their own losses.
     */
    if (lost->age > latency / 3)
        risk = fmin(risk, fmax(1.5 * loss * loss, LEAST_LOSS));
    return repairs_for(channel_of(path, loss), HNC_MIN(lost->rows, HNC_MAX_ROWS), risk);
}

enum urgency hnc_policy_urgency(const struct path *path, uint64_t latency)
{
    if (!path->peer->settings.feedback)
        return URGENCY_NONE;
    /*
     * Ask for prompt acks while the controller limits sending: each ack opens the window, and a
     * stall shows sooner.
     */
    if (hnc_cc_is_limiting(&path->cc, path_now(path)) &&
        hnc_cc_recent_rtt(&path->cc) < SLOW_ACK_RTT)
        return URGENCY_PROMPT;
    if (path->sent.rtt.smoothed > 0.9 * (double)latency)
        return URGENCY_LAZY;
    bool lossy = path_now(path) - path->sent.gap_at < 2 * SECOND || path->in.total.lost;
    bool time_to_spare = 2 * hnc_sent_timeout(&path->sent, URGENCY_CALM) <= latency;
    if (!hnc_policy_rounds(path, latency))
        return URGENCY_CALM;
    return lossy || !time_to_spare ? URGENCY_PROMPT : URGENCY_CALM;
}

double hnc_policy_repair_rate(const struct path *path)
{
    double loss = planned_loss(path, 0);
    double per_row = fmax(fixed_ratio(path), 0) + 2 * loss / (1 - loss);
    return 4.0 / MS + rate_of(&path->first_rows, path_now(path)) * (1 + 2 * per_row);
}

uint64_t hnc_policy_queue_time(uint64_t backlog, uint64_t latency)
{
    /* A burst may use the whole budget. A queue that never empties only adds delay. */
    return backlog > 8 * latency ? HNC_MIN(latency, 25 * MS) : latency;
}

uint64_t hnc_policy_stall_time(const struct path *path, uint64_t latency)
{
    return HNC_MAX(hnc_sent_timeout(&path->sent, URGENCY_PROMPT) * 3 / 2, latency / 3);
}

uint64_t hnc_policy_resend_time(const struct path *path, unsigned attempt, uint64_t latency)
{
    /* A full path sends little proactive FEC, and its traffic would rather be late than lost. */
    if (relies_on_resending(path, latency))
        return HNC_MAX(latency * 3 / 2,
                       HNC_MIN(4 * (uint64_t)hnc_cc_recent_rtt(&path->cc), 6 * latency));
    /* The loss of a row that asked for no ack shows late. */
    if (path_now(path) - path->deferred_at < SECOND)
        return 3 * latency + DEFERRED_ACK_TIME;
    if (attempt > 1)
        return latency;
    /*
     * Allow a first resend beyond the budget. If the proactive FEC was sized to count on one
     * resend, a late loss signal must not forfeit it. If no resend fits the budget, the few rows
     * that FEC fails to save are better late than lost.
     */
    return hnc_policy_rounds(path, latency) ? latency * 3 / 2 : 3 * latency;
}

bool hnc_policy_wants_long_generations(const struct path *path, uint64_t latency)
{
    return fixed_ratio(path) < 0 && path->out.total.lost && !hnc_policy_rounds(path, latency);
}

uint64_t hnc_policy_reordering_time(const struct path *path, uint64_t latency)
{
    bool spare = fixed_ratio(path) < 0 && !is_full(path) && !hnc_policy_rounds(path, latency) &&
                 hnc_policy_is_proactive(path, latency);
    return spare ? (uint64_t)fmax(0.25 * path->sent.rtt.smoothed, 4.0 * MS) : latency;
}
