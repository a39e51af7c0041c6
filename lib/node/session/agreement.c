#include "node/session/agreement.h"

#include <openssl/crypto.h>
#include <string.h>

#define STAGE_TIME (10 * SECOND)    /* after which a handshake begins afresh */
#define PREVIOUS_TIME (30 * SECOND) /* for which rows under the keys before may still come */
#define USE_TIME (600 * SECOND)     /* after which used keys are wiped, replaced or not */
#define WORK_PER_US (10.0 / SECOND) /* steps with a DH that one peer can cause */
#define MOST_STEPS 10.0
#define MOST_BAD_HELLOS 16U

enum {
    SEND,
    RECEIVE
};

void hnc_agreement_reset(struct agreement *agreement, struct context *context,
                         const struct static_keys *statics)
{
    OPENSSL_cleanse(agreement, sizeof *agreement);
    if (!statics)
        return;
    agreement->context = context;
    agreement->statics = *statics;
}

static void wipe(struct key_set *set)
{
    OPENSSL_cleanse(set, sizeof *set);
}

/* Where both sides initiate at once, the handshake of the one that leads prevails. */
static bool leads(const struct agreement *agreement)
{
    return agreement->statics.ids[SEND] > agreement->statics.ids[RECEIVE];
}

static bool may_work(struct agreement *agreement)
{
    return bucket_take(&agreement->work, agreement->context->now, WORK_PER_US, MOST_STEPS);
}

/* Never 0, and far from wrapping. */
static bool draw_word(struct context *context, uint64_t *word)
{
    uint8_t bytes[8];
    if (!hnc_context_draw(context, bytes, sizeof bytes))
        return false;
    *word = get_be(bytes, sizeof bytes) >> 1 | 1;
    return true;
}

static uint64_t id_of(const uint8_t *initiation)
{
    return get_be(initiation, 8);
}

static void enter(struct agreement *agreement, enum agreement_stage stage)
{
    agreement->stage = stage;
    agreement->stage_at = agreement->context->now;
    agreement->first_open_ping = agreement->next_ping;
    if (stage != AGREEMENT_INITIATING)
        OPENSSL_cleanse(&agreement->noise, sizeof agreement->noise);
}

static void give_up(struct agreement *agreement, struct agreement_news *news)
{
    if (agreement->stage == AGREEMENT_CONFIRMING) {
        wipe(&agreement->other);
        news->keys = true;
    }
    enter(agreement, AGREEMENT_IDLE);
}

static bool initiate(struct agreement *agreement)
{
    struct context *context = agreement->context;
    uint8_t ephemeral[KEY_BYTES];
    bool made = may_work(agreement) &&
                hnc_exchange_start_noise(&agreement->noise, &agreement->statics, true) &&
                hnc_noise_write_initiation(
                    &agreement->noise, &context->identity->keys, &agreement->statics.remote,
                    hnc_identity_ephemeral(context, ephemeral), NULL, 0, agreement->initiation);
    OPENSSL_cleanse(ephemeral, sizeof ephemeral);
    enter(agreement, made ? AGREEMENT_INITIATING : AGREEMENT_IDLE);
    return made;
}

static uint64_t initiation_due(const struct agreement *agreement)
{
    const struct key_set *current = &agreement->current;
    uint64_t time = agreement->context->identity->rekey_time;
    if (!current->since || agreement->forgotten)
        return 0;
    return current->used_at ? current->since + time + (leads(agreement) ? 0 : time / 8) : HNC_NEVER;
}

/* Returns whether it has wiped the set. If not, `*next` is no later than `end`. */
static bool expire(struct key_set *set, uint64_t end, uint64_t now, uint64_t *next)
{
    if (!set->since)
        return false;
    if (now < end) {
        *next = earlier(*next, end);
        return false;
    }
    wipe(set);
    return true;
}

uint64_t hnc_agreement_review(struct agreement *agreement, bool reachable,
                              struct agreement_news *news)
{
    struct key_set *current = &agreement->current;
    uint64_t now = agreement->context->now;
    uint64_t next = HNC_NEVER;
    bool stuck = agreement->stage != AGREEMENT_IDLE && now >= agreement->stage_at + STAGE_TIME;
    if (stuck)
        give_up(agreement, news);
    expire(&agreement->pending, agreement->pending.since + STAGE_TIME, now, &next);
    if (current->used_at)
        news->keys |= expire(current, current->used_at + USE_TIME, now, &next);
    if (agreement->stage != AGREEMENT_CONFIRMING)
        news->keys |= expire(&agreement->other, current->since + PREVIOUS_TIME, now, &next);

