#include "daemon/config/prefix.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>

static int family_of(const struct conf_prefix *prefix)
{
    return prefix->version == 4 ? AF_INET : AF_INET6;
}

bool conf_prefix_parse(const char *text, bool length_optional, struct conf_prefix *prefix)
{
    char host[INET6_ADDRSTRLEN] = "";
    size_t length = strcspn(text, "/");
    if (length >= sizeof host)
        return false;
    memcpy(host, text, length);

    *prefix = (struct conf_prefix){.version = strchr(host, ':') ? 6 : 4};
    prefix->length = conf_prefix_bits(prefix);
    if (inet_pton(family_of(prefix), host, prefix->bytes) != 1)
        return false;
    if (!text[length])
        return length_optional;

    const char *digits = text + length + 1;
    unsigned long bits = strtoul(digits, NULL, 10);
    if (!*digits || digits[strspn(digits, "0123456789")] || bits > prefix->length)
        return false;
    prefix->length = (uint8_t)bits;
    return true;
}

const char *conf_prefix_text(const struct conf_prefix *prefix, char text[CONF_PREFIX_TEXT_BYTES])
{
    char host[INET6_ADDRSTRLEN] = "";
    inet_ntop(family_of(prefix), prefix->bytes, host, sizeof host);
    (void)snprintf(text, CONF_PREFIX_TEXT_BYTES, "%s/%u", host, prefix->length);
    return text;
}

struct conf_prefix conf_prefix_network(struct conf_prefix prefix)
{
    size_t whole = prefix.length / 8U;

    for (size_t i = whole; i < sizeof prefix.bytes; i++)
        prefix.bytes[i] &= (uint8_t)(i == whole ? 0xff00U >> prefix.length % 8U : 0);
    return prefix;
}

bool conf_prefix_covers(const struct conf_prefix *outer, const struct conf_prefix *inner)
{
    size_t whole = outer->length / 8U;
    unsigned rest = outer->length % 8U;

    return outer->version == inner->version && outer->length <= inner->length &&
           memcmp(outer->bytes, inner->bytes, whole) == 0 &&
           (!rest || (outer->bytes[whole] ^ inner->bytes[whole]) >> (8 - rest) == 0);
}
