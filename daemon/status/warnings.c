#include "daemon/status/warnings.h"

#include <errno.h>
#include <stdio.h>

#include "daemon/base/log.h"
#include "daemon/status/trouble.h"

bool warning_of_duplicate(const struct daemon_peer *peer, char text[CONF_MESSAGE_BYTES])
{
    struct hnc_peer_stats stats = peer_stats(peer);
    struct address one = path_id_remote(&stats.duplicates[0]);
    struct address other = path_id_remote(&stats.duplicates[1]);
    char texts[2][ADDRESS_TEXT_BYTES];
    char where[sizeof texts + 16] = "as seen through a relay";

    if (!stats.duplicate)
        return false;
    if (stats.duplicates[0].header && stats.duplicates[1].header)
        (void)snprintf(where, sizeof where, "at %s and %s", address_text(&one, texts[0]),
                       address_text(&other, texts[1]));
    (void)snprintf(text, CONF_MESSAGE_BYTES,
                   "two nodes use the name \"%s\", %s, and cut each other off; stop one, or give "
                   "it a name and keys of its own",
                   peer->conf->link.name, where);
    return true;
}

static void describe_wrong_source(const struct daemon_flow *flow, char text[CONF_MESSAGE_BYTES])
{
    char source[CONF_PREFIX_TEXT_BYTES];

    (void)snprintf(text, CONF_MESSAGE_BYTES,
                   "flow \"%s\" drops packets from %s, which is outside its allowed_ips; add "
                   "the address there, or have the peer masquerade",
                   flow->conf->route.name, conf_prefix_text(&flow->wrong_source, source));
}

bool warning_of_delivery(const struct daemon_flow *flow, char text[CONF_MESSAGE_BYTES])
{
    if (flow->wrong_source.version) {
        describe_wrong_source(flow, text);
        return true;
    }
    if (!flow->deliver_problem)
        return false;
    bool refused = flow->deliver_problem == ECONNREFUSED;
    (void)snprintf(
        text, CONF_MESSAGE_BYTES, "flow \"%s\" drops datagrams: %s %s: %s; %s",
        flow->conf->route.name, refused ? "nothing listens at" : "cannot send to",
        flow->conf->deliver.text, strerror(flow->deliver_problem),
        refused
            ? "check that the application listens at the deliver address"
            : "check the deliver address, that its host is on, and this host's devices and routes");
    return true;
}

/* What decides the size of a flow's datagrams. */
static const char *size_setting(const struct conf_flow *flow)
{
    if (flow->of_tunnel)
        return "the tunnel's mtu";
    return flow->tun ? "tun_mtu" : "the application's packet size or MTU";
}

bool warning_of_cuts(const struct daemon_flow *flow, char text[CONF_MESSAGE_BYTES])
{
    if (flow->cuts_many)
        (void)snprintf(text, CONF_MESSAGE_BYTES,
                       "flow \"%s\" cuts many datagrams into several packets, which costs "
                       "bandwidth; the largest that fits one is %u bytes, so lower %s",
                       flow->conf->route.name, flow->row_datagram, size_setting(flow->conf));
    return flow->cuts_many;
}

void warnings_each(const struct status *status, void (*say)(void *context, const char *warning),
                   void *context)
{
    const struct conf *conf = status_conf(status);
    const struct setup *running = status_setup(status);
    const struct tunnels *tunnels = &status->worker->tunnels;
    unsigned granted_kib = status->worker->io.sockets.granted_kib;
    const struct port *port;
    char text[CONF_MESSAGE_BYTES];

    if (granted_kib && granted_kib < conf->socket_buffer_kib) {
        (void)snprintf(text, sizeof text,
                       "the kernel clamps socket buffers to %u KiB, so bursts may be dropped; "
                       "set the sysctls net.core.rmem_max and net.core.wmem_max to %u and restart, "
                       "or lower socket_buffer_kib",
                       granted_kib, conf->socket_buffer_kib * 1024);
        say(context, text);
    }
    for (size_t i = 0; (port = overlay_port(&status->worker->overlay, i)); i++)
        if (!port->udp) {
            (void)snprintf(text, sizeof text, "this host does not have the address %s yet; %s",
                           port->text, KEEPS_TRYING);
            say(context, text);
        }
    if (status->metrics_waiting) {
        (void)snprintf(text, sizeof text, "this host does not have the metrics address %s yet; %s",
                       conf->metrics_listen.text, KEEPS_TRYING);
        say(context, text);
    }
    for (size_t i = 0; i < running->peer_count; i++)
        if (warning_of_duplicate(running->peers[i], text))
            say(context, text);
    for (size_t i = 0; i < tunnels->count; i++) {
        const struct tunnel *tunnel = &tunnels->at[i];
        if (tun_problem(tunnel->tun))
            say(context, tun_problem(tunnel->tun));
        if (tunnel->problem.message[0])
            say(context, tunnel->problem.message);
    }
    for (size_t i = 0; i < running->flow_count; i++) {
        const struct daemon_flow *flow = running->flows[i];
        if (warning_of_delivery(flow, text))
            say(context, text);
        if (warning_of_cuts(flow, text))
            say(context, text);
    }
}

static void log_warning(void *context, const char *warning)
{
    (void)context;
    log_at(LOG_WARNING, "%s", warning);
}

void warnings_log(const struct status *status)
{
    warnings_each(status, log_warning, NULL);
}

void warnings_log_report(const struct conf_report *report)
{
    for (size_t i = 0; i < report->warnings.count; i++)
        log_warning(NULL, report->warnings.text[i]);
    for (size_t i = 0; i < report->errors.count; i++)
        log_at(LOG_ERR, "%s", report->errors.text[i]);
}
