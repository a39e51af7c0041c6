/* The rules, the named cases, and the work that they share. docs/testing.md states each rule. */
#ifndef HNC_JUDGING_RULES_H
#define HNC_JUDGING_RULES_H

#include "tests/sim/judging/trial.h"

typedef void judge_function(const struct draw *draw, struct finding *finding);

judge_function judge_stream, judge_bulk, judge_calls, judge_rivals, judge_bond, judge_messages;

#define RULE_COUNT 6

struct rule {
    const char *name, *title;
    judge_function *judge;
    bool bonded; /* its seeds have several links */
};

extern const struct rule rules[RULE_COUNT];

static inline bool runs_part(const struct draw *draw, unsigned part)
{
    return draw->part <= 0 || draw->part == part;
}

/* repeat.c: adds the figures of a noisy part, which is run several times if it misses. */
void judge_repeatedly(judge_function *part, const struct draw *draw, struct finding *finding);

/* A fixed set-up: `settings` apply to a plain link. */
struct named_case {
    const char *name, *settings;
    judge_function *judge;
};

extern const struct named_case named_cases[]; /* up to one with no name */
extern const char plain_link[];

/* stream.c: the percentage lost of a stream in a UDP flow. */
double stream_loss(const struct draw *draw, double seconds, double rate, size_t length,
                   struct finding *finding);

/* bulk.c */

struct bulk {
    double mbit, rival_mbit, ping_ms;
};

struct page {
    unsigned connections;
    uint64_t bytes; /* of all together */
};

struct bulk bulk_alone(const struct draw *draw, enum carrier carrier, bool bbr, double seconds,
                       struct finding *finding);
struct bulk bulk_beside_rival(const struct draw *draw, enum carrier carrier, double seconds,
                              struct finding *finding);

/* The median seconds of three loads, each on a tunnel that has carried nothing yet. */
double page_time(const struct draw *draw, enum carrier carrier, bool bbr, double seconds,
                 struct page page, struct finding *finding);

/* The same draw with one of its links. */
struct draw path_alone(const struct draw *draw, size_t link);

/* hub.c */

judge_function case_thin_hub, case_hub_restart;

#endif
