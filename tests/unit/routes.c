/* The longest prefix wins, as a search of them all would find it. */
#include "daemon/data/routes.h"
#include "daemon/data/flow.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#define MOST 1000

static struct daemon_flow flows[MOST];
static unsigned short seed[3] = {7, 4, 0};

/* Few bits are set, so that prefixes nest deeply. */
static struct conf_prefix random_address(void)
{
    struct conf_prefix address = {.version = nrand48(seed) % 2 ? 4 : 6};

    address.length = conf_prefix_bits(&address);
    for (long i = nrand48(seed) % 4; i > 0; i--) {
        long bit = nrand48(seed) % address.length;
        address.bytes[bit / 8] |= (uint8_t)(0x80 >> bit % 8);
    }
    return address;
}

static int compare(const void *a, const void *b)
{
    return conf_prefix_compare(&((const struct conf_route *)a)->prefix,
                               &((const struct conf_route *)b)->prefix);
}

static struct daemon_flow *search_all(const struct conf_route *all, size_t count,
                                      struct conf_prefix address)
{
    const struct conf_route *best = NULL;

    for (const struct conf_route *route = all; route < all + count; route++) {
        unsigned same = 0;
        while (same < route->prefix.length &&
               !((route->prefix.bytes[same / 8] ^ address.bytes[same / 8]) & 0x80 >> same % 8))
            same++;
        if (route->prefix.version == address.version && same == route->prefix.length &&
            (!best || same > best->prefix.length))
            best = route;
    }
    return best ? &flows[best->flow] : NULL;
}

static void check_one(const struct routes *routes, const struct conf_route *all, size_t count)
{
    struct conf_prefix address = random_address();
    size_t size = address.length / 8U, header = size == 4 ? 20 : 40;
    const struct daemon_flow *wanted = search_all(all, count, address);
    uint8_t to[40] = {(uint8_t)(address.version << 4)}, from[40] = {to[0]};

    memcpy(to + header - size, address.bytes, size);
    memcpy(from + header - 2 * size, address.bytes, size);
    assert_ptr_equal(routes_by_destination(routes, to, header), wanted);
    assert_ptr_equal(routes_by_source(routes, from, header), wanted);
    assert_null(routes_by_destination(routes, to, header - 1));
    assert_null(routes_by_source(routes, NULL, 0));
    from[0] = 0x50;
    assert_null(routes_by_source(routes, from, header));
}

static void the_longest_prefix_wins(void **state)
{
    static struct conf_route all[MOST];
    size_t count = 0;

    (void)state;
    for (size_t wanted = 0; wanted <= MOST; wanted = 3 * wanted + 1) {
        while (count < wanted) {
            struct conf_route route = {.prefix = random_address(), .flow = count};
            route.prefix.length = (uint8_t)(nrand48(seed) % (route.prefix.length + 1));
            route.prefix = conf_prefix_network(route.prefix);
            if (bsearch(&route, all, count, sizeof *all, compare))
                continue;
            all[count++] = route;
            qsort(all, count, sizeof *all, compare);
        }
        struct routes routes;
        assert_true(routes_init(&routes, count));
        for (size_t i = 0; i < count; i++)
            routes_append(&routes, &all[i].prefix, &flows[all[i].flow]);
        for (int i = 0; i < 2000; i++)
            check_one(&routes, all, count);
        routes_free(&routes);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_longest_prefix_wins)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
