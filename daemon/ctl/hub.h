/* The configs of a hub and its clients, which reach each other by `via`. */
#ifndef HNCCTL_HUB_H
#define HNCCTL_HUB_H

#include "daemon/ctl/chain.h"
#include "daemon/ctl/writer.h"

/* A host of the overlay, as the others list it. */
struct member {
    const char *name;
    uint8_t public_key[HNC_KEY_BYTES];
    char address[CONF_MAX_HOST + 16]; /* empty if it only calls out */
    struct conf_prefix own;           /* its address in `tunnel`, as one host */
    const struct conf_prefix *allowed_ips;
    size_t allowed_ip_count;
};

struct hub {
    const char *device;
    uint8_t prefix_length;
    struct member *members; /* the hub itself comes first */
    size_t count;
};

/* Fills in all but the key. `host` must outlast the member. */
void hub_enrol(struct member *member, const struct host *host, struct conf_prefix own);

/* Writes a new private key in the member's folder, and gives it the public one. */
bool hub_write_key(struct writer *writer, struct member *member);
bool hub_write_config(struct writer *writer, const struct hub *hub, const struct member *member,
                      const struct host *host);

/* One line of the `peers` of the hub or of a client, with a comma at its end. */
void hub_print_peer(FILE *out, const struct hub *hub, const struct member *peer, bool at_hub);
void hub_print_start(void);

/* `hncctl init --hub`: writes all folders or none, and says what to do next. Returns the status. */
int hub_write(const struct chain *chain);

#endif
