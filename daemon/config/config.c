/* Loads a conf, copies it with one change, and frees it. */
#include "daemon/config/reader.h"
#include "daemon/config/text.h"

#include <stdlib.h>
#include <string.h>

static const struct conf_place nowhere;

const char *conf_role_name(enum conf_role role)
{
    static const char *const names[] = {"entry", "relay", "exit", "exit+relay"};
    return names[role];
}

void conf_free(struct conf *conf)
{
    if (!conf)
        return;
    free((void *)conf->view.peers);
    free((void *)conf->view.flows);
    free((void *)conf->path_links);
    free(conf->tunnel_flows);
    free(conf->paths);
    free(conf->peers);
    free(conf->flows);
    conf_store_release(conf->store);
    free(conf);
}

static struct conf_reader start(struct conf_report *report)
{
    report->errors.count = report->errors.total = 0;
    report->warnings.count = report->warnings.total = 0;
    return (struct conf_reader){.conf = calloc(1, sizeof(struct conf)),
                                .report = report,
                                .groups = conf_groups,
                                .tunnel_keys = &conf_tunnel_keys};
}

static unsigned milliseconds(double seconds)
{
    return (unsigned)(seconds * 1000);
}

/* Gives the conf its own copy of the paths, since they follow a peer that conf_set() changes. */
static bool make_paths(struct conf *conf)
{
    size_t count = 0;

    for (size_t i = 0; i < conf->peer_count; i++)
        count += conf->peers[i].link.path_count;
    struct conf_path *path = conf->paths = calloc(count + 1, sizeof *path);
    const struct hnc_path_config **link = conf->path_links = calloc(count + 1, sizeof(void *));
    if (!path || !link)
        return false;

    for (size_t i = 0; i < conf->peer_count; i++) {
        struct conf_peer *peer = &conf->peers[i];
        const struct conf_path *read = peer->paths;
        peer->link.mtu = peer->path.link.mtu;
        peer->link.rate_mbit = peer->path.link.rate_mbit;
        peer->link.keepalive_ms = milliseconds(peer->path.keepalive_s);
        peer->paths = path;
        peer->link.paths = link;
        for (size_t j = 0; j < peer->link.path_count; j++, path++) {
            *path = read[j];
            path->link.keepalive_ms = milliseconds(path->keepalive_s);
            if (!path->own_mtu)
                path->link.mtu = peer->link.mtu;
            if (!path->own_rate)
                path->link.rate_mbit = peer->link.rate_mbit;
            *link++ = &path->link;
        }
    }
    return true;
}

/*
 * Lists the flows for the node. Each flow of `tunnel` is tunnel/PEER in the conf, and a copy named
 * CONF_TUNNEL_FLOW for the node, so that both ends agree on the name.
 */
static bool list_flows(struct conf *conf, const struct hnc_flow_config **flows)
{
    struct hnc_flow_config *copy = conf->tunnel_flows = calloc(conf->peer_count + 1, sizeof *copy);

    for (size_t i = 0; copy && i < conf->flow_count; i++) {
        flows[i] = &conf->flows[i].route;
        if (conf->flows[i].of_tunnel) {
            *copy = *flows[i];
            copy->name = CONF_TUNNEL_FLOW;
            flows[i] = copy++;
        }
    }
    return copy != NULL;
}

static void make_view(struct conf_reader *reader)
{
    struct conf *conf = reader->conf;
    const struct hnc_peer_config **peers = calloc(conf->peer_count + 1, sizeof(void *));
    const struct hnc_flow_config **flows = calloc(conf->flow_count + 1, sizeof(void *));

    conf->view = (struct hnc_node_config){
        .size = sizeof conf->view,
        .name = conf->node,
        .memory_bytes = (size_t)conf->memory_mib << 20,
        .peers = peers,
        .peer_count = conf->peer_count,
        .flows = flows,
        .flow_count = conf->flow_count,
        .private_key = conf->private_key,
        .relay = conf->relay,
    };
    if (!peers || !flows || !make_paths(conf) || !list_flows(conf, flows)) {
        conf_starved(reader);
        return;
    }
    for (size_t i = 0; i < conf->peer_count; i++)
        peers[i] = &conf->peers[i].link;
}

static struct conf *finish(struct conf_reader *reader)
{
    free(reader->lines);
    if (reader->conf && !reader->report->errors.count)
        make_view(reader);
    if (!reader->report->errors.count)
        return reader->conf;
    conf_free(reader->conf);
    return NULL;
}

static struct conf *load(const char *path, bool without_secrets, struct conf_report *report)
{
    struct conf_reader reader = start(report);
    struct conf *conf = reader.conf;

    reader.without_secrets = without_secrets;
    if (conf)
        conf->store = calloc(1, sizeof *conf->store);
    if (!conf || !conf->store) {
        conf_starved(&reader);
        return finish(&reader);
    }
    conf->store->users = 1;
    conf->path = conf_print(&reader, "%s", path);

    config_t tree;
    config_init(&tree);
    if (conf->path && conf_parse(&reader, &tree))
        conf_read_tree(&reader, config_root_setting(&tree));
    config_destroy(&tree);
    return finish(&reader);
}

struct conf *conf_load(const char *path, struct conf_report *report)
{
    return load(path, false, report);
}

struct conf *conf_load_without_secrets(const char *path, struct conf_report *report)
{
    return load(path, true, report);
}

