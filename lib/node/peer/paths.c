#include "node/peer/paths.h"

#include "util/random.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#define HIGH_NUMBERS 128U

void hnc_paths_init(struct paths *paths, bool lists_high)
{
    paths->lists_high = lists_high;
}

static struct path *find(const struct paths *paths, unsigned number)
{
    for (unsigned i = 0; i < paths->count; i++)
        if (paths->at[i]->number == number)
            return paths->at[i];
    return NULL;
}

static bool is_ours(const struct paths *paths, unsigned number)
{
    return number && (number >= HIGH_NUMBERS) == paths->lists_high;
}

static void free_path(struct paths *paths, struct path *path)
{
    if (paths->single == path)
        paths->single = NULL;
    OPENSSL_cleanse(path, sizeof *path);
    free(path);
}

static void remove_at(struct peer *peer, unsigned index)
{
    struct paths *paths = peer->paths;
    uint8_t number = paths->at[index]->number;
    if (number && !is_ours(paths, number) && peer->context->io.transmit_on)
        mask_set(&paths->removed, number);
    hnc_path_reset(paths->at[index]);
    free_path(paths, paths->at[index]);
    for (unsigned i = index + 1; i < paths->count; i++)
        paths->at[i - 1] = paths->at[i];
    paths->usable = 0;
    peer->path = --paths->count ? paths->at[0] : NULL;
}

/*
 * Sends the pending events for removed paths. They are deferred during a change of configuration,
 * when no callback may be made.
 */
static void tell_removed(struct peer *peer)
{
    if (peer->context->configuring || !mask_any(&peer->paths->removed))
        return;
    MASK_EACH (number, &peer->paths->removed)
        peer_tell(peer, HNC_EVENT_PATH_REMOVED, number);
    peer->paths->removed = (struct mask){{0}};
}

void hnc_paths_free(struct peer *peer)
{
    while (peer->paths->count)
        remove_at(peer, 0);
}

static struct path *running(const struct paths *paths, const struct path_list *list, unsigned index)
{
    if (!list->count)
        return find(paths, 0);
    for (unsigned i = 0; i < paths->listed; i++)
        if (paths->ids[i] == list->ids[index])
            return paths->at[i];
    return NULL;
}

bool hnc_paths_prepare(const struct peer *peer, struct path_list *list)
{
    for (unsigned i = 0; i < HNC_MAX(list->count, 1U); i++)
        if (!running(peer->paths, list, i) && !(list->made[i] = calloc(1, sizeof(struct path))))
            return false;
    return true;
}

void hnc_path_list_free(struct path_list *list)
{
    for (unsigned i = 0; i < HNC_MAX_PATHS; i++)
        free(list->made[i]);
}

/* The same id gives the same number after a restart, so that the neighbour keeps no stale path. */
static uint8_t number_for(const struct paths *paths, uint64_t id)
{
    for (uint64_t at = random_mix(id) >> 1;; at++) {
        unsigned number =
            1 + (unsigned)(at % (HIGH_NUMBERS - 1)) + (paths->lists_high ? HIGH_NUMBERS : 0);
        if (!find(paths, number))
            return (uint8_t)number;
    }
}

static bool is_among(struct path *const *paths, unsigned count, const struct path *path)
{
    for (unsigned i = 0; i < count; i++)
        if (paths[i] == path)
            return true;
    return false;
}

unsigned hnc_paths_apply(struct peer *peer, const struct peer_settings *settings,
                         struct path_list *list, uint8_t closed[HNC_MAX_PATHS])
{
    struct paths *paths = peer->paths;
    struct path *next[MOST_PATHS + HNC_MAX_PATHS] = {0};
    unsigned own = HNC_MAX(list->count, 1U);
    unsigned count = own;
    unsigned closing = 0;
    for (unsigned i = 0; i < own; i++)
        next[i] = running(paths, list, i);
    for (unsigned i = paths->count; i-- > 0;) {
        struct path *path = paths->at[i];
        if (is_among(next, own, path))
            continue;
        if (i >= paths->listed && settings->feedback && count < own + HNC_MAX_PATHS) {
            next[count++] = path;
            if (!path->number)
                hnc_path_give_address(path, NULL);
            continue;
        }
        if (i < paths->listed)
            closed[closing++] = path->number;
        remove_at(peer, i);
    }
    for (unsigned i = 0; i < own; i++) {
        if (next[i])
            continue;
        next[i] = list->made[i];
        list->made[i] = NULL;
        hnc_path_init(next[i], peer, list->count ? number_for(paths, list->ids[i]) : 0);
        paths->at[paths->count++] = next[i];
    }
    paths->count = count;
    paths->listed = list->count;
    for (unsigned i = 0; i < count; i++) {
        struct path_settings learned = settings->path;
        learned.backup = next[i]->settings.backup;
        paths->at[i] = next[i];
        hnc_path_apply(next[i], settings, i < list->count ? &list->settings[i] : &learned);
    }
    for (unsigned i = 0; i < list->count; i++)
        paths->ids[i] = list->ids[i];
    peer->path = paths->at[0];
    hnc_paths_review(peer);
    return closing;
}

