#include "node/endpoint/hosts.h"

#include "util/random.h"

static struct hosts *count_up(struct table *table, struct context *context, uint64_t hash)
{
    struct table_entry *entry = hnc_table_find(table, hash, NULL);
    struct hosts *hosts = entry ? OWNER(entry, struct hosts, by_hash)
                                : hnc_memory_take(context, &context->memory->queued, sizeof *hosts);
    if (!hosts)
        return NULL;
    if (!entry) {
        *hosts = (struct hosts){0};
        hnc_table_add(table, &hosts->by_hash, hash);
    }
    hosts->count++;
    return hosts;
}

static void count_down(struct table *table, struct context *context, struct hosts *hosts)
{
    if (!hosts || --hosts->count)
        return;
    hnc_table_remove(table, &hosts->by_hash);
    hnc_memory_give(context, &context->memory->queued, hosts, sizeof *hosts);
}

struct hosts *hnc_hosts_join(struct table *table, struct context *context,
                             const struct ip_packet *ip)
{
    uint64_t source = hnc_ip_host(ip, false, context->salt);
    uint64_t destination = hnc_ip_host(ip, true, context->salt);
    struct hosts *pair = count_up(table, context, random_mix(source ^ destination));
    if (!pair || pair->count > 1)
        return pair;
    pair->source = count_up(table, context, source);
    pair->destination = count_up(table, context, destination);
    if (pair->source && pair->destination)
        return pair;
    hnc_hosts_leave(table, context, pair);
    return NULL;
}

void hnc_hosts_leave(struct table *table, struct context *context, struct hosts *pair)
{
    if (pair && pair->count == 1) {
        count_down(table, context, pair->source);
        count_down(table, context, pair->destination);
    }
    count_down(table, context, pair);
}
