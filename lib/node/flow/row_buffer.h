/* The rows of a generation, and whether one more says anything new. */
#ifndef HNC_NODE_FLOW_ROW_BUFFER_H
#define HNC_NODE_FLOW_ROW_BUFFER_H

#include "code/span.h"
#include "node/flow/generation.h"

#define MAX_STORED 255U

/* A row that is held. */
struct stored_row {
    struct row row;
    struct stored_row *next; /* in `evidence` */
    struct peer *from;       /* NULL if it was made here, or its hop has been removed */
    /* when it would have come with no queueing or resending; of a repair row, its oldest part */
    uint64_t born;
    uint64_t arrived;
    uint16_t bytes;
    uint16_t load; /* 2 * errors + erasures, once `weighed` */
    bool repaired; /* it stands in for a lost row */
    bool suspect;  /* it may have wrong or missing symbols */
    bool weighed;
    bool charged;         /* to the account of `from`, and not to that of its generation */
    bool genuine, forged; /* at an exit: it opened, or it did not */
    bool delivered;       /* and it was the first of its index to open */
    _Alignas(8) uint8_t data[];
};

/* How a row differs from the combination of held rows that has the same vector. */
struct conflict {
    struct conflict *next;
    size_t pivot; /* its first byte that is not 0; later conflicts are 0 there */
    uint8_t body[ROW_BYTES];
};

/* Only lifecycle writes this. */
struct spare {
    struct list in_spares, in_account;
    struct account *account;
    size_t bytes;
    bool traced;
};

/* Only endpoint/sink writes this. */
struct solving {
    struct mask tried; /* indices that the span has been solved for */
    unsigned gains;    /* the most forged dimensions that a decoder has corrected */
};

struct row_buffer {
    struct generation *generation;
    size_t bytes;
    uint64_t began;
    struct peer *last_from;
    uint64_t least_age, most_age; /* of its rows on arrival, where they are passed on */

    struct stored_row **rows; /* the basis of `span`, and up to r rows in conflict with it */
    unsigned count, room;
    struct span span;
    struct conflict *conflicts;
    unsigned conflict_count;
    struct mask coded;    /* rows */
    struct mask deferred; /* coded rows that wait a moment, in case they can be solved */
    uint64_t deferred_at;

    /* At an exit. */
    struct stored_row *evidence;           /* rows outside `rows` that a decoder may want */
    struct mask closings;                  /* the widths at which it was said to be closed */
    uint8_t closed_by[HNC_MAX_FLOW_PEERS]; /* the last of them that each input named, or 0 */
    uint64_t news; /* inputs with new rows for a decoder since it last ran */
    bool tainted;  /* some row is forged */
    bool damaged;  /* some row is beyond the inner code */
    struct solving solving;

    bool parity_wanted; /* at the entry */
    struct spare spare;
    struct hnc_trace trace;     /* counters, to which each module adds its own */
    struct transfer *transfers; /* send/fanout keeps them; NULL if the rows go no further */
};

/* Some of a row buffer's rows, to be solved without the others. All zeros is empty. */
struct row_subset {
    struct span span;
    struct stored_row *rows[MAX_STORED];
    unsigned count;
};

#define ALL_INPUTS UINT64_MAX

static inline void buffer_add_news(struct row_buffer *buffer, uint64_t inputs)
{
    buffer->news |= inputs;
}

static inline uint64_t buffer_take_news(struct row_buffer *buffer)
{
    uint64_t news = buffer->news;
    buffer->news = 0;
    return news;
}

static inline void buffer_taint(struct row_buffer *buffer)
{
    buffer->tainted = true;
}

static inline void buffer_want_parity(struct row_buffer *buffer)
{
    buffer->parity_wanted = true;
}

static inline void buffer_add_evidence(struct row_buffer *buffer, struct stored_row *stored)
{
    stored->next = buffer->evidence;
    buffer->evidence = stored;
    buffer->damaged |= stored->suspect && !stored->genuine;
}

