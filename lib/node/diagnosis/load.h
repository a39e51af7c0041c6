/* One end of a speed test: it fills the room that a flow's links have, and counts what arrives. */
#ifndef HNC_NODE_DIAGNOSIS_LOAD_H
#define HNC_NODE_DIAGNOSIS_LOAD_H

#include "node/flow/flow.h"
#include "wire/speed.h"

#define TEST_LEASE (2 * SECOND) /* an end continues this long without hearing the other */

struct load {
    struct direction *direction; /* that starts here; NULL if there is no test */
    uint16_t entry;              /* the tag of the one that it goes to, or ALL_ENTRIES */
    uint32_t test;
    uint64_t received; /* bytes */
    uint64_t until;    /* when to stop sending */

    struct timer timer;
    struct rate sent;
    size_t added; /* bytes queued by the last fill */
    double ceiling;
    struct bucket allowed;
    bool heard;
    struct speed_message latest; /* of the other end */
};

void hnc_load_begin(struct load *load, struct direction *direction, uint16_t entry, uint32_t test);
void hnc_load_end(struct load *load);

/* Sends until then. */
void hnc_load_send(struct load *load, uint64_t until);

/* Takes a request or a report from the other end. False if a later one has already arrived. */
bool hnc_load_hear(struct load *load, const struct speed_message *message);

/* Sends a request or a report, with the test id, the clock and the byte count filled in. */
void hnc_load_tell(const struct load *load, uint32_t channel, struct speed_message message);

/* Whether rows would leave this node on a backup path. No load is sent then. */
bool hnc_load_is_on_backup(const struct direction *direction);

#endif
