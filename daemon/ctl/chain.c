#include "daemon/ctl/chain.h"

#include "daemon/ctl/ctl.h"
#include "daemon/ctl/writer.h"

#include <string.h>

/* One new key, in the folders of both hosts. */
static bool share_key(struct writer *writer, const struct host *a, const struct host *b,
                      const char *file)
{
    char key[CONF_KEY_CHARACTERS + 1];
    bool fine = ctl_generate_key(key) && writer_put_key(writer, a->name, file, key) &&
                writer_put_key(writer, b->name, file, key);
    explicit_bzero(key, sizeof key);
    return fine;
}

/* The name of the key of the link from a host to the next. It lasts until the next call. */
static const char *link_key(const struct host *host)
{
    static char name[2 * HNC_MAX_NAME + 8];
    (void)snprintf(name, sizeof name, "%.63s-%.63s.key", host[0].name, host[1].name);
    return name;
}

static void print_peer(FILE *out, const struct host *peer, const char *key, const char *end)
{
    (void)fprintf(out, "    { name = \"%s\"; ", peer->name);
    if (*peer->host)
        (void)fprintf(out, "address = \"%s:%u\"; ", peer->host, peer->port);
    (void)fprintf(out, "key_file = \"%s\"; }%s\n", key, end);
}

static void print_config(FILE *out, const struct chain *chain, const struct host *host)
{
    bool first = host == chain->hosts, last = host == &chain->hosts[chain->count - 1];

    (void)fprintf(out, "# %s of the flow \"%s\". Every key is described in hncd.conf(5).\n\n",
                  first  ? "The entry"
                  : last ? "The exit"
                         : "A relay",
                  chain->flow);
    host_print_node(out, host);

    (void)fputs("\npeers = (\n", out);
    if (!first)
        print_peer(out, host - 1, link_key(host - 1), last ? "" : ",");
    if (!last)
        print_peer(out, host + 1, link_key(host), "");

    (void)fprintf(out, ");\n\nflows = (\n    {\n        name = \"%s\";\n", chain->flow);
    if (!first)
        (void)fprintf(out, "        from = [ \"%s\" ];\n", host[-1].name);
    if (!last)
        (void)fprintf(out, "        to = [ \"%s\" ];\n", host[1].name);
    if (chain->tun && (first || last))
        (void)fprintf(out,
                      "        tun = \"%s\";\n        tun_address = \"" CHAIN_TUN_NET "%d/30\";\n",
                      chain->tun, first ? 1 : 2);
    else if (first || last)
        (void)fprintf(out, "        %s = \"%s\";\n", first ? "listen" : "deliver",
                      first ? chain->listen : chain->deliver);
    if (first || last)
        (void)fprintf(out, "        key_file = \"%s.key\";\n", chain->flow);
    (void)fputs("    }\n);\n", out);
}

/* Writes a host's config, and checks it with the daemon's own reader. */
static bool write_config(struct writer *writer, const struct chain *chain, const struct host *host)
{
    FILE *out = writer_create(writer, host->name, WRITER_CONFIG);
    if (!out)
        return false;
    print_config(out, chain, host);
    return writer_close(writer, out) && writer_check(writer, conf_load);
}

int chain_write(const struct chain *chain)
{
    const struct host *first = chain->hosts, *last = first + chain->count - 1;
    struct writer writer = {.command = "init", .folder = chain->folder};
    char flow_key[HNC_MAX_NAME + 8];

    bool fine = writer_make_top(&writer);
    for (const struct host *host = first; fine && host <= last; host++)
        fine = writer_make_folder(&writer, host->name);
    (void)snprintf(flow_key, sizeof flow_key, "%s.key", chain->flow);
    fine = fine && share_key(&writer, first, last, flow_key);
    for (const struct host *host = first; fine && host < last; host++)
        fine = share_key(&writer, host, host + 1, link_key(host));
    for (const struct host *host = first; fine && host <= last; host++)
        fine = write_config(&writer, chain, host);
    return writer_end(&writer, fine);
}
