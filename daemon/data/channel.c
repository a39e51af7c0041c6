#include "daemon/data/channel.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/base/clock.h"
#include "util/random.h"

/*
 * Starts the channel numbers at random. An exit keeps its sockets when the entry restarts, and a
 * reused number would send their replies to the wrong application.
 */
void channels_init(struct channels *channels, struct outbox *outbox)
{
    uint64_t seeds[2] = {clock_now(), clock_now()};

    (void)!getentropy(seeds, sizeof seeds);
    *channels =
        (struct channels){.outbox = outbox, .salt = seeds[0], .next_number = (uint32_t)seeds[1]};
    list_init(&channels->by_age);
}

void channels_free(struct channels *channels)
{
    channels_trim(channels, 0);
    hnc_table_free(&channels->by_number);
    hnc_table_free(&channels->by_pair);
}

static struct app_channel *channel_at(struct list *by_age)
{
    return OWNER(by_age, struct app_channel, by_age);
}

static uint64_t hash_number(const struct channels *channels, uint32_t number)
{
    return random_mix(channels->salt ^ number);
}

static uint64_t hash_pair(const struct channels *channels, const struct address_pair *pair)
{
    uint64_t words[sizeof *pair / sizeof(uint64_t)], hash = channels->salt;

    memcpy(words, pair, sizeof words);
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        hash = random_mix(hash ^ words[i]);
    return hash;
}

void channel_use(struct channels *channels, struct app_channel *channel, uint64_t now)
{
    channel->used = now;
    if (channels->by_age.previous != &channel->by_age) {
        list_remove(&channel->by_age);
        list_append(&channels->by_age, &channel->by_age);
    }
}

/* The hash of a number is a bijection, so an equal hash means an equal number. */
static struct app_channel *find_number(struct channels *channels, uint32_t number)
{
    struct table_entry *entry =
        hnc_table_find(&channels->by_number, hash_number(channels, number), NULL);
    return entry ? OWNER(entry, struct app_channel, by_number) : NULL;
}

struct app_channel *channel_by_number(struct channels *channels, uint32_t number, uint64_t now)
{
    struct app_channel *channel = find_number(channels, number);
    if (channel)
        channel_use(channels, channel, now);
    return channel;
}

static struct app_channel *find_pair(struct channels *channels, const struct address_pair *pair)
{
    struct app_channel *channel = channels->count ? channel_at(channels->by_age.previous) : NULL;

    if (channel && pair_equal(&channel->pair, pair))
        return channel;
    uint64_t hash = hash_pair(channels, pair);
    for (struct table_entry *entry = NULL;
         (entry = hnc_table_find(&channels->by_pair, hash, entry));) {
        channel = OWNER(entry, struct app_channel, by_pair);
        if (pair_equal(&channel->pair, pair))
            return channel;
    }
    return NULL;
}

struct app_channel *channel_by_pair(struct channels *channels, const struct address_pair *pair,
                                    uint64_t now)
{
    struct app_channel *channel = find_pair(channels, pair);
    if (channel)
        channel_use(channels, channel, now);
    return channel;
}

struct app_channel *channel_add_socket(struct channels *channels, uint32_t number, struct udp *udp,
                                       uint64_t now)
{
    struct app_channel *channel = calloc(1, sizeof *channel);

    if (!channel)
        return NULL;
    channel->channels = channels;
    channel->number = number;
    channel->udp = udp;
    channel->used = now;
    hnc_table_add(&channels->by_number, &channel->by_number, hash_number(channels, number));
    list_append(&channels->by_age, &channel->by_age);
    channels->count++;
    return channel;
}

struct app_channel *channel_add_pair(struct channels *channels, const struct address_pair *pair,
                                     uint64_t now)
{
    uint32_t number;

    do
        number = channels->next_number++ & HNC_MAX_CHANNEL;
    while (find_number(channels, number));
    struct app_channel *channel = channel_add_socket(channels, number, NULL, now);
    if (channel) {
        channel->pair = *pair;
        hnc_table_add(&channels->by_pair, &channel->by_pair, hash_pair(channels, pair));
    }
    return channel;
}

static void channel_remove(struct channels *channels, struct app_channel *channel)
{
    if (channel->udp) {
        channels->kernel_drops += udp_new_drops(channel->udp);
        send_close(channels->outbox, channel->udp);
    } else {
        hnc_table_remove(&channels->by_pair, &channel->by_pair);
    }
    hnc_table_remove(&channels->by_number, &channel->by_number);
    list_remove(&channel->by_age);
    channels->count--;
    free(channel);
}

bool channels_remove_idle(struct channels *channels, uint64_t idle, uint64_t now)
{
    struct app_channel *oldest = channels->count ? channel_at(channels->by_age.next) : NULL;

    if (!oldest || oldest->used + idle > now)
        return false;
    channel_remove(channels, oldest);
    return true;
}

void channels_trim(struct channels *channels, size_t count)
{
    while (channels->count > count)
        channels_remove_idle(channels, 0, HNC_NEVER);
}

int channel_take_error(struct channels *channels, struct app_channel *channel)
{
    int error = udp_take_error(channel->udp);

    /* Removes a socket whose address or device, fixed by connect(), the host has lost. */
    if (error == EINVAL || error == ENETUNREACH || error == ENODEV || error == EADDRNOTAVAIL)
        channel_remove(channels, channel);
    return error;
}

int channels_take_error(struct channels *channels, uint64_t since)
{
    int error = 0;

    for (struct list *at = channels->by_age.previous; at != &channels->by_age;) {
        struct app_channel *channel = channel_at(at);
        at = at->previous;
        if (!channel->udp || channel->used < since)
            break;
        if (channel->udp->error)
            error = channel_take_error(channels, channel);
    }
    return error;
}

uint64_t channels_kernel_drops(struct channels *channels)
{
    LIST_EACH (at, &channels->by_age) {
        if (!channel_at(at)->udp)
            break;
        channels->kernel_drops += udp_new_drops(channel_at(at)->udp);
    }
    return channels->kernel_drops;
}
