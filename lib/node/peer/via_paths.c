#include "node/peer/via_paths.h"

#include "node/base/backoff.h"
#include "node/session/agreement.h"

#define RETRY_TIME (100 * MS)
#define FAIL_TIME (600 * MS) /* and two round trips, without an answer */
#define FORGET_TIME (3 * LONGEST_PING_INTERVAL)
#define EAGER_TRIES 30U

static uint64_t now_of(const struct via_path *path)
{
    return path->peer->context->now;
}

static bool is_busy(const struct via_path *path)
{
    return peer_has_traffic(path->peer) ||
           now_of(path) - path->peer->via_link->row_at < TRAFFIC_TIME;
}

/*
 * Among how many paths this one shares its pings. The idle paths behind one relay together retry
 * about as often as a single one would, however many peers are listed.
 */
static unsigned sharers(const struct via_path *path)
{
    return is_busy(path) ? 1 : path->first->via_link->path_count;
}

static struct backoff retries(const struct via_path *path)
{
    uint64_t rtt = (uint64_t)path->first->path->sent.rtt.smoothed;
    bool alone = sharers(path) == 1;
    uint64_t time = HNC_MAX(RETRY_TIME, alone ? rtt / 2 : HNC_MAX(rtt, path->rtt));
    return (struct backoff){time, time, alone ? EAGER_TRIES : 1, 2};
}

void hnc_via_paths_init(struct via_paths *paths)
{
    list_init(&paths->flows);
}

/* Marks the peer's flows as needing new hops. */
static void on_change(struct peer *peer)
{
    peer->via_paths->changed = true;
    peer_wake(peer);
}

void hnc_via_paths_remove(struct via_path *path)
{
    on_change(path->peer);
    list_remove(&path->in_first);
    path->first->via_link->path_count--;
    *path = (struct via_path){0};
}

void hnc_via_paths_clear(struct peer *peer)
{
    VIA_EACH (path, peer)
        hnc_via_paths_remove(path);
    peer->via_paths->count = 0;
}

struct via_path *hnc_via_paths_find(struct peer *peer, const struct source_route *route)
{
    VIA_EACH (path, peer)
        if (hnc_via_same_route(&path->settings.source_route, route))
            return path;
    return NULL;
}

static bool is_learned(const struct via_path *path)
{
    return path->settings.listed == HNC_NONE;
}

/*
 * Marks the path down, or forgotten if it was learned and the peer has stopped listing it. Returns
 * when it will be forgotten. The flows then lose its hop, until a ping lists the path again.
 */
static uint64_t judge_down(struct via_path *path)
{
    uint64_t forgotten_at = is_learned(path) ? path->listed_at + FORGET_TIME : HNC_NEVER;
    bool forgotten = now_of(path) >= forgotten_at;
    if (forgotten != via_path_is_forgotten(path))
        on_change(path->peer);
    enum path_reason reason = path->trouble == HNC_FINE ? PATH_NO_ANSWER : PATH_REFUSED;
    path->status = (struct path_status){PATH_DOWN, forgotten ? PATH_FORGOTTEN : reason};
    return forgotten ? HNC_NEVER : forgotten_at;
}

/* Lowers the status as pings go unanswered; only a pong raises it. Returns when to look again. */
static uint64_t review(struct via_path *path)
{
    uint64_t suspect_at = path->asked_at ? path->asked_at + FAIL_TIME + 2 * path->rtt : HNC_NEVER;
    uint64_t down_at = path->asked_at ? path->asked_at + PEER_TIMEOUT + path->rtt : HNC_NEVER;
    if (!status_is_up(path->status) || now_of(path) >= down_at || !peer_is_linked(path->first))
        return judge_down(path);
    if (status_works(path->status) && now_of(path) >= suspect_at)
        path->status = (struct path_status){PATH_SUSPECT, PATH_NO_ANSWER};
    return status_works(path->status) ? earlier(suspect_at, down_at) : down_at;
}

/*
 * Finds the path with this first relay. There is at most one, since a neighbour is only one hop of
 * a flow.
 */
static struct via_path *beginning_with(struct peer *peer, const struct peer *first)
{
    VIA_EACH (path, peer)
        if (path->first == first)
            return path;
    return NULL;
}

/*
 * Adds a path, replacing any with the same first relay. A slot is always free, since learned paths
 * take at most half of them.
 */
static struct via_path *add(struct peer *peer, struct peer *first, const struct source_route *route)
{
    struct via_paths *paths = peer->via_paths;
    struct via_path *path = beginning_with(peer, first);
    if (path)
        hnc_via_paths_remove(path);
    else
        for (path = paths->at; path->first;)
            path++;
    paths->count = HNC_MAX(paths->count, (unsigned)(path - paths->at) + 1);
    *path = (struct via_path){.peer = peer,
                              .first = first,
                              .status = {PATH_DOWN, PATH_NO_ANSWER},
                              .settings.source_route = *route};
    list_append(&first->via_link->paths, &path->in_first);
    first->via_link->path_count++;
    on_change(peer);
    return path;
}