    uint64_t due = reachable ? initiation_due(agreement) : HNC_NEVER;
    if (agreement->stage == AGREEMENT_IDLE && now >= due) {
        due = initiate(agreement) ? HNC_NEVER : now + (uint64_t)(1 / WORK_PER_US);
        news->hurry |= agreement->stage != AGREEMENT_IDLE && !stuck;
    }
    next =
        earlier(next, agreement->stage == AGREEMENT_IDLE ? due : agreement->stage_at + STAGE_TIME);
    agreement->review_at = reachable ? next : 0;
    return next;
}

static size_t write_message(const struct agreement *agreement, struct exchange_message message,
                            const struct source_route *route, uint8_t *to)
{
    return hnc_exchange_write(to, &message, route, agreement->statics.mac[SEND]);
}

size_t hnc_agreement_write_initiation(const struct agreement *agreement,
                                      const struct source_route *route, uint8_t *to)
{
    struct exchange_message message = {EXCHANGE_INITIATION, agreement->their_cookie,
                                       agreement->initiation, NOISE_INITIATION_BYTES};
    return agreement->stage == AGREEMENT_INITIATING ? write_message(agreement, message, route, to)
                                                    : 0;
}

static size_t write_proven(const struct agreement *agreement, const struct key_set *set,
                           struct exchange_message message, const struct source_route *route,
                           unsigned flags, uint8_t *to)
{
    uint8_t body[PING_BODY_BYTES] = {(uint8_t)flags};
    message.body = body;
    message.body_length = sizeof body;
    return hnc_exchange_prove(&message, route, set->keys.proof[SEND], body + 1)
               ? write_message(agreement, message, route, to)
               : 0;
}

size_t hnc_agreement_write_ping(struct agreement *agreement, const struct source_route *route,
                                unsigned flags, uint8_t *to)
{
    bool confirming = agreement->stage == AGREEMENT_CONFIRMING;
    const struct key_set *set = confirming ? &agreement->other : &agreement->current;
    if (!set->since || (agreement->forgotten && !confirming))
        return 0;
    if (!agreement->next_ping) {
        if (!draw_word(agreement->context, &agreement->next_ping))
            return 0;
        agreement->first_open_ping = agreement->next_ping;
    }
    struct exchange_message ping = {.type = EXCHANGE_PING, .word = agreement->next_ping++};
    return write_proven(agreement, set, ping, route, flags, to);
}

/* A message that has come, and where its reply goes. */
struct received {
    struct exchange_message message;
    const struct source_route *route;
    struct source_route back;
    unsigned flags;
    struct agreement_news *news;
};

static bool may_reply(const struct agreement *agreement, uint64_t word)
{
    return hnc_identity_may_reply(agreement->context, word ^ agreement->statics.ids[RECEIVE]);
}

static void ask_to_retry(struct agreement *agreement, const struct received *in, uint64_t word)
{
    uint8_t body[COOKIE_BYTES];
    if (!may_reply(agreement, word) ||
        (!agreement->cookie && !draw_word(agreement->context, &agreement->cookie)))
        return;
    put_be(body, agreement->cookie, sizeof body);
    struct exchange_message retry = {EXCHANGE_RETRY, word, body, sizeof body};
    in->news->reply_length = write_message(agreement, retry, &in->back, in->news->reply);
}

/* Makes `set` the current one, and ends a handshake of this side's. */
static void adopt(struct agreement *agreement, struct key_set *set, struct agreement_news *news)
{
    struct key_set adopted = *set;
    wipe(set);
    if (!agreement->current.since)
        agreement->keyed_at = agreement->context->now;
    agreement->other = agreement->current;
    agreement->current = adopted;
    agreement->current.since = agreement->context->now;
    agreement->forgotten = false;
    agreement->handshakes++;
    wipe(&adopted);
    enter(agreement, AGREEMENT_IDLE);
    news->keys = news->hurry = true;
}

static bool respond(struct agreement *agreement, const struct exchange_message *initiation)
{
    struct context *context = agreement->context;
    struct noise noise;
    struct noise_keys keys;
    uint8_t payload[EXCHANGE_MAX_BYTES];
    uint8_t ephemeral[KEY_BYTES];
    bool genuine = hnc_exchange_start_noise(&noise, &agreement->statics, false) &&
                   hnc_noise_identify(&noise, &context->identity->keys, initiation->body,
                                      initiation->body_length) &&
                   !memcmp(noise.remote_static, agreement->statics.remote.public_key, KEY_BYTES) &&
                   hnc_noise_read_initiation(&noise, &agreement->statics.remote, initiation->body,
                                             initiation->body_length, payload);
    bool made = genuine &&
                hnc_noise_write_response(&noise, hnc_identity_ephemeral(context, ephemeral), NULL,
                                         0, agreement->response, &keys) &&
                hnc_exchange_agreed_keys(&agreement->pending.keys, &keys);
    OPENSSL_cleanse(&noise, sizeof noise);
    OPENSSL_cleanse(ephemeral, sizeof ephemeral);
    if (made) {
        agreement->pending.since = context->now;
        agreement->pending_id = id_of(initiation->body);
    } else if (genuine) {
        wipe(&agreement->pending);
    }
    return made;
}

