/* `hncctl init`: its arguments, and what it tells the operator to do next. */
#include "daemon/ctl/chain.h"
#include "daemon/ctl/ctl.h"

#include <getopt.h>
#include <string.h>

#define PLAIN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."

static const char help[] =
    "usage: hncctl init [OPTION]... NAME[=HOST[:PORT]] NAME[=HOST[:PORT]]...\n"
    "\n"
    "Writes matching configs and keys for a chain of hosts, from the entry to the\n"
    "exit, in a new folder for each. HOST is where its neighbours reach it; leave it\n"
    "out for a host behind NAT. If neither end of a link has one, the later NAME is\n"
    "taken as a host name. PORT is 7400 unless given.\n"
    "\n"
    "  -o, --output DIR    where the folders go (default: here)\n"
    "  --flow NAME         the flow's name (default: vpn)\n"
    "  --listen ADDRESS    where the entry takes datagrams (default: 127.0.0.1:51821)\n"
    "  --deliver ADDRESS   where the exit sends them (default: 127.0.0.1:51820)\n"
    "  --tun DEVICE        carry IP instead, between " CHAIN_TUN_NET "1 and " CHAIN_TUN_NET "2\n"
    "\n"
    "example: hncctl init home hill=hill.example.net office=192.0.2.7\n";

/* These names become file names, and words of the commands that are printed. */
static bool check_name(const char *name, const char *stops)
{
    size_t length = strcspn(name, stops);
    if (length && length <= HNC_MAX_NAME && strspn(name, PLAIN) >= length && !strchr("-.", *name))
        return true;
    ctl_fail(CTL_USAGE,
             "\"%.*s\" cannot be a name here; use up to 63 letters, digits, dots, - and _, and "
             "give an address as NAME=HOST:PORT",
             (int)length, name);
    return false;
}

static bool check_address(const char *text, bool port_optional, struct host *result)
{
    char host[CONF_MAX_HOST + 1];
    int family;
    const char *problem = conf_split_address(text, port_optional, host, &result->port, &family);
    if (!problem && !result->port && strstr(text, family == AF_INET6 ? "]:" : ":"))
        problem = "the port cannot be 0";
    if (!problem && text[strspn(text, PLAIN "[]:%")])
        problem = "a zone is a device's name or number";
    if (problem) {
        ctl_fail(CTL_USAGE, "\"%s\" is not an address: %s", text, problem);
        return false;
    }
    (void)snprintf(result->host, sizeof result->host, family == AF_INET6 ? "[%s]" : "%s", host);
    return true;
}

static bool add_host(struct chain *chain, const char *word)
{
    struct host *host = &chain->hosts[chain->count];
    size_t length = strcspn(word, "=");

    if (!check_name(word, "=") || (word[length] && !check_address(word + length + 1, true, host)))
        return false;
    memcpy(host->name, word, length);
    if (!host->port)
        host->port = CHAIN_PORT;
    for (const struct host *other = chain->hosts; other < host; other++) {
        if (strcmp(other->name, host->name) == 0) {
            ctl_fail(CTL_USAGE, "two hosts are named %s; give each a name of its own", host->name);
            return false;
        }
    }
    if (chain->count++ && !*host->host && !*host[-1].host)
        strcpy(host->host, host->name);
    return true;
}

static void print_folder(const char *folder)
{
    if (strcmp(folder, ".") == 0)
        return;
    if (*folder == '-' || (*folder != '/' && strchr(folder, ':'))) /* scp would misread these */
        printf("./");
    for (; *folder; folder++)
        printf(strchr(PLAIN "/", *folder) || (uint8_t)*folder >= 0x80 ? "%c" : "\\%c", *folder);
    if (folder[-1] != '/')
        putchar('/');
}

static void print_next_steps(const struct chain *chain)
{
    const struct host *first = chain->hosts, *last = first + chain->count - 1;

    printf("Wrote a config and keys for each of %zu hosts. Next:\n\n"
           "1. Install hncd on each host, and copy its folder there:\n",
           chain->count);
    for (const struct host *host = first; host <= last; host++) {
        printf("     scp ");
        print_folder(chain->folder);
        printf("%s/* root@%s:/etc/hncd/\n", host->name, *host->host ? host->host : host->name);
    }
    printf("2. Let UDP through the firewall to:\n");
    for (const struct host *host = first; host <= last; host++)
        if (*host->host)
            printf("     %s:%u\n", host->host, host->port);
    printf("3. On each host:\n");
    if (chain->tun)
        printf("     install -D -m 644 -t /etc/systemd/system/hncd.service.d " PKGDATADIR
               "/tun.conf  # %s and %s only\n     systemctl daemon-reload\n",
               first->name, last->name);
    printf("     systemctl enable --now hncd\n     hncctl status\n");
    if (chain->tun)
        printf("4. On %s, ping " CHAIN_TUN_NET "2, which is %s.\n", first->name, last->name);
    else
        printf("4. On %s, send UDP to %s. It comes out on %s at %s.\n", first->name, chain->listen,
               last->name, chain->deliver);
    printf("\nThe folders hold secret keys. Delete them here once they are copied.\n");
}

static bool check_flow(struct chain *chain)
{
    struct host unused;
    if (chain->tun && (chain->listen || chain->deliver)) {
        ctl_fail(CTL_USAGE, "--tun takes the place of --listen and --deliver; give one kind");
        return false;
    }
    if (!chain->listen)
        chain->listen = "127.0.0.1:51821";
    if (!chain->deliver)
        chain->deliver = "127.0.0.1:51820";
    return check_name(chain->flow, "") && (!chain->tun || check_name(chain->tun, "")) &&
           check_address(chain->listen, false, &unused) &&
           check_address(chain->deliver, false, &unused);
}

int init_main(int argc, char **argv)
{
    static const struct option options[] = {
        {"output", required_argument, NULL, 'o'},
        {"flow", required_argument, NULL, 'f'},
        {"listen", required_argument, NULL, 'l'},
        {"deliver", required_argument, NULL, 'd'},
        {"tun", required_argument, NULL, 't'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct chain chain = {.folder = ".", .flow = "vpn"};

    for (int option; (option = getopt_long(argc, argv, ":o:h", options, NULL)) != -1;) {
        switch (option) {
        case 'o':
            chain.folder = optarg;
            break;
        case 'f':
            chain.flow = optarg ? optarg : "";
            break;
        case 'l':
            chain.listen = optarg;
            break;
        case 'd':
            chain.deliver = optarg;
            break;
        case 't':
            chain.tun = optarg;
            break;
        case 'h':
            (void)fputs(help, stdout);
            return CTL_OK;
        default:
            return ctl_bad_option(option, argv, "hncctl init");
        }
    }
    if (argc - optind < 2 || argc - optind > CHAIN_MAX_HOSTS)
        return ctl_fail(CTL_USAGE, "init takes 2 to %d hosts; see `hncctl init --help`",
                        CHAIN_MAX_HOSTS);
    if (!check_flow(&chain))
        return CTL_USAGE;
    for (int i = optind; i < argc; i++)
        if (!add_host(&chain, argv[i]))
            return CTL_USAGE;

    int status = chain_write(&chain);
    if (status == CTL_OK)
        print_next_steps(&chain);
    return status;
}