void hnc_via_paths_apply(struct peer *peer, const struct via_list *list)
{
    struct via_paths *paths = peer->via_paths;
    VIA_EACH (path, peer) {
        bool stays = is_learned(path);
        for (unsigned i = 0; i < list->count; i++)
            stays |=
                hnc_via_same_route(&path->settings.source_route, &list->settings[i].source_route);
        if (!stays)
            hnc_via_paths_remove(path);
    }
    paths->listed = 0;
    for (unsigned i = 0; i < list->count; i++) {
        const struct via_settings *settings = &list->settings[i];
        struct via_path *path = hnc_via_paths_find(peer, &settings->source_route);
        if (!path)
            path = add(peer, list->firsts[i], &settings->source_route);
        if (path->settings.path.backup != settings->path.backup)
            hnc_via_path_hurry(path);
        path->settings = *settings;
        paths->listed |= 1U << settings->listed;
    }
    if (list->has_direct)
        hnc_via_paths_on_direct(paths);
}

/*
 * Returns whether a learned path through `first` can be added, removing the oldest that is down if
 * need be. A path that works is never displaced, since the ping may be a replay.
 */
static bool make_room(struct peer *peer, const struct peer *first)
{
    const struct via_path *rival = beginning_with(peer, first);
    struct via_path *oldest = NULL;
    unsigned learned = 0;
    if (rival)
        return is_learned(rival) && !status_works(rival->status);
    VIA_EACH (path, peer) {
        learned += is_learned(path);
        if (is_learned(path) && !status_is_up(path->status) &&
            (!oldest || path->listed_at < oldest->listed_at))
            oldest = path;
    }
    if (learned == HNC_MAX_PATHS && oldest)
        hnc_via_paths_remove(oldest);
    return learned < HNC_MAX_PATHS || oldest;
}

struct via_path *hnc_via_paths_learn(struct peer *peer, struct peer *first,
                                     const struct source_route *route, uint64_t number, bool backup)
{
    struct via_path *path = hnc_via_paths_find(peer, route);
    if (!path && !make_room(peer, first))
        return NULL;
    if (!path) {
        path = add(peer, first, route);
        path->settings.listed = HNC_NONE;
    }
    if (path->listed_at && agreement_ping_is_old(number, path->listed_number))
        return path;
    if (is_learned(path)) {
        path->settings.path = peer->settings.path;
        path->settings.path.backup = backup;
    }
    /* Hurry only a path that has backed off, or the two ends would keep hurrying each other. */
    if (!status_works(path->status) && path->tries > retries(path).eager &&
        (sharers(path) == 1 || now_of(path) - path->sent_at > PEER_TIMEOUT))
        hnc_via_path_hurry(path);
    path->listed_at = now_of(path);
    path->listed_number = number;
    if (via_path_is_forgotten(path))
        review(path);
    return path;
}

uint64_t hnc_via_paths_review(struct peer *peer)
{
    uint64_t next = HNC_NEVER;
    VIA_EACH (path, peer)
        next = earlier(next, review(path));
    return next;
}

void hnc_via_paths_review_first(struct peer *first)
{
    struct via_link *link = first->via_link;
    if (link->worked == peer_can_send(first))
        return;
    link->worked = !link->worked;
    LIST_EACH (at, &link->paths)
        hnc_via_path_hurry(OWNER(at, struct via_path, in_first));
}

static unsigned rank(const struct via_path *path)
{
    return status_rank(path->status, path->settings.path.backup, false);
}

const struct via_path *hnc_via_paths_best(const struct peer *peer)
{
    const struct via_path *best = NULL;
    VIA_EACH (path, peer)
        if (!via_path_is_forgotten(path) && (!best || rank(path) > rank(best)))
            best = path;
    return best;
}

static uint64_t shared(const struct via_path *path, uint64_t interval)
{
    return HNC_MIN(interval * sharers(path), LONGEST_PING_INTERVAL);
}