static bool was_confirmed(const struct agreement *agreement, uint64_t id)
{
    for (unsigned i = 0; i < HNC_MIN(agreement->confirmed_count, CONFIRMED_IDS); i++)
        if (agreement->confirmed_ids[i] == id)
            return true;
    return false;
}

/* Only an initiation with the cookie is known to be new, so only that displaces a pending one. */
static void on_initiation(struct agreement *agreement, const struct received *in)
{
    struct context *context = agreement->context;
    uint64_t id = id_of(in->message.body);
    if (was_confirmed(agreement, id))
        return;
    if (agreement->stage == AGREEMENT_CONFIRMING && leads(agreement)) {
        if (may_reply(agreement, id))
            in->news->reply_length =
                hnc_agreement_write_ping(agreement, &in->back, in->flags, in->news->reply);
        return;
    }
    if (agreement->pending.since && id == agreement->pending_id) {
        /*
         * A repeat of the pending initiation gets the same response, since a new one would give
         * other keys.
         */
        if (!may_reply(agreement, id))
            return;
    } else if (agreement->cookie && in->message.word == agreement->cookie) {
        if (!may_work(agreement) || !hnc_identity_may_handshake(context, true))
            return;
        agreement->cookie = 0;
        if (!respond(agreement, &in->message))
            return;
    } else if (agreement->pending.since || !hnc_identity_may_handshake(context, false)) {
        ask_to_retry(agreement, in, id);
        return;
    } else if (!respond(agreement, &in->message)) {
        return;
    }
    struct exchange_message response = {EXCHANGE_RESPONSE, id, agreement->response,
                                        NOISE_RESPONSE_BYTES};
    in->news->reply_length = write_message(agreement, response, &in->back, in->news->reply);
}

static bool answers_initiation(const struct agreement *agreement, const struct received *in)
{
    return agreement->stage == AGREEMENT_INITIATING &&
           in->message.word == id_of(agreement->initiation);
}

static void on_response(struct agreement *agreement, const struct received *in)
{
    struct noise_keys keys;
    uint8_t payload[EXCHANGE_MAX_BYTES];
    if (!answers_initiation(agreement, in) || !may_work(agreement) ||
        !hnc_noise_read_response(&agreement->noise, &agreement->context->identity->keys,
                                 in->message.body, in->message.body_length, payload, &keys))
        return;
    enter(agreement, AGREEMENT_CONFIRMING);
    agreement->other = (struct key_set){.since = agreement->context->now};
    if (!hnc_exchange_agreed_keys(&agreement->other.keys, &keys))
        give_up(agreement, in->news);
    if (leads(agreement))
        wipe(&agreement->pending);
    in->news->keys = in->news->hurry = true;
}

static bool proves(const struct key_set *set, const struct received *in)
{
    uint8_t proof[TAG_BYTES];
    return set->since &&
           hnc_exchange_prove(&in->message, in->route, set->keys.proof[RECEIVE], proof) &&
           !CRYPTO_memcmp(proof, in->message.body + 1, TAG_BYTES);
}

/*
 * Returns the keys that prove a ping or a pong, or NULL. New keys become current when they do so.
 */
static struct key_set *take_proof(struct agreement *agreement, const struct received *in)
{
    in->news->number = in->message.word;
    in->news->flags = in->message.body[0];
    if (proves(&agreement->current, in))
        return &agreement->current;
    if (proves(&agreement->pending, in)) {
        agreement->confirmed_ids[agreement->confirmed_count++ % CONFIRMED_IDS] =
            agreement->pending_id;
        adopt(agreement, &agreement->pending, in->news);
        return &agreement->current;
    }
    if (!proves(&agreement->other, in))
        return NULL;
    if (agreement->stage != AGREEMENT_CONFIRMING)
        return &agreement->other;
    adopt(agreement, &agreement->other, in->news);
    return &agreement->current;
}

static bool continues_former_run(const struct agreement *agreement, uint64_t ping)
{
    return agreement->former_top_ping && agreement_ping_is_old(agreement->former_top_ping, ping);
}

/*
 * Records the latest ping, and returns whether it continues the peer's previous run. That means a
 * second host, since a replay of that run would be under other keys.
 */
static bool follow_run(struct agreement *agreement, uint64_t ping)
{
    bool back = continues_former_run(agreement, ping);
    if (!agreement_ping_is_old(agreement->top_ping, ping))
        agreement->former_top_ping = agreement->top_ping;
    agreement->top_ping = ping;
    return back;
}

