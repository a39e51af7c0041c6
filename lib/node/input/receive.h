/* A packet from the overlay: check its tag, and if that fails, repair it and check again. */
#ifndef HNC_NODE_INPUT_RECEIVE_H
#define HNC_NODE_INPUT_RECEIVE_H

#include "node/base/context.h"

/* `data` may be changed in place. */
void hnc_receive(struct context *context, const struct hnc_path *path, uint8_t *data,
                 size_t length);

#endif