static void *duplicate(const void *items, size_t count, size_t size)
{
    void *copy = calloc(count + 1, size);
    return copy && count ? memcpy(copy, items, count * size) : copy;
}

static bool copy_conf(struct conf *copy, const struct conf *conf)
{
    *copy = *conf;
    copy->store->users++;
    copy->view = (struct hnc_node_config){0};
    copy->paths = NULL;
    copy->path_links = NULL;
    copy->tunnel_flows = NULL;
    copy->peers = duplicate(conf->peers, conf->peer_count, sizeof *conf->peers);
    copy->flows = duplicate(conf->flows, conf->flow_count, sizeof *conf->flows);
    return copy->peers && copy->flows;
}

static char *list_tunables(const struct conf_group *group, struct conf_guess *guess, char *end)
{
    for (const struct conf_key *key = group->keys; key->name; key++) {
        if (key->flags & KEY_TUNABLE) {
            conf_guess_offer(guess, key->name);
            end = stpcpy(stpcpy(end, ", "), key->name);
        }
    }
    return end;
}

static const struct conf_key *find_tunable(struct conf_reader *reader,
                                           const struct conf_group *group, const char *name)
{
    bool of_flow = group == &conf_flow_keys;
    const struct conf_key *key = conf_key_named(group, name);
    if (!key && of_flow)
        key = conf_key_named(&conf_code_keys, strncmp(name, "code.", 5) == 0 ? name + 5 : name);
    if (key && (key->flags & KEY_TUNABLE))
        return key;

    struct conf_guess guess = {.typed = name};
    char all[CONF_MESSAGE_BYTES / 2] = "", *end = list_tunables(group, &guess, all);
    if (of_flow)
        list_tunables(&conf_code_keys, &guess, end);
    if (key && key->group != &conf_code_keys)
        conf_error(reader, nowhere, "`%s` cannot be set at run time; edit the config and reload",
                   name);
    else if (guess.best)
        conf_error(reader, nowhere, "unknown tunable `%s`; did you mean `%s`?", name, guess.best);
    else
        conf_error(reader, nowhere, "unknown tunable `%s`; %s has %s", name, group->what, all + 2);
    return NULL;
}

/* Wraps the word in a libconfig setting, so that it is checked exactly as a value in a file is. */
static void read_word(struct conf_reader *reader, const struct conf_key *key, const char *word,
                      void *base)
{
    char *end;
    double number = strtod(word, &end);
    bool truth = strcasecmp(word, "true") == 0;
    int type = end != word && !*end ? CONFIG_TYPE_FLOAT : CONFIG_TYPE_STRING;
    if (truth || strcasecmp(word, "false") == 0)
        type = CONFIG_TYPE_BOOL;

    config_t tree;
    config_init(&tree);
    config_setting_t *setting = config_setting_add(config_root_setting(&tree), key->name, type);
    if (type == CONFIG_TYPE_BOOL)
        config_setting_set_bool(setting, truth);
    else if (type == CONFIG_TYPE_FLOAT)
        config_setting_set_float(setting, number);
    else
        config_setting_set_string(setting, word);
    key->read(reader, key, setting, (char *)base + key->offset);
    config_destroy(&tree);
}

static void set_in_flow(struct conf_reader *reader, struct conf_flow *flow, const char *name,
                        const char *word)
{
    const struct conf_key *key = find_tunable(reader, &conf_flow_keys, name);
    if (!key)
        return;
    const char *why = conf_why_idle(flow, key->flags);
    if (why) {
        conf_error(reader, nowhere, "`%s` has no effect on flow \"%s\": %s", key->name,
                   flow->route.name, why);
        return;
    }
    read_word(reader, key, word, flow);
    conf_check_code(reader, flow, nowhere);
}

static void set_in(struct conf_reader *reader, const struct conf_group *group, void *base,
                   const char *name, const char *word)
{
    const struct conf_key *key = find_tunable(reader, group, name);
    if (key)
        read_word(reader, key, word, base);
}

static void set_in_peer(struct conf_reader *reader, struct conf_peer *peer, const char *name,
                        const char *word)
{
    set_in(reader, &conf_peer_keys, peer, name, word);
    conf_check_public_mtu(reader, peer, &peer->path, nowhere);
}

struct conf *conf_set(const struct conf *conf, const char *const *words, size_t count,
                      struct conf_report *report)
{
    struct conf_reader reader = start(report);
    struct conf *copy = reader.conf;
    bool peer = count && strcmp(words[0], "peer") == 0;
    bool flow = count && strcmp(words[0], "flow") == 0;

    if (!copy || !copy_conf(copy, conf)) {
        conf_starved(&reader);
    } else if (count != (peer || flow ? 4U : 2U)) {
        conf_error(&reader, nowhere,
                   "set takes peer NAME KEY VALUE, flow NAME KEY VALUE or KEY VALUE");
    } else if (!peer && !flow) {
        set_in(&reader, &conf_top_keys, copy, words[0], words[1]);
    } else {
        size_t index = peer ? conf_find_peer(conf, words[1]) : conf_find_flow(conf, words[1]);
        if (index == HNC_NONE)
            conf_error(&reader, nowhere, "no %s is named \"%s\"", words[0], words[1]);
        else if (peer)
            set_in_peer(&reader, &copy->peers[index], words[2], words[3]);
        else
            set_in_flow(&reader, &copy->flows[index], words[2], words[3]);
    }
    return finish(&reader);
}
