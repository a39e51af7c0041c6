#include "node/peer/migration.h"

#include <string.h>

#define LEAST_INTERVAL (20 * MS)

void hnc_migration_on_packet(struct migration *migration, const struct hnc_path *from,
                             uint64_t timeout, struct context *context)
{
    if (context->now - migration->challenged_at < HNC_MAX(timeout, LEAST_INTERVAL))
        return;
    if (!migration->challenge || memcmp(from, &migration->address, sizeof *from) != 0) {
        if (!hnc_context_draw_challenge(context, &migration->challenge))
            return;
        migration->address = *from;
    }
    migration->challenged_at = context->now;
    migration->due = true;
}

bool hnc_migration_take_due(struct migration *migration)
{
    bool due = migration->due;
    migration->due = false;
    return due;
}
