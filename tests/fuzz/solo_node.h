/* The one real node: its clock, its callbacks, and the checks of all that it does. */
#ifndef HNC_FUZZ_SOLO_NODE_H
#define HNC_FUZZ_SOLO_NODE_H

#include "tests/fuzz/solo_config.h"

#define MS UINT64_C(1000)
#define MOST_PACKET_BYTES 1500U

struct packet {
    unsigned party;
    size_t length;
    uint8_t bytes[MOST_PACKET_BYTES];
};

struct solo {
    hnc_node *node;
    uint64_t now;
    uint64_t due; /* when the node has to run next */
    struct plan plan;
    size_t peer_handles[PARTIES], flow_handles[LISTED_FLOWS]; /* HNC_NONE if not running */
    bool changing; /* its configuration, so that it may make no callback */
    unsigned work; /* calls into the node and packets out of it, which is what an input costs */
};

extern struct solo solo;

/* Begins an input. An invalid plan leaves the node without a configuration. */
void solo_open(const struct plan *plan);
void solo_close(void);
void solo_restart(void);

/* Applies a plan as a whole. If the node refuses it, the old one stays. */
void solo_reload(const struct plan *plan);

/* Notes that the node now runs this plan, of which `config` was made. Set the handles first. */
void solo_adopt(const struct plan *plan, const struct config *config);

/* Tells the node where to call a party, or not to, if its first path is a direct one. */
void solo_give_address(const struct plan *plan, const struct config *config, unsigned party);
struct hnc_path solo_address(unsigned party);

void solo_receive(unsigned party, const uint8_t *bytes, size_t length);
void solo_run(void);

/* Takes the oldest packet that the node has sent. False if there is none. */
bool solo_take_packet(struct packet *packet);
size_t solo_packets_waiting(void);

/*
 * Writes a datagram that the node may deliver once, on this flow, and returns its channel. The node
 * may deliver nothing else.
 */
uint32_t solo_expect(unsigned flow, uint8_t *to, size_t length);

/* Reads all statistics, and checks that they are safe to show. */
void solo_check_stats(void);
void solo_check_name(const char name[HNC_MAX_NAME + 1]);

/* Whether a handle that the node has given is that of a running peer. */
bool solo_is_peer(size_t handle);

#endif
