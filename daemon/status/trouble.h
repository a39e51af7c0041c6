/* Why a peer, path or flow is down, in an operator's words, and what to do about it. */
#ifndef HNCD_TROUBLE_H
#define HNCD_TROUBLE_H

#include "daemon/status/status.h"

#define KEEPS_TRYING "hncd keeps trying"

struct trouble {
    const char *word; /* as docs/admin.md lists them; NULL if all is well */
    const char *remedy;
    char reason[CONF_MESSAGE_BYTES];
};

void trouble_of_peer(const struct daemon_peer *peer, const struct hnc_peer_stats *stats,
                     struct trouble *trouble);
void trouble_of_path(const struct daemon_path *path, const struct hnc_path_stats *stats,
                     const struct hnc_peer_stats *peer, struct trouble *trouble);
void trouble_of_flow(const struct daemon_flow *flow, const struct hnc_flow_stats *stats,
                     struct trouble *trouble);

/* Describes a trouble of another node, or of its link. `flow` may be NULL. */
void trouble_of_kind(enum hnc_trouble kind, bool public_key, const struct conf_flow *flow,
                     struct trouble *trouble);

/* Why a flow that has a doubt may not arrive. Returns `text`. */
const char *trouble_doubt(const struct hnc_flow_stats *stats, char text[CONF_MESSAGE_BYTES]);

#endif
