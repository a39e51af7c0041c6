/* `hncctl add`: one more client in the folders that `hncctl init --hub` wrote. */
#include "daemon/config/file.h"
#include "daemon/ctl/ctl.h"
#include "daemon/ctl/hub.h"

#include <arpa/inet.h>
#include <dirent.h>
#include <errno.h>
#include <getopt.h>
#include <regex.h>
#include <sys/stat.h>
#include <unistd.h>

#define DRAFT WRITER_CONFIG ".new"
#define PEERS_LINE "^[ \t]*peers[ \t]*[=:][ \t\r\n]*[[(][ \t\r]*\n?"

static const char help[] =
    "usage: hncctl add [OPTION]... NAME[=HOST[:PORT]]\n"
    "\n"
    "Joins one more client to the overlay that `hncctl init --hub` wrote. It gets a\n"
    "folder with a key and a config, and each other config gets one line for it. No\n"
    "other host's private key is needed. HOST is where the hub can call it, if at all.\n"
    "\n"
    "  -o, --output DIR    where the folders are (default: here)\n"
    "  --public-key KEY    what `hncctl pubkey` printed on the new host, which then\n"
    "                      keeps its private key to itself\n"
    "\n"
    "example: hncctl add phone\n";

/* A host's folder. */
struct site {
    struct host host;
    struct conf *conf;
    bool changed;
};

struct addition {
    struct writer writer;
    struct host host;
    const char *public_key; /* as given, or NULL */
    struct site *sites;     /* one with no conf comes last */
    size_t site_count;
    const struct conf *of_hub;
    struct hub hub; /* the new host comes last */
};

static bool refuse(const struct addition *addition, const char *what, const char *remedy)
{
    ctl_fail(CTL_FAILED, "%s %s; %s", addition->writer.folder, what, remedy);
    return false;
}

/* A folder counts if it has a config, and the name of that config's node. */
static bool read_site(struct addition *addition, const char *name)
{
    struct site *site = &addition->sites[addition->site_count];

    if (*name == '.' || strlen(name) > HNC_MAX_NAME)
        return true;
    if (!writer_name(&addition->writer, name, WRITER_CONFIG))
        return false;
    if (access(addition->writer.path, F_OK) != 0 && (errno == ENOENT || errno == ENOTDIR))
        return true;
    struct conf *conf = writer_load(&addition->writer, conf_load_without_secrets);
    if (!conf)
        return false;
    if (strcmp(conf->node, name) != 0 || !host_check_name(name, "")) {
        conf_free(conf);
        return true;
    }
    site->conf = conf;
    memcpy(site->host.name, name, strlen(name));
    addition->site_count++;
    return true;
}

static bool read_sites(struct addition *addition)
{
    struct dirent **entries;
    int count = scandir(addition->writer.folder, &entries, NULL, alphasort);

    if (count < 0)
        return refuse(addition, "cannot be read", strerror(errno));
    addition->sites = calloc((size_t)count + 1, sizeof *addition->sites);
    bool fine = addition->sites || refuse(addition, "cannot be read", "out of memory");
    for (int i = 0; i < count; i++) {
        fine = fine && read_site(addition, entries[i]->d_name);
        free(entries[i]);
    }
    free((void *)entries);
    return fine;
}

static bool find_hub(struct addition *addition)
{
    for (const struct site *site = addition->sites; site->conf; site++) {
        const struct conf *conf = site->conf;
        if (conf->relay && conf->tunnel.device && addition->of_hub)
            return refuse(addition, "holds more than one hub", "add the host by hand");
        if (conf->relay && conf->tunnel.device)
            addition->of_hub = conf;
    }
    return addition->of_hub || refuse(addition, "holds no hub's config",
                                      "name the folder that `hncctl init --hub` wrote to with -o");
}

static const struct conf_peer *find_peer(const struct conf *conf, const char *name)
{
    size_t index = conf_find_peer(conf, name);
    return index == HNC_NONE || !conf->peers[index].link.public_key ? NULL : &conf->peers[index];
}

/* Takes the hub's public key and address from a client's config, since the hub's has neither. */
static bool describe_hub(struct addition *addition, struct member *hub)
{
    hub->name = addition->of_hub->node;
    hub->allowed_ips = &hub->own;
    hub->allowed_ip_count = 1;
    for (size_t i = 0; i < addition->site_count; i++) {
        const struct conf_peer *peer = find_peer(addition->sites[i].conf, hub->name);
        if (peer && peer->path.address.text) {
            memcpy(hub->public_key, peer->link.public_key, HNC_KEY_BYTES);
            (void)snprintf(hub->address, sizeof hub->address, "%s", peer->path.address.text);
            return true;
        }
    }
    return refuse(addition, "holds no client's config with the hub's address",
                  "copy one back, as NAME/" WRITER_CONFIG);
}