/* The rows of a row buffer one by one: its rows, then its evidence. */
static inline struct stored_row *buffer_row(const struct row_buffer *buffer, unsigned count,
                                            const struct stored_row *previous)
{
    if (count < buffer->count)
        return buffer->rows[count];
    return count == buffer->count ? buffer->evidence : previous->next;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `name` */
#define STORED_EACH(name, buffer)                                                                  \
    for (unsigned name##_count = 0, name##_once = 1; name##_once; name##_once = 0)                 \
        for (struct stored_row *name = buffer_row(buffer, 0, NULL); name;                          \
             name = buffer_row(buffer, ++name##_count, name))
/* NOLINTEND(bugprone-macro-parentheses) */

/* Gives a generation that has none a row buffer. One is freed only when it has no transfers. */
bool hnc_buffer_new(struct generation *generation);
void hnc_buffer_free(struct row_buffer *buffer);

void hnc_buffer_renumber_inputs(struct row_buffer *buffer, const struct renumbering *places);

/*
 * Drops the references to a peer that is no longer an input. Its rows stay, and are charged to the
 * generation.
 */
void hnc_buffer_forget_input(struct row_buffer *buffer, struct peer *peer);

/*
 * The first symbol of a source row's ciphertext, which nobody can predict without the flow's key.
 */
uint64_t hnc_buffer_first_symbol(const struct generation_key *key, const uint8_t *body,
                                 size_t length);

/* Whether a source row repeats one that has been released. `body` is NULL if it has gaps. */
bool hnc_buffer_is_repeat(const struct generation *generation, const struct row_header *header,
                          const uint8_t *body);

void *hnc_buffer_take(struct row_buffer *buffer, size_t bytes);
void hnc_buffer_give(struct row_buffer *buffer, void *block, size_t bytes);

/* Room for a row of this shape, all else zero. An uncoded row has no vector. */
struct stored_row *hnc_buffer_new_row(struct row_buffer *buffer, unsigned width, size_t length,
                                      bool unit);

/* Likewise for a row from an input, which answers for its memory. Notes what its header says. */
struct stored_row *hnc_buffer_receive_row(struct row_buffer *buffer, size_t input,
                                          const struct row_header *header);
void hnc_buffer_free_row(struct row_buffer *buffer, struct stored_row *stored);

/*
 * Compares the age of a new row with those of the held rows, and caps ages that are implausibly far
 * above the least. Returns the held rows whose age was lowered to the new row's.
 */
struct mask hnc_buffer_compare_ages(struct row_buffer *buffer, struct stored_row *stored);

/*
 * Takes its rows off an account. An exit frees those that have not opened, unless it is passing
 * them on, and the generation answers for the rest.
 */
void hnc_buffer_discharge(struct row_buffer *buffer, struct account *account);

enum admission {
    ADMIT_NEW,      /* it is now the last of `rows` */
    ADMIT_CONFLICT, /* likewise, though its vector is in the span */
    ADMIT_DIFFERS,  /* in conflict with the span, and not taken */
    ADMIT_SAME,     /* it follows from what is held */
    ADMIT_NO_ROOM,
};

enum admission hnc_buffer_admit(struct row_buffer *buffer, struct stored_row *stored);

/* Makes the uncoded row of an index that the span has solved. */
struct stored_row *hnc_buffer_solve(struct row_buffer *buffer, unsigned index);

/* A subset takes a row only if that raises its rank. */
void hnc_subset_add(struct row_buffer *buffer, struct row_subset *subset,
                    struct stored_row *stored);
struct stored_row *hnc_subset_solve(struct row_buffer *buffer, const struct row_subset *subset,
                                    unsigned index);
void hnc_subset_end(struct row_buffer *buffer, struct row_subset *subset);

/* Replaces the coded rows, which are all solved, by the uncoded rows that they stand for. */
void hnc_buffer_decode(struct row_buffer *buffer);

#endif
