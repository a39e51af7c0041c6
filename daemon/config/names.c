/* Finds peers and flows by name, and refuses a name that is used twice. */
#include "daemon/config/reader.h"

#include <stdlib.h>
#include <string.h>

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct conf_name *)a)->name, ((const struct conf_name *)b)->name);
}

/* Among equals the first in the file comes first, so that the error falls on the later one. */
static int compare_entries(const void *a, const void *b)
{
    size_t i = ((const struct conf_name *)a)->index, j = ((const struct conf_name *)b)->index;
    int order = compare_names(a, b);
    return order ? order : (i > j) - (i < j);
}

static size_t find(const struct conf_name *names, size_t count, const char *name)
{
    struct conf_name wanted = {.name = name};
    const struct conf_name *found =
        names ? bsearch(&wanted, names, count, sizeof *names, compare_names) : NULL;
    return found ? found->index : HNC_NONE;
}

size_t conf_find_peer(const struct conf *conf, const char *name)
{
    return find(conf->store->peer_names, conf->peer_count, name);
}

size_t conf_find_flow(const struct conf *conf, const char *name)
{
    return find(conf->store->flow_names, conf->flow_count, name);
}

static struct conf_name *make_index(struct conf_reader *reader, bool of_peers)
{
    const struct conf *conf = reader->conf;
    size_t count = of_peers ? conf->peer_count : conf->flow_count;
    struct conf_name *names = conf_allocate(reader, count, sizeof *names);
    if (!names)
        return NULL;

    for (size_t i = 0; i < count; i++)
        names[i] = of_peers
                       ? (struct conf_name){conf->peers[i].link.name, i, conf->peers[i].place}
                       : (struct conf_name){conf->flows[i].route.name, i, conf->flows[i].place};
    qsort(names, count, sizeof *names, compare_entries);
    for (size_t i = 1; i < count; i++)
        if (compare_names(&names[i - 1], &names[i]) == 0)
            conf_error(reader, names[i].place,
                       "duplicate %s \"%s\", first at %s:%u; rename or remove one",
                       of_peers ? "peer" : "flow", names[i].name, names[i - 1].place.file,
                       names[i - 1].place.line);
    return names;
}

void conf_index_peers(struct conf_reader *reader)
{
    reader->conf->store->peer_names = make_index(reader, true);
}

void conf_index_flows(struct conf_reader *reader)
{
    reader->conf->store->flow_names = make_index(reader, false);
}