/*
 * The number of paths at the start of the array that are never forgotten: the listed ones, or else
 * the default path.
 */
static unsigned own_count(const struct paths *paths)
{
    return HNC_MAX(paths->listed, 1U);
}

/*
 * Adds a learned path. If the table is full, it replaces the oldest one that is down. A path that
 * is up is never replaced, since the HELLO may be a replay.
 */
static struct path *learn(struct peer *peer, uint8_t number)
{
    struct paths *paths = peer->paths;
    unsigned oldest = 0;
    for (unsigned i = own_count(paths); i < paths->count; i++)
        if (!path_is_up(paths->at[i]) &&
            (!oldest || paths->at[i]->began < paths->at[oldest]->began))
            oldest = i;
    bool full = paths->count == own_count(paths) + HNC_MAX_PATHS;
    struct path *path = full && !oldest ? NULL : calloc(1, sizeof *path);
    if (!path)
        return NULL;
    if (full)
        remove_at(peer, oldest);
    hnc_path_init(path, peer, number);
    hnc_path_apply(path, &peer->settings, &peer->settings.path);
    peer_wake(peer);
    tell_removed(peer);
    paths->at[paths->count++] = path;
    if (number && peer->context->io.transmit_on)
        peer_tell(peer, HNC_EVENT_PATH_ADDED, number);
    return path;
}

/*
 * Whether the path has just accepted a session, and awaits its first packet. Until then it is not
 * known which address the neighbour sends to.
 */
static bool is_starting(const struct path *path)
{
    return path->session.remotes[0] && !path->settled &&
           path_now(path) - path->liveness.heard_at < PEER_TIMEOUT / 3;
}

static bool is_better(const struct path *path, const struct path *than)
{
    if (than && is_starting(than))
        return false;
    return !than || !path_works(than) || (than->settings.backup && !path->settings.backup);
}

/*
 * Finds the path for a HELLO from a neighbour without FEATURE_PATHS. Such a HELLO names no path,
 * but a response echoes the challenge of one.
 */
static struct path *single_for(const struct paths *paths, const struct hello *hello)
{
    for (unsigned i = 0; i < paths->listed; i++) {
        struct path *path = paths->at[i];
        if (hello->echo == path->psk.challenge && path != paths->single)
            return is_better(path, paths->single) ? path : NULL;
    }
    return paths->single ? paths->single : paths->at[0];
}

struct path *hnc_paths_for_hello(struct peer *peer, const struct hello *hello)
{
    struct paths *paths = peer->paths;
    if (!(hello->features & FEATURE_PATHS) || !peer->settings.feedback)
        return paths->listed ? single_for(paths, hello) : paths->at[0];
    struct path *path = find(paths, hello->path);
    return path || is_ours(paths, hello->path) ? path : learn(peer, hello->path);
}

void hnc_paths_on_session(struct path *path, const struct hello *hello)
{
    struct paths *paths = path->peer->paths;
    bool single = !(hello->features & FEATURE_PATHS);
    paths->single = single ? path : NULL;
    for (unsigned i = 0; single && i < paths->count; i++)
        if (paths->at[i] != path && paths->at[i]->session.remotes[0])
            hnc_path_reset(paths->at[i]);
}

void hnc_paths_on_close(struct peer *peer, uint8_t number)
{
    struct path *path = find(peer->paths, number);
    if (path && number && !is_ours(peer->paths, number))
        hnc_path_close(path);
}

