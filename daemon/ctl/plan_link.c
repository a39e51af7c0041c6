/* Losses are independent, and so are wrong bytes. Every relay checks and repairs its rows. */
#include "daemon/ctl/plan_link.h"

#include "wire/capacity.h"

#include <hnc/node.h>
#include <math.h>

#define USUAL_DIMENSION_PARITY 2U /* parity rows cost nothing until they are sent */

size_t link_payload(unsigned size)
{
    return RECORD_BYTES + size + SEAL_BYTES;
}

/* The chance that more than `most` of `count` events happen. Small ones keep their precision. */
static double binomial_tail(unsigned count, double chance, unsigned most)
{
    if (most >= count || chance <= 0)
        return 0;
    if (chance >= 1)
        return 1;
    double odds = chance / (1 - chance);
    double log_term = lgamma(count + 1) - lgamma(most + 2) - lgamma(count - most) +
                      (most + 1) * log(odds) + count * log1p(-chance);
    double sum = 0;
    for (unsigned i = most + 1; i <= count; i++) {
        sum += exp(log_term);
        log_term += log(odds * (count - i) / (i + 1));
    }
    return fmin(sum, 1);
}

static double either(double a, double b)
{
    return a + b - a * b;
}

static double any_of(unsigned count, double chance)
{
    return chance < 1 ? 0 - expm1(count * log1p(-chance)) : 1;
}

double link_bare_loss(const struct link_question *question)
{
    const unsigned udp = 8;
    unsigned ip = question->header - udp;
    unsigned fragment_header = ip > 20 ? ip + 8 : ip;
    size_t fragments = 1;
    if (question->header + question->size > question->mtu)
        fragments = divide_up(udp + question->size, (question->mtu - fragment_header) / 8 * 8);
    return any_of(question->hops * (unsigned)fragments, either(question->loss, question->damage));
}

/* How the content of a row crosses a link. */
struct crossing {
    unsigned datagrams;
    double bytes; /* IP */
    double loss;
};

static struct crossing cross_whole(const struct link_question *question, unsigned t, size_t content)
{
    unsigned bytes = FRAME_BYTES + ROW_HEADER_BYTES + (unsigned)content;
    double hopeless = question->damage;
    if (t >= 2) {
        /* The guard corrects one byte of the headers, and the inner code t / 2 in each lane. */
        double wrong = -expm1(log1p(-question->damage) / bytes);
        double lane = binomial_tail(symbols_of(content), wrong, t / 2);
        hopeless = either(binomial_tail(FRAME_GUARDED, wrong, 1), any_of(SYMBOL_BYTES, lane));
    }
    return (struct crossing){1, question->header + bytes, either(question->loss, hopeless)};
}

/* A segment that is lost or damaged erases its symbols. The last one may have fewer. */
static struct crossing cross_in_segments(const struct link_question *question, unsigned t,
                                         size_t content)
{
    unsigned headers = question->header + FRAME_BYTES + SEGMENT_HEADER_BYTES;
    unsigned each = (question->mtu - headers) / SYMBOL_BYTES;
    unsigned full = (symbols_of(content) - 1) / each;
    unsigned last = symbols_of(content) - full * each;
    double lost = either(question->loss, question->damage);
    double with_last = binomial_tail(full, lost, t / each);
    double without_last = t < last ? 1 : binomial_tail(full, lost, (t - last) / each);
    return (struct crossing){full + 1, (double)(content + (size_t)(full + 1) * headers),
                             (1 - lost) * with_last + lost * without_last};
}

static struct crossing cross(const struct link_question *question, unsigned t, size_t content)
{
    bool whole = question->header + FRAME_BYTES + ROW_HEADER_BYTES + content <= question->mtu;
    return whole ? cross_whole(question, t, content) : cross_in_segments(question, t, content);
}

/*
 * The chance that some link loses more than `repair` of its rows. On one link, the forged rows
 * count as lost too.
 */
static double falls_short(const struct link_question *question, unsigned rows, unsigned repair,
                          double row_loss)
{
    unsigned forged = question->forged;
    if (repair < forged)
        return 1;
    return either(binomial_tail(rows - forged, row_loss, repair - forged),
                  any_of(question->hops - 1, binomial_tail(rows, row_loss, repair)));
}

