/* `hncctl init`: its arguments, and what it tells the operator to do next. */
#include "daemon/ctl/chain.h"
#include "daemon/ctl/ctl.h"
#include "daemon/ctl/hub.h"

#include <getopt.h>
#include <string.h>

static const char help[] =
    "usage: hncctl init [OPTION]... NAME[=HOST[:PORT]] NAME[=HOST[:PORT]]...\n"
    "\n"
    "Writes matching configs and keys for a chain of hosts, from the entry to the\n"
    "exit, in a new folder for each. HOST is where its neighbours reach it; leave it\n"
    "out for a host behind NAT. If neither end of a link has one, the later NAME is\n"
    "taken as a host name. PORT is 7400 unless given.\n"
    "\n"
    "With --hub, the first host is a hub and the others are its clients. Each gets a\n"
    "key pair and an address in " CHAIN_TUN_NET "0/24, and reaches all others. What passes\n"
    "between two clients, the hub cannot read. `hncctl add` joins more hosts.\n"
    "\n"
    "  --hub               make a hub with public keys, and not a chain\n"
    "  -o, --output DIR    where the folders go (default: here)\n"
    "  --flow NAME         the flow's name (default: vpn)\n"
    "  --listen ADDRESS    where the entry takes datagrams (default: 127.0.0.1:51821)\n"
    "  --deliver ADDRESS   where the exit sends them (default: 127.0.0.1:51820)\n"
    "  --tun DEVICE        carry IP instead, between " CHAIN_TUN_NET "1 and " CHAIN_TUN_NET "2\n"
    "                      (with --hub: the device's name; default: hnc0)\n"
    "\n"
    "examples: hncctl init --hub hub=hub.example.net laptop office\n"
    "          hncctl init home hill=hill.example.net office=192.0.2.7\n";

static bool add_host(struct chain *chain, const char *word, bool hub)
{
    struct host *host = &chain->hosts[chain->count];

    if (!host_parse(word, host))
        return false;
    for (const struct host *other = chain->hosts; other < host; other++) {
        if (strcmp(other->name, host->name) == 0) {
            ctl_fail(CTL_USAGE, "two hosts are named %s; give each a name of its own", host->name);
            return false;
        }
    }
    if (!*host->host && (hub ? !chain->count : chain->count && !*host[-1].host))
        strcpy(host->host, host->name);
    chain->count++;
    return true;
}

static void print_next_steps(const struct chain *chain)
{
    const struct host *first = chain->hosts, *last = first + chain->count - 1;

    printf("Wrote a config and keys for each of %zu hosts. Next:\n\n"
           "1. Install hncd on each host, and copy its folder there:\n",
           chain->count);
    for (const struct host *host = first; host <= last; host++)
        host_print_copy(chain->folder, host, "*");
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
    if (!chain->flow)
        chain->flow = "vpn";
    if (chain->tun && (chain->listen || chain->deliver)) {
        ctl_fail(CTL_USAGE, "--tun takes the place of --listen and --deliver; give one kind");
        return false;
    }
    if (!chain->listen)
        chain->listen = "127.0.0.1:51821";
    if (!chain->deliver)
        chain->deliver = "127.0.0.1:51820";
    return host_check_name(chain->flow, "") && (!chain->tun || host_check_name(chain->tun, "")) &&
           host_check_address(chain->listen, false, &unused) &&
           host_check_address(chain->deliver, false, &unused);
}

static bool check_hub(struct chain *chain)
{
    if (chain->flow || chain->listen || chain->deliver) {
        ctl_fail(CTL_USAGE, "--hub carries IP, and takes no --flow, --listen or --deliver");
        return false;
    }
    if (!chain->tun)
        chain->tun = "hnc0";
    return host_check_name(chain->tun, "");
}

int init_main(int argc, char **argv)
{
    static const struct option options[] = {
        {"output", required_argument, NULL, 'o'}, {"flow", required_argument, NULL, 'f'},
        {"listen", required_argument, NULL, 'l'}, {"deliver", required_argument, NULL, 'd'},
        {"tun", required_argument, NULL, 't'},    {"hub", no_argument, NULL, 'u'},
        {"help", no_argument, NULL, 'h'},         {0},
    };
    struct chain chain = {.folder = "."};
    bool hub = false;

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
        case 'u':
            hub = true;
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
    if (!(hub ? check_hub : check_flow)(&chain))
        return CTL_USAGE;
    for (int i = optind; i < argc; i++)
        if (!add_host(&chain, argv[i], hub))
            return CTL_USAGE;
    if (hub)
        return hub_write(&chain);

    int status = chain_write(&chain);
    if (status == CTL_OK)
        print_next_steps(&chain);
    return status;
}