uint64_t hnc_via_path_due(const struct via_path *path, bool urgent)
{
    unsigned ms = path->settings.path.keepalive_ms;
    uint64_t idle =
        HNC_MIN(HNC_MAX((ms ? ms : USUAL_KEEPALIVE_MS) * MS, RETRY_TIME), LONGEST_PING_INTERVAL);
    bool busy = is_busy(path);
    if (via_path_is_forgotten(path))
        return HNC_NEVER;
    uint64_t seed = path->peer->context->salt ^ path->peer->send_id ^ path->sent_at;
    uint64_t usual = busy ? HNC_MIN(idle, BUSY_KEEPALIVE) : shared(path, idle);
    if (status_is_up(path->status) && !path->asked_at && !urgent)
        return path->sent_at + (sharers(path) > 1 ? backoff_jitter(usual, seed) : usual);
    uint64_t longest = busy ? usual : shared(path, idle / 4);
    struct backoff backoff = retries(path);
    uint64_t interval = backoff_interval(&backoff, path->tries, HNC_MAX(longest, backoff.first));
    return path->sent_at + backoff_jitter(interval, seed) + (path->tries > 1 ? 0 : path->rtt);
}

void hnc_via_path_hurry(struct via_path *path)
{
    path->sent_at = 0;
    path->tries = 0;
    peer_wake(path->peer);
}

void hnc_via_path_on_sent(struct via_path *path, uint64_t number)
{
    path->sent_at = now_of(path);
    backoff_count(&path->tries);
    path->number = number;
    if (!path->asked_at) {
        path->asked_at = path->sent_at;
        path->asked_number = 0;
    }
    if (!path->asked_number)
        path->asked_number = number;
}

void hnc_via_path_on_pong(struct via_path *path, uint64_t number)
{
    uint64_t now = now_of(path);
    if (number == path->number && path->sent_at) {
        uint64_t sample = now - path->sent_at;
        path->rtt = path->rtt ? (3 * path->rtt + sample) / 4 : sample;
        path->number = 0;
    }
    if (!path->asked_at || !path->asked_number || number < path->asked_number ||
        via_path_is_forgotten(path))
        return;
    if (path->trouble != HNC_RELAY_FULL || path->refused_at < path->asked_at)
        path->trouble = HNC_FINE;
    if (!status_works(path->status))
        peer_wake(path->first);
    path->asked_at = 0;
    path->tries = 0;
    path->answered = true;
    path->status = status_working(path->status, path->settings.path.backup);
}

void hnc_via_path_on_refusal(struct via_path *path, unsigned refusal, unsigned position)
{
    static const enum hnc_trouble troubles[] = {
        [REFUSAL_NOT_A_RELAY] = HNC_NOT_A_RELAY,  [REFUSAL_UNKNOWN_PEER] = HNC_UNKNOWN_PEER,
        [REFUSAL_LINK_DOWN] = HNC_NEXT_LINK_DOWN, [REFUSAL_FULL] = HNC_RELAY_FULL,
        [REFUSAL_WRONG_KEY] = HNC_WRONG_KEY,
    };
    path->trouble = refusal < HNC_COUNT(troubles) ? troubles[refusal] : HNC_NOT_A_RELAY;
    path->trouble_at = position;
    path->refused_at = now_of(path);
    if (status_works(path->status) && refusal != REFUSAL_FULL)
        path->status = (struct path_status){PATH_SUSPECT, PATH_REFUSED};
}

enum hnc_trouble hnc_via_path_trouble(const struct via_path *path, unsigned *position)
{
    enum refusal obstacle = hnc_via_obstacle(path->first);
    *position = 1;
    if (obstacle != REFUSAL_NONE)
        return obstacle == REFUSAL_LINK_DOWN ? HNC_LINKS_DOWN : HNC_NOT_A_RELAY;
    bool recent = now_of(path) - path->refused_at < LONGEST_PING_INTERVAL + PEER_TIMEOUT;
    if (path->trouble != HNC_FINE && recent) {
        *position = path->trouble_at;
        return path->trouble;
    }
    *position = path->settings.source_route.count - 1;
    return status_is_up(path->status) ? HNC_FINE : HNC_NO_ANSWER;
}

void hnc_via_paths_on_row(struct peer *peer)
{
    if (hnc_agreement_on_use(peer->agreement) ||
        peer->context->now - peer->via_link->row_at >= TRAFFIC_TIME)
        peer_wake(peer);
    peer->via_link->row_at = peer->context->now;
}

void hnc_via_paths_on_direct(struct via_paths *paths)
{
    paths->changed |= !paths->has_direct;
    paths->has_direct = true;
}

size_t hnc_via_paths_direct_index(const struct via_paths *paths, size_t listed)
{
    if (listed >= HNC_MAX_PATHS || paths->listed >> listed & 1)
        return HNC_NONE;
    return listed - (size_t)__builtin_popcount(paths->listed & ((1U << listed) - 1));
}

size_t hnc_via_paths_listed_index(const struct via_paths *paths, size_t direct)
{
    for (size_t listed = 0; listed < HNC_MAX_PATHS; listed++)
        if (hnc_via_paths_direct_index(paths, listed) == direct)
            return listed;
    return HNC_NONE;
}
