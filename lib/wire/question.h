/*
 * The values of the control items that ask a node further on about a flow, and answer. Both begin
 * with a trail, so the relays between need no state, and pass the rest on unread:
 *
 *   direction  5     the direction id
 *   tag        4     the asker's, returned in the answer
 *   relays     1     between the asker and the node that is asked
 *   position   1     how many of those are between the asker and this link
 *   steps      1 each: the output by which a relay passes it on, and once it has, the input
 */
#ifndef HNC_WIRE_QUESTION_H
#define HNC_WIRE_QUESTION_H

#include <hnc/node.h>

#define TRAIL_MAX_RELAYS 15U
#define TRAIL_BYTES 11U  /* and its steps */
#define ANSWER_BYTES 22U /* and its name */
#define ANSWER_MAX_BYTES (TRAIL_BYTES + TRAIL_MAX_RELAYS + ANSWER_BYTES + HNC_MAX_NAME)
#define ABOUT_NODE 255U

struct trail {
    uint64_t direction_id;
    uint32_t tag;
    uint8_t relays, position;
    uint8_t steps[TRAIL_MAX_RELAYS];
};

struct question {
    uint8_t output;       /* of the direction, or ABOUT_NODE */
    uint8_t path;         /* its place among those of that output's link */
    uint32_t fingerprint; /* of the asker's flow key, or 0 */
};

enum answer_flag {
    ANSWER_ENDS = 1,        /* the direction ends at this node */
    ANSWER_NO_FEEDBACK = 2, /* these three say why the neighbour cannot be asked */
    ANSWER_RELEASE = 4,
    ANSWER_STANDBY = 8,
    ANSWER_UP = 16, /* these three are of the path */
    ANSWER_BACKUP = 32,
    ANSWER_IN_USE = 64,
};

/*
 * The first four fields describe the node or the link that was asked about. The rest describe one
 * path of that link, and its neighbour.
 */
struct answer {
    enum hnc_trouble trouble;
    uint8_t flags;
    uint8_t count;     /* of outputs, or of paths */
    double unrepaired; /* the part of recent rows that never came; negative if there were none */

    uint8_t number;
    enum hnc_limit limit;
    double loss_out, loss_in;
    double rtt_ms, queue_ms;
    double mbit_out, mbit_in, capacity_mbit;
    char node[HNC_MAX_NAME + 1]; /* the neighbour */
};

/* Each returns the bytes written. A question or an answer follows its trail. */
size_t hnc_trail_write(uint8_t *to, const struct trail *trail);
size_t hnc_question_write(uint8_t *to, const struct question *question);
size_t hnc_answer_write(uint8_t *to, const struct answer *answer);

/* Returns the bytes read, or 0 if it is malformed. */
size_t hnc_trail_read(const uint8_t *from, size_t length, struct trail *trail);

/* False if it is too short. */
bool hnc_question_read(const uint8_t *from, size_t length, struct question *question);
bool hnc_answer_read(const uint8_t *from, size_t length, struct answer *answer);

#endif