/*
 * A datagram is lost when one of its own rows is lost on some link and its generation falls short
 * on some link. That is the chance of the second, less that of the second with its own rows spared.
 */
static double end_to_end(const struct link_question *question, unsigned pieces, unsigned repair,
                         double row_loss)
{
    unsigned generations = (unsigned)divide_up(pieces, question->generation);
    unsigned own = (unsigned)divide_up(pieces, generations);
    unsigned rows = question->generation + question->forged + repair;
    double spared = 1 - any_of(question->hops * own, row_loss);
    for (unsigned i = 0; i < own; i++)
        spared *= 1 - (double)question->forged / (rows - i);
    double loss = falls_short(question, rows, repair, row_loss) -
                  spared * falls_short(question, rows - own, repair, row_loss);
    return any_of(generations, fmax(0, loss));
}

struct link_plan link_predict(const struct link_question *question, unsigned symbol_parity,
                              unsigned repair_rows)
{
    unsigned k = question->generation;
    unsigned r = HNC_MAX(question->forged, HNC_MIN(USUAL_DIMENSION_PARITY, (HNC_MAX_ROWS - k) / 2));
    size_t room =
        records_capacity(k, r, symbol_parity, question->forged, question->mtu) - RECORD_BYTES;
    size_t payload = link_payload(question->size);
    unsigned pieces = 1;
    if (question->size > room) {
        pieces = (unsigned)divide_up(question->size, room - PIECE_BYTES);
        payload = link_payload(PIECE_BYTES + (unsigned)divide_up(question->size, pieces));
    }

    /* Parity rows are padded, and so is all that they are mixed into. */
    size_t padded = question->forged ? hnc_outer_padded(k + r, payload) : payload;
    size_t parity = (size_t)SYMBOL_BYTES * symbol_parity;
    size_t vector = (size_t)SYMBOL_BYTES * symbols_of(k + r);
    struct crossing source = cross(question, symbol_parity, parity + payload);
    struct crossing mixed = cross(question, symbol_parity, vector + parity + padded);
    unsigned needed = k + question->forged;
    double others = question->forged + repair_rows;
    double row_loss = (k * source.loss + others * mixed.loss) / (k + others);
    double bytes = (k * source.bytes + others * mixed.bytes) / k * pieces;
    return (struct link_plan){
        .dimension_parity = r,
        .symbol_parity = symbol_parity,
        .repair_rows = repair_rows,
        .pieces = pieces,
        .segments = source.datagrams,
        .checksum = question->damage == 0 || symbol_parity < 2 || source.datagrams > 1,
        .redundancy = ceil(1000.0 * repair_rows / needed) / 1000,
        .row_loss = row_loss,
        .loss = end_to_end(question, pieces, repair_rows, row_loss),
        .wire = bytes / (question->header + question->size),
    };
}

/* The fewest repair rows that meet the target, or the most that may be sent. */
static struct link_plan choose_repair(const struct link_question *question, unsigned t)
{
    unsigned needed = question->generation + question->forged;
    unsigned low = 0;
    unsigned high = HNC_MAX_REDUNDANCY * needed;
    if (question->redundancy >= 0)
        low = high = (unsigned)(question->redundancy * needed + 1e-9);
    while (low < high) {
        unsigned middle = (low + high) / 2;
        if (link_predict(question, t, middle).loss <= question->target)
            high = middle;
        else
            low = middle + 1;
    }
    return link_predict(question, t, low);
}

static bool is_better(const struct link_plan *plan, const struct link_plan *best, double target)
{
    if (best->loss > target)
        return plan->loss <= target || plan->loss < 0.99 * best->loss;
    return plan->loss <= target && plan->wire < best->wire;
}

struct link_plan link_choose(const struct link_question *question)
{
    struct link_plan best = choose_repair(question, 0);
    for (unsigned t = 1; t <= HNC_MAX_SYMBOL_PARITY; t++) {
        struct link_plan plan = choose_repair(question, t);
        if (is_better(&plan, &best, question->target))
            best = plan;
    }
    return best;
}
