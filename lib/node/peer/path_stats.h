/* A peer's direct paths, as they are shown. */
#ifndef HNC_NODE_PEER_PATH_STATS_H
#define HNC_NODE_PEER_PATH_STATS_H

#include "node/peer/via_paths.h"

#define MBIT 8.0 /* Mbit/s in one byte per microsecond */

enum hnc_limit hnc_path_stats_limit(const struct path *path);

/* The index of the first path that is shown. */
unsigned hnc_path_stats_first(const struct peer *peer);

struct hnc_path_stats hnc_path_stats_of(const struct peer *peer, unsigned index);

#endif
