/*
 * A generation at this node. Its rows are in a row buffer, which is released as soon as it has no
 * more use. The small struct generation stays longer, to reject duplicate rows.
 */
#ifndef HNC_NODE_FLOW_GENERATION_H
#define HNC_NODE_FLOW_GENERATION_H

#include "node/flow/flow.h"

struct generation_table {
    struct table by_key;
    struct generation *recent; /* the one last asked for, or NULL: rows come in runs */
    struct list touched;       /* to review */
    size_t buffers;
};

/* The requests for a generation that this node has sent. Only endpoint/request writes them. */
struct requests {
    uint64_t at;     /* when the last was sent */
    uint8_t missing; /* the rows that the last asked for */
    bool tainted;
    uint8_t count;                           /* in all; at the entry, those received */
    uint16_t stage;                          /* of the generation, when the counts below began */
    uint8_t own, passed[HNC_MAX_FLOW_PEERS]; /* for itself, and for each output */
};

/* What is kept of a source row that a relay has released, to know a repeat of it. */
struct released_row {
    uint16_t digest; /* 0 if there was no such row */
    uint8_t age;     /* on arrival, as in a header */
};

struct generation {
    struct table_entry by_key;
    struct generation_key key;
    uint8_t width;   /* the greatest seen */
    uint8_t closed;  /* k + r, as a neighbour says, or 0 */
    uint8_t k;       /* as the flow's key vouches, or 0 */
    uint8_t buffers; /* that it has had, one after another */
    uint8_t released_count;
    bool own;     /* it starts here */
    bool full;    /* it is closed, and k dimensions have been held */
    bool awaited; /* a row of a later generation has opened, so this one exists */
    bool stale;   /* its rows may have been delivered before, and are not opened */
    struct direction *direction;
    struct account *account;
    size_t charged; /* to that account: all but the rows that neighbours answer for */
    struct list in_flow, in_account, in_doubtful, in_touched;
    struct timer timer;
    uint64_t latency;
    uint64_t active_at;
    uint64_t fed_by,
        left_by;        /* inputs that have sent rows of it, and that have been relieved of it */
    struct mask opened; /* indices, at an exit */
    struct row_buffer *buffer;
    struct released_row *released; /* by index */
    struct requests requests;
};

/* An input's place in a set of inputs. */
static inline uint64_t input_bit(size_t input)
{
    return UINT64_C(1) << input;
}

static inline struct context *generation_context(const struct generation *generation)
{
    return generation->direction->flow->context;
}

static inline unsigned generation_r(const struct generation *generation)
{
    return key_dimension_parity(&generation->key);
}

static inline size_t generation_parity_bytes(const struct generation *generation)
{
    return (size_t)SYMBOL_BYTES * key_symbol_parity(&generation->key);
}

/* How many source rows it has, as far as is known. */
static inline unsigned generation_extent(const struct generation *generation)
{
    unsigned width = generation->closed ? generation->closed : generation->width;
    return width ? width - generation_r(generation) : 0;
}

/* Whether the flow's key vouches that it exists. */
static inline bool generation_is_proven(const struct generation *generation)
{
    return generation->awaited || mask_any(&generation->opened);
}

static inline void generation_on_progress(struct generation *generation)
{
    generation->active_at = generation_context(generation)->now;
}

static inline void generation_on_row(struct generation *generation, size_t input)
{
    generation->fed_by |= input_bit(input);
}

/* Has it reviewed by the end of the node's run. */
static inline void generation_touch(struct generation *generation)
{
    list_append(&generation_context(generation)->generations->touched, &generation->in_touched);
}

void hnc_generation_table_init(struct generation_table *generations);
void hnc_generation_table_free(struct generation_table *generations);

struct generation *hnc_generation_find(const struct context *context,
                                       const struct generation_key *key);

/* Finds or makes it. NULL without memory, or if it was evicted from this account. */
struct generation *hnc_generation_get(struct direction *direction, const struct generation_key *key,
                                      struct account *account);

/* Recreates a generation that was evicted, but only once for each token. */
struct generation *hnc_generation_readmit(struct direction *direction,
                                          const struct generation_key *key, struct account *account,
                                          uint64_t token);

/* The row buffer must have been released. */
void hnc_generation_free(struct generation *generation);

/* Allocates memory that is charged to the generation's account. NULL at the cap. */
void *hnc_generation_take(struct generation *generation, size_t bytes);
void hnc_generation_give(struct generation *generation, void *block, size_t bytes);

/* Moves the charge for a row from the account `from` to the generation. */
void hnc_generation_adopt_row(struct generation *generation, struct account *from, size_t bytes);

/* Charges the generation to another account. */
void hnc_generation_move(struct generation *generation, struct account *account);

/*
 * Updates the state that is kept by hop position, after the direction's inputs or outputs have
 * changed.
 */
void hnc_generation_renumber(struct generation *generation, bool inputs,
                             const struct renumbering *places);

/* Notes that the generation is never again to be charged to this input. */
void hnc_generation_on_left(struct generation *generation, size_t input);

/* `buffer` is NULL when it has been released. */
void hnc_generation_set_buffer(struct generation *generation, struct row_buffer *buffer);

/* Notes the rank that its row buffer holds. */
void hnc_generation_on_rank(struct generation *generation, unsigned rank);

/* Adds to what is kept of released rows. `rows` is by index. */
void hnc_generation_on_released(struct generation *generation, const struct released_row *rows,
                                unsigned count);

/* Its released rows are wanted again, so they no longer count as repeats. */
void hnc_generation_reopen(struct generation *generation);

/* The source row of this index has opened. */
void hnc_generation_on_opened(struct generation *generation, unsigned index);

/*
 * Notes that the generation exists, since a row of a later one has opened. `k` is the size that the
 * later row states for it, or 0.
 */
void hnc_generation_await(struct generation *generation, unsigned k);

/* Notes the width of a row, and whether that is said to be the last. */
void hnc_generation_widen(struct generation *generation, unsigned width, bool closed);

/* Has it reviewed at `when` or earlier. */
void hnc_generation_review_at(struct generation *generation, uint64_t when);

#endif