static bool is_taken(const struct hub *hub, const struct conf_prefix *address)
{
    for (const struct member *member = hub->members; member < hub->members + hub->count; member++)
        for (size_t i = 0; i < member->allowed_ip_count; i++)
            if (member->allowed_ips[i].length > hub->prefix_length &&
                conf_prefix_covers(&member->allowed_ips[i], address))
                return true;
    return false;
}

/* Picks the lowest free address in the hub's first IPv4 prefix. */
static bool choose_address(struct addition *addition, struct conf_prefix *address)
{
    const struct conf_addresses *addresses = &addition->of_hub->tunnel.addresses;
    struct conf_prefix *own = &addition->hub.members->own;
    uint32_t first;

    for (size_t i = 0; i < addresses->count && own->version != 4; i++)
        conf_prefix_parse(addresses->texts[i], false, own);
    if (own->version != 4)
        return refuse(addition, "has a hub with no IPv4 address", "add the host by hand");
    *address = conf_prefix_network(*own);
    addition->hub.prefix_length = own->length;
    uint64_t size = 1ULL << (32 - own->length);
    address->length = own->length = 32;
    memcpy(&first, address->bytes, sizeof first);
    for (uint32_t offset = 1; offset + 1ULL < size; offset++) {
        uint32_t next = htonl(ntohl(first) + offset);
        memcpy(address->bytes, &next, sizeof next);
        if (!is_taken(&addition->hub, address))
            return true;
    }
    return refuse(addition, "has no free address left", "shorten the prefix in each `tunnel`");
}

static bool list_members(struct addition *addition)
{
    const struct conf *conf = addition->of_hub;
    struct hub *hub = &addition->hub;
    struct conf_prefix address;

    if (conf_find_peer(conf, addition->host.name) != HNC_NONE ||
        strcmp(conf->node, addition->host.name) == 0)
        return refuse(addition, "has a host of that name already", "choose another");
    *hub = (struct hub){conf->tunnel.device, 0, calloc(conf->peer_count + 2, sizeof(struct member)),
                        1};
    if (!hub->members)
        return refuse(addition, "cannot be read", "out of memory");
    for (size_t i = 0; i < conf->peer_count; i++) {
        const struct conf_peer *peer = &conf->peers[i];
        if (!peer->allowed_ip_count)
            continue;
        hub->members[hub->count] = (struct member){.name = peer->link.name,
                                                   .allowed_ips = peer->allowed_ips,
                                                   .allowed_ip_count = peer->allowed_ip_count};
        memcpy(hub->members[hub->count++].public_key, peer->link.public_key, HNC_KEY_BYTES);
    }
    if (!describe_hub(addition, hub->members) || !choose_address(addition, &address))
        return false;
    hub_enrol(&hub->members[hub->count++], &addition->host, address);
    return true;
}

/* Where the list of peers opens, or 0. */
static size_t find_opening(const char *text)
{
    regex_t pattern;
    regmatch_t match;

    if (regcomp(&pattern, PEERS_LINE, REG_EXTENDED | REG_NEWLINE) != 0)
        return 0;
    bool found = regexec(&pattern, text, 1, &match, 0) == 0;
    regfree(&pattern);
    return found ? (size_t)match.rm_eo : 0;
}

static bool refuse_edit(const struct site *site)
{
    ctl_fail(CTL_FAILED,
             "cannot tell where to add a peer to %s; it must be a plain UTF-8 file, whose first "
             "line that starts with `peers = (` opens that list",
             site->conf->path);
    return false;
}

/* Writes a copy of a config with one more peer, and the same owner and mode. */
static bool write_draft(struct addition *addition, const struct site *site,
                        const struct conf_text *text)
{
    const struct hub *hub = &addition->hub;
    size_t at = find_opening(text->bytes);
    struct stat file;

    if (!at || lstat(site->conf->path, &file) != 0 || !S_ISREG(file.st_mode))
        return refuse_edit(site);
    FILE *out = writer_create(&addition->writer, site->host.name, DRAFT);
    if (!out)
        return false;
    (void)fwrite(text->bytes, 1, at, out);
    hub_print_peer(out, hub, &hub->members[hub->count - 1], site->conf == addition->of_hub);
    (void)fwrite(text->bytes + at, 1, text->length - at, out);
    bool kept = (fchown(fileno(out), file.st_uid, file.st_gid) == 0 || errno == EPERM) &&
                fchmod(fileno(out), file.st_mode & 0777) == 0 && fflush(out) == 0 &&
                fsync(fileno(out)) == 0;
    return writer_close(&addition->writer, out) && (kept || writer_failed(&addition->writer));
}

