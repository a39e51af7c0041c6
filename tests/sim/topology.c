#include "tests/sim/sim.h"

#include "tests/sim/forger.h"
#include "tests/sim/recordings.h"

#define MAX_ENDPOINTS 64

static struct sim_node *find_node(const struct sim *sim, const char *name)
{
    for (size_t i = 0; i < sim->node_count; i++)
        if (strcmp(sim->nodes[i]->name, name) == 0)
            return sim->nodes[i];
    return NULL;
}

static struct sim_end *find_end(const struct sim_node *node, const struct sim_node *peer)
{
    for (size_t i = 0; i < node->end_count; i++)
        if (node->ends[i]->far->node == peer)
            return node->ends[i];
    return NULL;
}

static struct sim_member *find_member(const struct sim_node *node, const struct sim_flow *flow)
{
    for (size_t i = 0; i < node->member_count; i++)
        if (node->members[i]->flow == flow)
            return node->members[i];
    return NULL;
}

struct sim_node *sim_node(const struct sim *sim, const char *name)
{
    struct sim_node *node = find_node(sim, name);
    if (!node)
        sim_die("there is no node %s", name);
    return node;
}

struct sim_end *sim_end(const struct sim *sim, const char *node, const char *peer)
{
    struct sim_end *end = find_end(sim_node(sim, node), sim_node(sim, peer));
    if (!end)
        sim_die("there is no link from %s to %s", node, peer);
    return end;
}

struct sim_member *sim_member(const struct sim_flow *flow, const char *node)
{
    struct sim_member *member = find_member(sim_node(flow->sim, node), flow);
    if (!member)
        sim_die("flow %s does not cross %s", flow->name, node);
    return member;
}

unsigned sim_new_key(struct sim *sim)
{
    return ++sim->names;
}

const uint8_t *sim_key(unsigned number, uint8_t key[HNC_KEY_BYTES])
{
    uint64_t random = random_mix(number);
    sim_fill(&random, key, HNC_KEY_BYTES);
    return number ? key : NULL;
}

static struct impair_settings impairments(struct sim *sim, const struct knobs *both, bool back)
{
    const struct knobs own = knobs_towards(both, back);
    const struct knobs *knobs = &own;
    return (struct impair_settings){
        .loss = knobs->loss,
        .burst = knobs->burst,
        .delay_ms = knobs->delay,
        .jitter_ms = knobs->jitter,
        .duplicate = knobs->duplicate,
        .damage = knobs->damage,
        .truncate = knobs->truncate,
        .rate_mbit = knobs->link_mbit,
        .queue_ms = knobs->queue,
        .queue_kib = knobs->queue_kib,
        .police_mbit = knobs->police_mbit,
        .bucket_kib = knobs->bucket_kib,
        .capacity = recording_find(&sim->recordings, knobs, back, TRACE_CAPACITY, sim->seed),
        .delays = recording_find(&sim->recordings, knobs, back, TRACE_DELAY, sim->seed),
        .trace_start = -knobs->offset * SECOND,
        .mtu = (unsigned)knobs->link_mtu,
    };
}

void sim_impair(struct sim_end *end, const char *settings)
{
    struct knobs knobs = end->node->sim->knobs;
    knobs_set(&knobs, settings);
    for (int i = 0; i < 2; i++, end = end->far) {
        struct impair_settings changed = impairments(end->node->sim, &knobs, end->back);
        sim_change(end, &changed);
    }
}

void sim_impair_all(struct sim *sim, const char *settings)
{
    for (size_t i = 0; i < sim->node_count; i++)
        for (size_t j = 0; j < sim->nodes[i]->end_count; j++)
            sim_impair(sim->nodes[i]->ends[j], settings);
}

void sim_share(struct sim_end *end, struct sim_end *owner)
{
    end->model.shared = impair_bottleneck(&owner->model);
    end->far->model.shared = impair_bottleneck(&owner->far->model);
}

void sim_cut(struct sim_end *end, bool cut)
{
    end->model.settings.cut = end->far->model.settings.cut = cut;
}

void sim_isolate(struct sim_node *node, bool cut)
{
    for (size_t i = 0; i < node->end_count; i++)
        sim_cut(node->ends[i], cut);
}

static void from_rogue(void *context, const uint8_t *datagram, size_t length)
{
    sim_carry(context, datagram, length);
}

static void through_rogue(struct sim_end *end, uint8_t *data, size_t length)
{
    if (end->forger)
        forger_take(end->forger, data, length, end->node->sim->now);
    else
        sim_carry(end, data, forger_back(end->far->forger, data, length));
}