bool hnc_paths_is_listed(const struct path *path)
{
    return is_ours(path->peer->paths, path->number);
}

/* Whether this is the default path, has no given address, and a newer numbered path works. */
static bool is_outdated(const struct paths *paths, const struct path *path)
{
    for (unsigned i = 0; !path->number && !path->has_given_address && i < paths->count; i++)
        if (paths->at[i]->number && path_works(paths->at[i]) && paths->at[i]->began > path->began)
            return true;
    return false;
}

bool hnc_paths_should_try(const struct path *path)
{
    const struct paths *paths = path->peer->paths;
    if (!paths->listed && is_outdated(paths, path) && !path->session.next.cipher)
        return false;
    return !paths->single || paths->single == path || is_better(path, paths->single);
}

/*
 * Returns the single path in use to its given address if it has moved onto another listed path's. A
 * neighbour that supports one path keeps sending to the previous path's address for a moment after
 * a switch.
 */
static void keep_apart(const struct paths *paths)
{
    struct path *path = paths->single;
    if (!path || !path->has_given_address || hnc_path_is_at(path, &path->given_address))
        return;
    struct hnc_path given = path->given_address;
    for (unsigned i = 0; i < paths->listed; i++)
        if (paths->at[i] != path && hnc_path_is_at(paths->at[i], &path->address)) {
            hnc_path_give_address(path, NULL);
            hnc_path_give_address(path, &given);
            return;
        }
}

/*
 * Whether this is the default path from before any were listed, and can go. It carries the traffic
 * until the first listed path works.
 */
static bool is_replaced(const struct paths *paths, const struct path *path)
{
    for (unsigned i = 0; !path->number && i < paths->listed; i++)
        if (paths->at[i]->began <= path->began)
            return false;
    return paths->listed && is_outdated(paths, path);
}

uint64_t hnc_paths_review(struct peer *peer)
{
    struct paths *paths = peer->paths;
    uint64_t next = HNC_NEVER;
    for (unsigned i = paths->count; i-- > own_count(paths);) {
        const struct path *path = paths->at[i];
        uint64_t end = path_is_up(path) ? HNC_NEVER : hnc_liveness_abandon_at(&path->liveness);
        if (!path->liveness.confirmed_at)
            end = HNC_MAX(path->began, path->liveness.heard_at) + PEER_TIMEOUT;
        if (path->closed || is_replaced(paths, path) || end <= peer->context->now)
            remove_at(peer, i);
        else
            next = earlier(next, end);
    }
    keep_apart(paths);
    unsigned best = 0;
    paths->usable = 0;
    for (unsigned i = 0; i < paths->count; i++) {
        struct path *path = paths->at[i];
        unsigned level = status_rank(path->status, path->settings.backup, false);
        if (level > best || !i) {
            best = level;
            paths->usable = 0;
            peer->path = path;
        }
        if (level == best && path->sent.rtt.smoothed < peer->path->sent.rtt.smoothed)
            peer->path = path;
        paths->usable |= (unsigned)(level == best) << i;
    }
    peer->news |= paths->was_linked != peer_is_linked(peer);
    paths->was_linked = peer_is_linked(peer);
    tell_removed(peer);
    return next;
}

uint64_t hnc_paths_timeout(const struct peer *peer, enum urgency urgency)
{
    uint64_t timeout = hnc_sent_timeout(&peer->path->sent, urgency);
    for (unsigned i = 0; i < peer->paths->count; i++)
        if (peer->paths->at[i]->sent.in_flight && peer->paths->at[i] != peer->path)
            timeout = HNC_MAX(timeout, hnc_sent_timeout(&peer->paths->at[i]->sent, urgency));
    return timeout;
}

unsigned hnc_paths_mtu(const struct peer *peer)
{
    unsigned mtu = path_mtu(peer->path);
    for (unsigned i = 0; i < peer->paths->count; i++)
        if (i < peer->paths->listed || path_is_up(peer->paths->at[i]))
            mtu = HNC_MIN(mtu, path_mtu(peer->paths->at[i]));
    return mtu;
}

void hnc_paths_forget(struct peer *peer, const struct sent_owner *owner, unsigned packets)
{
    for (unsigned i = 0; packets && i < peer->paths->count; i++)
        packets -= hnc_sent_forget(&peer->paths->at[i]->sent, owner, packets);
}