static bool draft(struct addition *addition, struct site *site)
{
    struct conf_text text;
    mode_t mode;

    site->changed = site->conf == addition->of_hub ||
                    (site->conf->tunnel.device && find_peer(site->conf, addition->of_hub->node) &&
                     find_peer(addition->of_hub, site->conf->node));
    if (!site->changed)
        return true;
    bool fine = conf_file_read(site->conf->path, CONF_MAX_BYTES, &text, &mode) == 0
                    ? write_draft(addition, site, &text)
                    : refuse_edit(site);
    conf_text_free(&text);

    struct conf *conf = fine ? writer_load(&addition->writer, conf_load_without_secrets) : NULL;
    fine = conf && (find_peer(conf, addition->host.name) || refuse_edit(site));
    conf_free(conf);
    return fine;
}

static bool write_all(struct addition *addition)
{
    struct writer *writer = &addition->writer;
    struct member *member = &addition->hub.members[addition->hub.count - 1];
    bool fine =
        writer_make_folder(writer, member->name) &&
        (addition->public_key ? !conf_key_parse_public(addition->public_key, member->public_key)
                              : hub_write_key(writer, member)) &&
        hub_write_config(writer, &addition->hub, member, &addition->host);

    for (size_t i = 0; fine && i < addition->site_count; i++)
        fine = draft(addition, &addition->sites[i]);
    return fine;
}

/* Renames each draft over its config. One that fails stays, for the operator to move. */
static bool replace_configs(struct addition *addition)
{
    struct writer *writer = &addition->writer;
    bool fine = true;

    for (size_t i = 0; i < addition->site_count; i++) {
        const struct site *site = &addition->sites[i];
        if (site->changed && writer_name(writer, site->host.name, DRAFT) &&
            rename(writer->path, site->conf->path) != 0)
            fine = !ctl_fail(CTL_FAILED, "cannot move %s to %s: %s; move it by hand", writer->path,
                             site->conf->path, strerror(errno));
    }
    return fine;
}

static void print_next_steps(struct addition *addition)
{
    const struct hub *hub = &addition->hub;
    const char *name = addition->host.name;
    char text[CONF_PREFIX_TEXT_BYTES];

    conf_prefix_text(&hub->members[hub->count - 1].own, text);
    printf("Added %s as %.*s. Next:\n\n1. Install hncd on %s, and copy its folder there:\n", name,
           (int)strcspn(text, "/"), text, name);
    host_print_copy(addition->writer.folder, &addition->host, "*");
    if (addition->public_key)
        printf("   Its private key belongs in /etc/hncd/%s.key.\n", name);
    printf("2. On %s:\n", name);
    hub_print_start();
    printf("3. Copy the changed configs, and run `systemctl reload hncd` on those hosts. The\n"
           "   hub needs its own; a client does only if it is to reach %s.\n",
           name);
    for (size_t i = 0; i < addition->site_count; i++) {
        struct site *site = &addition->sites[i];
        if (site->conf == addition->of_hub)
            host_check_address(hub->members->address, false, &site->host);
        if (site->changed)
            host_print_copy(addition->writer.folder, &site->host, WRITER_CONFIG);
    }
}

static int add(struct addition *addition)
{
    bool fine =
        read_sites(addition) && find_hub(addition) && list_members(addition) && write_all(addition);

    fine = writer_end(&addition->writer, fine) == CTL_OK && replace_configs(addition);
    if (fine)
        print_next_steps(addition);
    for (size_t i = 0; i < addition->site_count; i++)
        conf_free(addition->sites[i].conf);
    free(addition->sites);
    free(addition->hub.members);
    return fine ? CTL_OK : CTL_FAILED;
}

int add_main(int argc, char **argv)
{
    static const struct option options[] = {
        {"output", required_argument, NULL, 'o'},
        {"public-key", required_argument, NULL, 'k'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct addition addition = {.writer = {.command = "add", .folder = "."}};
    uint8_t key[HNC_KEY_BYTES];

    for (int option; (option = getopt_long(argc, argv, ":o:h", options, NULL)) != -1;) {
        if (option == 'o')
            addition.writer.folder = optarg;
        else if (option == 'k')
            addition.public_key = optarg;
        else if (option == 'h')
            return fputs(help, stdout) < 0;
        else
            return ctl_bad_option(option, argv, "hncctl add");
    }
    if (argc - optind != 1)
        return ctl_fail(CTL_USAGE, "add takes one host; see `hncctl add --help`");
    const char *problem =
        addition.public_key ? conf_key_parse_public(addition.public_key, key) : NULL;
    if (problem)
        return ctl_fail(CTL_USAGE, "that is not a public key: %s; give what `hncctl pubkey` prints",
                        problem);
    return host_parse(argv[optind], &addition.host) ? add(&addition) : CTL_USAGE;
}