struct forger *sim_rogue(struct sim_end *end, const char *settings)
{
    struct sim *sim = end->node->sim;
    struct knobs knobs = sim->knobs;
    uint8_t key[HNC_KEY_BYTES];
    knobs_set(&knobs, settings);
    struct splice *splice =
        splice_new(sim_key(end->key, key), end->node->name, end->far->node->name, from_rogue, end);
    end->tap = end->far->tap = through_rogue;
    return end->forger = forger_new(splice, &knobs, random_next(&sim->random));
}

static struct sim_node *add_node(struct sim *sim, const char *name)
{
    if (sim->node_count == SIM_MAX_NODES)
        sim_die("too many nodes");
    struct sim_node *node = sim->nodes[sim->node_count++] = sim_alloc(sizeof *node);
    node->sim = sim;
    (void)snprintf(node->name, sizeof node->name, "%s", name);
    node->memory_bytes = (size_t)(sim->knobs.memory * (1 << 20));
    node->tick = (uint64_t)sim->knobs.tick;
    sim_move(node);
    return node;
}

static struct sim_end *add_end(struct sim_node *node, unsigned key, unsigned side)
{
    const struct knobs *knobs = &node->sim->knobs;
    struct impair_settings settings = impairments(node->sim, knobs, side == 2);
    if (node->end_count == SIM_MAX_PEERS)
        sim_die("%s has too many peers", node->name);
    struct sim_end *end = node->ends[node->end_count++] = sim_alloc(sizeof *end);
    end->node = node;
    end->first = end;
    end->key = key;
    end->back = side == 2;
    end->calls = (unsigned)knobs->caller & side;
    end->header = (unsigned)knobs->header;
    end->config = (struct hnc_peer_config){
        .size = sizeof end->config,
        .mtu = (unsigned)knobs->mtu,
        .rate_mbit = knobs->rate_mbit,
        .redundancy = knobs->redundancy,
        .feedback = knobs->feedback > 0,
        .verify_header = knobs->blind > 0,
        .keepalive_ms = (unsigned)(knobs->keepalive * 1000),
    };
    impair_init(&end->model, &settings, random_next(&node->sim->random));
    return end;
}

static void use_public_keys(struct sim_end *end)
{
    for (int i = 0; i < 2; i++, end = end->far) {
        if (!end->node->private_key)
            end->node->private_key = sim_new_key(end->node->sim);
        end->far->public_key = end->node->private_key;
    }
}

static struct sim_end *link_to(struct sim_node *node, struct sim_node *peer)
{
    struct sim_end *end = find_end(node, peer);
    if (end)
        return end;
    unsigned key = sim_new_key(node->sim);
    end = add_end(node, key, 1);
    end->far = add_end(peer, key, 2);
    end->far->far = end;
    node->sim->link_count++;
    if (node->sim->knobs.public_keys > 0)
        use_public_keys(end);
    return end;
}

static void add_path(struct sim_end *first, struct sim_end *end)
{
    first->paths[0] = first;
    first->path_count = HNC_MAX(first->path_count, 1U);
    if (first->path_count == HNC_MAX_PATHS)
        sim_die("too many paths");
    end->first = first;
    end->path = first->path_count;
    first->paths[first->path_count++] = end;
}

struct sim_node *sim_clone(struct sim_end *original)
{
    struct sim_node *node = add_node(original->node->sim, original->node->name);
    node->private_key = original->node->private_key;
    struct sim_end *end = add_end(node, original->key, original->back ? 2 : 1);
    end->far = add_end(original->far->node, original->key, original->back ? 1 : 2);
    end->far->far = end;
    add_path(original->far, end->far);
    end->path = end->far->path;
    end->public_key = original->public_key;
    return node;
}

struct sim_end *sim_add_uplink(struct sim_end *first, const char *settings)
{
    struct sim_end *end = add_end(first->node, first->key, first->back ? 2 : 1);
    end->far = add_end(first->far->node, first->key, first->back ? 1 : 2);
    end->far->far = end;
    add_path(first, end);
    add_path(first->far, end->far);
    sim_impair(end, settings);
    return end;
}

static struct sim_node *node_named(struct sim *sim, const char *name, size_t length)
{
    char whole[HNC_MAX_NAME + 1];
    (void)snprintf(whole, sizeof whole, "%.*s", (int)length, name);
    struct sim_node *node = find_node(sim, whole);
    return node ? node : add_node(sim, whole);
}

/* Lays the path up to the next space, and returns the end that lists it, or whose link it is. */
static struct sim_end *lay_via(struct sim *sim, const char *path)
{
    struct sim_node *first = node_named(sim, path, strcspn(path, "> "));
    struct sim_node *last = first;
    struct sim_via via = {0};
    for (path += strcspn(path, "> "); *path == '>'; path += strcspn(path, "> ")) {
        path++;
        struct sim_node *node = node_named(sim, path, strcspn(path, "> "));
        link_to(last, node);
        if (last != first && via.count == HNC_MAX_VIA)
            sim_die("too many relays");
        if (last != first) {
            via.names[via.count++] = last->name;
            last->relay = true;
        }
        last = node;
    }
    bool linked = find_end(first, last);
    struct sim_end *end = link_to(first, last);
    use_public_keys(end);
    if (!linked) {
        end->unlinked = end->far->unlinked = true;
        end->calls = end->far->calls = false;
        sim->link_count--;
    }
    if (via.count)
        end->vias[end->via_count++] = via;
    return end;
}

