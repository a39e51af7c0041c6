/* IPv4 and IPv6 prefixes. */
#ifndef HNCD_CONFIG_PREFIX_H
#define HNCD_CONFIG_PREFIX_H

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define CONF_PREFIX_TEXT_BYTES (INET6_ADDRSTRLEN + 4)

struct conf_prefix {
    uint8_t version;   /* 4 or 6 */
    uint8_t bytes[16]; /* IPv4 has the first four, and zeros */
    uint8_t length;    /* in bits */
};

/* Takes "ADDRESS/LENGTH", or with `length_optional` one address too. Keeps the host bits. */
bool conf_prefix_parse(const char *text, bool length_optional, struct conf_prefix *prefix);
const char *conf_prefix_text(const struct conf_prefix *prefix, char text[CONF_PREFIX_TEXT_BYTES]);

/* The same without host bits. */
struct conf_prefix conf_prefix_network(struct conf_prefix prefix);

bool conf_prefix_covers(const struct conf_prefix *outer, const struct conf_prefix *inner);

/* In this order, a prefix comes just before all that it covers. */
static inline int conf_prefix_compare(const struct conf_prefix *a, const struct conf_prefix *b)
{
    return memcmp(a, b, sizeof *a);
}

static inline uint8_t conf_prefix_bits(const struct conf_prefix *prefix)
{
    return prefix->version == 4 ? 32 : 128;
}

#endif
