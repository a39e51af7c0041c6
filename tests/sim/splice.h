/*
 * Speaks on a link in its sender's name, with the link key, as a compromised node could.
 *
 * It may change the sender's messages and put in its own. It renumbers all that follows, and
 * takes its own datagrams out of the receiver's reports, so neither side finds the link amiss.
 */
#ifndef HNC_SIM_SPLICE_H
#define HNC_SIM_SPLICE_H

#include "wire/rows.h"

#define SPLICE_MAX_MESSAGE 9000U

struct splice;

typedef void splice_output(void *context, const uint8_t *datagram, size_t length);

struct splice *splice_new(const uint8_t link_key[KEY_BYTES], const char *sender,
                          const char *receiver, splice_output *output, void *context);
void splice_free(struct splice *splice);

/*
 * Takes a datagram from the sender. Returns true, with its frame, if it is genuine and now waits
 * for splice_pass(). HELLOs, and what it cannot read, it sends on by itself.
 */
bool splice_take(struct splice *splice, const uint8_t *datagram, size_t length,
                 struct frame *frame);

/* Sends any message in place of the datagram that was taken with this frame. */
void splice_pass(struct splice *splice, const struct frame *frame, const uint8_t *message,
                 size_t length);

/* Sends a message of its own, of a frame_kind. Does nothing until it has seen the link start. */
void splice_insert(struct splice *splice, unsigned kind, const uint8_t *message, size_t length);

/* Rewrites a datagram from the receiver in place, and returns its length, which does not grow. */
size_t splice_back(struct splice *splice, uint8_t *datagram, size_t length);

#endif