static void on_ping(struct agreement *agreement, const struct received *in)
{
    struct key_set *set = take_proof(agreement, in);
    struct exchange_message pong = {.type = EXCHANGE_PONG, .word = in->message.word};
    /*
     * Answer the peer's previous run with a retry. It lacks the current keys, and a pong would keep
     * it from asking for new ones.
     */
    if (set == &agreement->other && continues_former_run(agreement, pong.word))
        set = NULL;
    in->news->ping = set != NULL;
    in->news->old = agreement_ping_is_old(pong.word, agreement->top_ping);
    if (!set) {
        ask_to_retry(agreement, in, in->message.word);
        return;
    }
    /*
     * Only a ping under the current keys counts as the latest, since replaced keys may be those of
     * an earlier run of the peer.
     */
    in->news->latest = !in->news->old && set == &agreement->current;
    if (in->news->latest)
        in->news->back = follow_run(agreement, pong.word);
    if (in->news->latest || may_reply(agreement, pong.word))
        in->news->reply_length =
            write_proven(agreement, set, pong, &in->back, in->flags, in->news->reply);
}

static bool answers_open_ping(const struct agreement *agreement, const struct received *in)
{
    return in->message.word >= agreement->first_open_ping &&
           in->message.word < agreement->next_ping;
}

static void on_pong(struct agreement *agreement, const struct received *in)
{
    in->news->pong = take_proof(agreement, in) != NULL;
    if (in->news->pong && answers_open_ping(agreement, in))
        agreement->first_open_ping = in->message.word + 1;
}

static void on_retry(struct agreement *agreement, const struct received *in)
{
    uint64_t cookie = get_be(in->message.body, COOKIE_BYTES);
    if (answers_initiation(agreement, in)) {
        in->news->hurry = cookie != agreement->their_cookie;
        agreement->their_cookie = cookie;
    } else if (answers_open_ping(agreement, in)) {
        agreement->their_cookie = cookie;
        if (agreement->stage == AGREEMENT_CONFIRMING)
            give_up(agreement, in->news);
        else
            agreement->forgotten = true;
    }
}

bool hnc_agreement_receive(struct agreement *agreement, const struct source_route *route,
                           const uint8_t *data, size_t length, unsigned flags,
                           struct agreement_news *news)
{
    static void (*const handlers[])(struct agreement *, const struct received *) = {
        [EXCHANGE_INITIATION] = on_initiation,
        [EXCHANGE_RESPONSE] = on_response,
        [EXCHANGE_PING] = on_ping,
        [EXCHANGE_PONG] = on_pong,
        [EXCHANGE_RETRY] = on_retry,
    };
    struct received in = {
        .route = route, .back = hnc_via_reverse(route), .flags = flags, .news = news};
    if (!agreement_exists(agreement) || !hnc_exchange_read(data, length, &in.message) ||
        !hnc_exchange_verify(data, length, route, agreement->statics.mac[RECEIVE]))
        return false;
    agreement->bad_hellos = 0;
    agreement->review_at = 0;
    handlers[in.message.type](agreement, &in);
    return true;
}

static const struct key_set *set_at(const struct agreement *agreement, unsigned index)
{
    const struct key_set *sets[] = {&agreement->current, &agreement->other};
    index += !agreement->current.since;
    return index < HNC_COUNT(sets) && sets[index]->since ? sets[index] : NULL;
}

struct link_keys hnc_agreement_link_keys(const struct agreement *agreement)
{
    struct link_keys keys = {.awaited = !agreement_has_keys(agreement)};
    memcpy(keys.send, agreement->current.keys.link[SEND], KEY_BYTES);
    for (const struct key_set *set; (set = set_at(agreement, keys.receive_count));)
        memcpy(keys.receive[keys.receive_count++], set->keys.link[RECEIVE], KEY_BYTES);
    return keys;
}

const uint8_t *hnc_agreement_send_key(const struct agreement *agreement)
{
    return agreement_has_keys(agreement) ? agreement->current.keys.flow[SEND] : NULL;
}

const uint8_t *hnc_agreement_receive_key(const struct agreement *agreement, unsigned index)
{
    const struct key_set *set = set_at(agreement, index);
    return set ? set->keys.flow[RECEIVE] : NULL;
}

bool hnc_agreement_on_use(struct agreement *agreement)
{
    if (agreement->current.used_at || !agreement_has_keys(agreement))
        return false;
    agreement->current.used_at = agreement->context->now;
    agreement->review_at = 0;
    return true;
}

bool hnc_agreement_on_bad_hello(struct agreement *agreement)
{
    agreement->bad_hellos += agreement->bad_hellos < MOST_BAD_HELLOS;
    return agreement->bad_hellos == MOST_BAD_HELLOS;
}