struct sim_via *sim_add_via(struct sim *sim, const char *path)
{
    struct sim_end *end = lay_via(sim, path);
    return &end->vias[end->via_count - 1];
}

static struct sim_member *join(struct sim_flow *flow, const char *name)
{
    struct sim_node *node = find_node(flow->sim, name);
    if (!node)
        node = add_node(flow->sim, name);
    struct sim_member *member = find_member(node, flow);
    if (!member) {
        if (node->member_count == SIM_MAX_FLOWS)
            sim_die("%s has too many flows", node->name);
        member = node->members[node->member_count++] = sim_alloc(sizeof *member);
        member->node = node;
        member->flow = flow;
    }
    return member;
}

static void add_hop(struct sim_hops *hops, struct sim_end *end, double share)
{
    for (size_t i = 0; i < hops->count; i++)
        if (hops->end[i] == end)
            return;
    hops->end[hops->count] = end;
    hops->share[hops->count++] = share;
}

static void lay_paths(struct sim_flow *flow, const char *paths, unsigned key)
{
    struct sim_member *last = NULL;
    while (*paths) {
        char name[HNC_MAX_NAME + 1];
        size_t length = strcspn(paths, "!> ");
        if (!length)
            sim_die("a node's name is missing before \"%s\"", paths);
        (void)snprintf(name, sizeof name, "%.*s", (int)length, paths);
        paths += length;
        struct sim_member *member = join(flow, name);
        if (!flow->entry)
            flow->entry = member;
        if (member == flow->entry || *paths == '!')
            member->key = key;
        if (last) {
            struct sim_end *end = link_to(last->node, member->node);
            add_hop(&last->to, end, flow->sim->knobs.share);
            add_hop(&member->from, end->far, 1);
        }
        paths += *paths == '!';
        last = *paths == '>' ? member : NULL;
        paths += strspn(paths, "> ");
    }
}

void sim_add_paths(struct sim_flow *flow, const char *paths)
{
    lay_paths(flow, paths, flow->entry->key);
}

struct sim_member *sim_add_entry(struct sim_flow *flow, const char *paths)
{
    struct sim_member *first = flow->entry;
    flow->entry = NULL;
    lay_paths(flow, paths, first->key);
    struct sim_member *added = flow->entry;
    flow->entry = first;
    return added;
}

static void name_endpoints(struct sim_flow *flow, unsigned key)
{
    unsigned count = 0;
    for (size_t i = 0; i < flow->sim->node_count; i++) {
        struct sim_member *member = find_member(flow->sim->nodes[i], flow);
        if (!member || (member->to.count && !member->key))
            continue;
        if (count == MAX_ENDPOINTS)
            sim_die("flow %s has too many exits", flow->name);
        member->key = key;
        member->bit = UINT64_C(1) << count++;
        if (member != flow->entry)
            flow->exits |= member->bit;
    }
}

struct sim_flow *sim_flow(struct sim *sim, const char *name, const char *paths)
{
    const struct knobs *knobs = &sim->knobs;
    unsigned key = sim_new_key(sim);
    if (sim->flow_count == SIM_MAX_ALL_FLOWS)
        sim_die("too many flows");
    struct sim_flow *flow = sim->flows[sim->flow_count++] = sim_alloc(sizeof *flow);
    flow->sim = sim;
    (void)snprintf(flow->name, sizeof flow->name, "%s", name);
    flow->config = (struct hnc_flow_config){
        .size = sizeof flow->config,
        .spread = knobs->spread > 0,
        .one_way = knobs->one_way > 0,
        .ordered = knobs->ordered > 0,
        .latency_ms = (unsigned)knobs->latency,
        .generation = (unsigned)knobs->generation,
        .dimension_parity = (unsigned)knobs->r,
        .symbol_parity = (unsigned)knobs->t,
        .dimension_reserve = (unsigned)knobs->reserve,
    };
    char ends[2 * (HNC_MAX_NAME + 1)];
    flow->keyless = knobs->via > 0;
    for (const char *path = paths; flow->keyless && path; path = strchr(path + 1, ' ')) {
        const struct sim_end *end = lay_via(sim, path + (*path == ' '));
        (void)snprintf(ends, sizeof ends, "%s>%s", end->node->name, end->far->node->name);
    }
    lay_paths(flow, flow->keyless ? ends : paths, key);
    name_endpoints(flow, key);
    return flow;
}
