#include "node/session/psk.h"

#include "node/base/backoff.h"

#include <string.h>

#define RESPONSES_PER_US (50.0 / SECOND)
#define MOST_RESPONSES 16.0

bool hnc_psk_new_challenge(struct psk *psk, struct context *context)
{
    return hnc_context_draw_challenge(context, &psk->challenge);
}

static uint32_t mark_of(const uint8_t nonce[SESSION_NONCE_BYTES])
{
    return (uint32_t)get_be(nonce, 4);
}

bool hnc_psk_knows(const struct hello *hello, const struct session *session)
{
    return hello->knows == mark_of(session->nonce);
}

struct hello hnc_psk_hello(const struct psk *psk, const struct session *session, uint64_t echo)
{
    struct hello hello = {
        .key_phase = session->phase,
        .challenge = psk->challenge,
        .echo = echo,
        .knows = session->remotes[0] ? mark_of(session->remotes[0]->nonce) : 0,
    };
    memcpy(hello.nonce, session->nonce, SESSION_NONCE_BYTES);
    return hello;
}

uint64_t hnc_psk_interval(const struct psk *psk, uint64_t longest)
{
    static const struct backoff initiations = {25 * MS, LAST_HELLO_INTERVAL, 40, 1.5};
    return backoff_interval(&initiations, psk->initiations, longest);
}

void hnc_psk_on_initiation(struct psk *psk, uint64_t now)
{
    psk->initiated_at = now;
    backoff_count(&psk->initiations);
}

void hnc_psk_hurry(struct psk *psk)
{
    psk->initiations = 0;
}

void hnc_psk_initiate_now(struct psk *psk)
{
    hnc_psk_hurry(psk);
    psk->initiated_at = 0;
}

bool hnc_psk_may_respond(struct psk *psk, bool known_address, uint64_t now)
{
    return bucket_fill(&psk->responses[known_address], now, RESPONSES_PER_US, MOST_RESPONSES);
}

void hnc_psk_on_response(struct psk *psk, bool known_address)
{
    psk->responses[known_address].tokens--;
}

void hnc_psk_on_latest(struct psk *psk, const struct hello *hello)
{
    psk->flags = hello->flags;
    psk->features = hello->features;
    psk->keepalive_ms = hello->keepalive_ms;
    psk->echo = hello->challenge;
}

static struct retired *find_retired(struct psk *psk, const uint8_t nonce[SESSION_NONCE_BYTES])
{
    for (unsigned i = 0; i < HNC_MIN(psk->retired_count, RETIRED_SESSIONS); i++)
        if (!memcmp(psk->retired[i].nonce, nonce, SESSION_NONCE_BYTES))
            return &psk->retired[i];
    return NULL;
}

static void retire(struct psk *psk, const uint8_t nonce[SESSION_NONCE_BYTES], uint64_t largest,
                   bool accepted)
{
    struct retired *retired = find_retired(psk, nonce);
    if (!retired) {
        retired = &psk->retired[psk->retired_count++ % RETIRED_SESSIONS];
        *retired = (struct retired){0};
        memcpy(retired->nonce, nonce, SESSION_NONCE_BYTES);
    }
    retired->largest = HNC_MAX(retired->largest, largest);
    retired->accepted |= accepted;
}

/*
 * Chooses the slot for a new session on a link without feedback: a free one, or the longest silent.
 * The session may be a replay, so it never displaces the running one.
 */
static unsigned place_beside(const struct session *session)
{
    struct remote_session *const *remotes = session->remotes;
    unsigned place = remotes[0] != NULL;
    for (unsigned i = 2; i < REMOTE_SESSIONS && remotes[place]; i++)
        if (!remotes[i] || remotes[i]->heard_at < remotes[place]->heard_at)
            place = i;
    return place;
}

enum psk_verdict hnc_psk_on_hello(struct psk *psk, struct session *session, struct context *context,
                                  const struct hello *hello, bool feedback,
                                  struct remote_session **remote)
{
    for (unsigned i = 0; i < REMOTE_SESSIONS; i++) {
        *remote = session->remotes[i];
        if (*remote && !memcmp((*remote)->nonce, hello->nonce, SESSION_NONCE_BYTES))
            return hnc_window_is_new(&(*remote)->window, hello->sequence) ? PSK_KNOWN
                                                                          : PSK_REPLAYED;
    }
    const struct retired *retired = find_retired(psk, hello->nonce);
    bool seen = retired && hello->sequence <= retired->largest;
    bool back = feedback && retired && retired->accepted;
    if (feedback && hello->echo != psk->challenge) {
        retire(psk, hello->nonce, hello->sequence, false);
        return seen ? PSK_REPEATED : PSK_CHALLENGE;
    }
    if ((!feedback && seen) || !hnc_psk_new_challenge(psk, context))
        return PSK_REPLAYED;
    unsigned place = feedback ? 0 : place_beside(session);
    if (session->remotes[place])
        retire(psk, session->remotes[place]->nonce, session->remotes[place]->window.top, true);
    *remote = hnc_session_add_remote(session, place, hello->nonce, hello->sequence);
    return !*remote ? PSK_REPLAYED : back ? PSK_BACK : PSK_NEW;
}
