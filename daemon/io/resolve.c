#include "daemon/io/resolve.h"

#include "daemon/base/clock.h"

/* Each is a little under a whole number of ticks. */
#define RETRY_UNKNOWN (SECOND / 2)
#define RETRY_FAILING (3 * SECOND / 2)
#define REFRESH (119 * SECOND / 2) /* even if all seems well: a one-way link cannot tell */

static void succeed(struct target *target, const struct address *address)
{
    bool same = target->known && address_equal(&target->address, address);

    target->address = *address;
    target->known = true;
    target->error = NULL;
    if (!same)
        target->changed(target);
}

static struct address address_at(const struct target *target, const struct addrinfo *item)
{
    struct address address = address_from_socket(item->ai_addr);
    address.port = target->name->port;
    return address;
}

/*
 * Picks one of a name's addresses. It keeps the current one unless that is failing, and then takes
 * the next in byte order, so that each is tried however the name server shuffles them.
 */
static struct address pick(const struct target *target, const struct addrinfo *list)
{
    struct address first = address_at(target, list), least = first, after = first;
    bool listed = false, has_after = false;

    for (; list; list = list->ai_next) {
        struct address address = address_at(target, list);
        int order = memcmp(&address, &target->address, sizeof address);
        listed = listed || order == 0;
        if (memcmp(&address, &least, sizeof address) < 0)
            least = address;
        if (order > 0 && (!has_after || memcmp(&address, &after, sizeof address) < 0)) {
            after = address;
            has_after = true;
        }
    }
    if (!target->known || !listed)
        return first;
    if (!target->failing)
        return target->address;
    return has_after ? after : least;
}

/*
 * Takes the result of a look-up. If that failed, the last address stays in use, so that a link
 * outlives its name server.
 */
static void on_answer(void *owner, const struct addrinfo *list, const char *error)
{
    struct target *target = owner;

    target->lookup = NULL;
    target->error = error;
    if (list) {
        struct address address = pick(target, list);
        succeed(target, &address);
    }
}

static void look_up(struct target *target)
{
    struct address address;

    target->asked = clock_now();
    if (target->name->family == AF_UNSPEC) {
        target->lookup = lookup_start(target->resolver, target->name->host, target->family,
                                      target->error != NULL, on_answer, target);
        if (!target->lookup)
            target->error = "out of memory";
    } else if (address_from_conf(target->name, &address)) {
        succeed(target, &address);
    } else {
        target->error = "no such interface";
    }
}

void target_clear(struct target *target)
{
    if (target->lookup)
        lookup_cancel(target->lookup);
    *target = (struct target){0};
}

void target_set(struct target *target, struct resolver *resolver, const struct conf_address *name,
                int family, void (*changed)(struct target *target))
{
    if (target->name && target->family == family && address_same_conf(target->name, name)) {
        target->name = name;
        return;
    }
    target_clear(target);
    target->resolver = resolver;
    target->name = name;
    target->family = family;
    target->changed = changed;
    if (name->text)
        look_up(target);
    else
        changed(target);
}

void target_tick(struct target *target, bool failing, uint64_t now)
{
    target->failing = failing;
    if (!target->name->text || target->lookup)
        return;
    uint64_t wait = !target->known ? RETRY_UNKNOWN : failing ? RETRY_FAILING : REFRESH;
    if (now >= target->asked + wait || strchr(target->name->host, '%')) /* the device may be new */
        look_up(target);
}
