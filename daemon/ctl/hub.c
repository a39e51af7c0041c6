#include "daemon/ctl/hub.h"

#include "daemon/ctl/ctl.h"

void hub_enrol(struct member *member, const struct host *host, struct conf_prefix own)
{
    *member = (struct member){
        .name = host->name, .own = own, .allowed_ips = &member->own, .allowed_ip_count = 1};
    if (*host->host)
        (void)snprintf(member->address, sizeof member->address, "%s:%u", host->host, host->port);
}

bool hub_write_key(struct writer *writer, struct member *member)
{
    char key[CONF_KEY_CHARACTERS + 1], file[HNC_MAX_NAME + 8];
    struct conf_text text = {key, CONF_KEY_CHARACTERS};

    (void)snprintf(file, sizeof file, "%s.key", member->name);
    bool fine = ctl_generate_key(key) && ctl_derive_key(&text, member->public_key) &&
                writer_put_key(writer, member->name, file, key);
    explicit_bzero(key, sizeof key);
    return fine;
}

/* What was read from a config may hold anything. */
static void print_quoted(FILE *out, const char *before, const char *text, const char *after)
{
    (void)fprintf(out, "%s\"", before);
    for (; *text; text++)
        if ((uint8_t)*text < ' ' || strchr("\"\\", *text))
            (void)fprintf(out, "\\x%02x", (unsigned)*text);
        else
            (void)fputc(*text, out);
    (void)fprintf(out, "\"%s", after);
}

void hub_print_peer(FILE *out, const struct hub *hub, const struct member *peer, bool at_hub)
{
    char key[CONF_KEY_CHARACTERS + 1], prefix[CONF_PREFIX_TEXT_BYTES];

    print_quoted(out, "    { name = ", peer->name, ";");
    print_quoted(out, " public_key = ", conf_key_text(peer->public_key, key), ";");
    if (!at_hub && peer != hub->members)
        print_quoted(out, " via = [ ", hub->members->name, " ];");
    else if (*peer->address)
        print_quoted(out, " address = ", peer->address, ";");
    (void)fputs(" allowed_ips = [", out);
    for (size_t i = 0; i < peer->allowed_ip_count; i++)
        print_quoted(out, i ? ", " : " ", conf_prefix_text(&peer->allowed_ips[i], prefix), "");
    (void)fputs(" ]; },\n", out);
}

bool hub_write_config(struct writer *writer, const struct hub *hub, const struct member *member,
                      const struct host *host)
{
    FILE *out = writer_create(writer, host->name, WRITER_CONFIG);
    bool at_hub = member == hub->members;
    struct conf_prefix address = member->own;
    char text[CONF_PREFIX_TEXT_BYTES];

    if (!out)
        return false;
    address.length = hub->prefix_length;
    (void)fprintf(out, "# %s. Every key is described in hncd.conf(5).\n\n",
                  at_hub ? "The hub" : "A client of the hub");
    host_print_node(out, host);
    (void)fprintf(out, "private_key_file = \"%s.key\";\n%s", host->name,
                  at_hub ? "relay = true;\n" : "");
    print_quoted(out, "tunnel = { device = ", hub->device, ";");
    print_quoted(out, " address = ", conf_prefix_text(&address, text), "; };\n");
    (void)fputs("\n# `hncctl add` puts new hosts after the next line.\npeers = (\n", out);
    for (const struct member *peer = hub->members; peer < hub->members + hub->count; peer++)
        if (peer != member)
            hub_print_peer(out, hub, peer, at_hub);
    (void)fputs(");\n", out);
    return writer_close(writer, out) && writer_check(writer, conf_load_without_secrets);
}

void hub_print_start(void)
{
    printf("     install -D -m 644 -t /etc/systemd/system/hncd.service.d " PKGDATADIR "/tun.conf\n"
           "     systemctl enable --now hncd\n");
}

static void print_next_steps(const struct chain *chain, const struct hub *hub)
{
    printf("Wrote a config and a private key for each of %zu hosts. Next:\n\n"
           "1. Install hncd on each host, and copy its folder there:\n",
           chain->count);
    for (size_t i = 0; i < chain->count; i++)
        host_print_copy(chain->folder, &chain->hosts[i], "*");
    printf("2. Let UDP through the firewall to:\n");
    for (size_t i = 0; i < chain->count; i++)
        if (*hub->members[i].address)
            printf("     %s\n", hub->members[i].address);
    printf("3. On each host:\n");
    hub_print_start();
    printf("4. Each host can then ping the others:\n");
    for (size_t i = 0; i < chain->count; i++)
        printf("     " CHAIN_TUN_NET "%zu is %s\n", i + 1, chain->hosts[i].name);
    printf("\nThe .key files are secret. Delete them here once they are copied, and keep the\n"
           "configs for `hncctl add`.\n");
}

int hub_write(const struct chain *chain)
{
    struct member members[CHAIN_MAX_HOSTS] = {0};
    struct hub hub = {chain->tun, 24, members, chain->count};
    struct writer writer = {.command = "init", .folder = chain->folder};
    struct conf_prefix own;

    conf_prefix_parse(CHAIN_TUN_NET "0", true, &own);
    bool fine = writer_make_top(&writer);
    for (size_t i = 0; fine && i < chain->count; i++) {
        own.bytes[3]++;
        hub_enrol(&members[i], &chain->hosts[i], own);
        fine = writer_make_folder(&writer, members[i].name) && hub_write_key(&writer, &members[i]);
    }
    for (size_t i = 0; fine && i < chain->count; i++)
        fine = hub_write_config(&writer, &hub, &members[i], &chain->hosts[i]);
    if (fine)
        print_next_steps(chain, &hub);
    return writer_end(&writer, fine);
}
