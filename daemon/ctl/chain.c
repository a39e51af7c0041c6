#include "daemon/ctl/chain.h"

#include "daemon/config/key.h"
#include "daemon/ctl/ctl.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define FILES_A_HOST 4 /* its folder, its config and two keys */

struct writer {
    const struct chain *chain;
    char made[CHAIN_MAX_HOSTS * FILES_A_HOST + 1][PATH_MAX];
    size_t made_count;
    char path[PATH_MAX]; /* of the file in hand */
};

static bool failed(const struct writer *writer)
{
    if (errno == EEXIST)
        ctl_fail(CTL_FAILED,
                 "%s exists, and init overwrites nothing; choose another folder with -o",
                 writer->path);
    else
        ctl_fail(CTL_FAILED, "cannot write %s: %s", writer->path, strerror(errno));
    return false;
}

static bool name_file(struct writer *writer, const struct host *host, const char *file)
{
    int length = snprintf(writer->path, sizeof writer->path, "%s/%s%s%s", writer->chain->folder,
                          host->name, *file ? "/" : "", file);
    errno = ENAMETOOLONG;
    return length < PATH_MAX || failed(writer);
}

static void remember(struct writer *writer)
{
    memcpy(writer->made[writer->made_count++], writer->path, PATH_MAX);
}

static FILE *create(struct writer *writer, const struct host *host, const char *file)
{
    if (!name_file(writer, host, file))
        return NULL;
    int fd = open(writer->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd >= 0)
        remember(writer);
    FILE *out = fd >= 0 ? fdopen(fd, "w") : NULL;
    if (!out)
        failed(writer);
    return out;
}

static bool finish(const struct writer *writer, FILE *out)
{
    bool whole = !ferror(out);
    return (fclose(out) == 0 && whole) || failed(writer);
}

/* One new key, in the folders of both hosts. */
static bool share_key(struct writer *writer, const struct host *a, const struct host *b,
                      const char *file)
{
    char key[CONF_KEY_CHARACTERS + 1];
    bool fine = conf_key_generate(key);
    if (!fine)
        ctl_fail(CTL_FAILED, "the system gave no randomness for a key");
    for (int i = 0; fine && i < 2; i++) {
        FILE *out = create(writer, i ? b : a, file);
        if (out)
            (void)fprintf(out, "%s\n", key);
        fine = out && finish(writer, out);
    }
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
    /* A chain that is tried out on one machine stays on it. */
    bool loopback = strcmp(host->host, "127.0.0.1") == 0 || strcmp(host->host, "[::1]") == 0;

    (void)fprintf(out, "# %s of the flow \"%s\". Every key is described in hncd.conf(5).\n\n",
                  first  ? "The entry"
                  : last ? "The exit"
                         : "A relay",
                  chain->flow);
    (void)fprintf(out, "node = \"%s\";\n", host->name);
    if (loopback || host->port != CHAIN_PORT)
        (void)fprintf(out, "listen = \"%s:%u\";\n", loopback ? host->host : "[::]", host->port);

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

/* The daemon's own reader has the last word on what was asked for. */
static bool write_config(struct writer *writer, const struct host *host)
{
    static struct conf_report report;
    FILE *out = create(writer, host, "hncd.conf");
    if (!out)
        return false;
    print_config(out, writer->chain, host);
    if (!finish(writer, out))
        return false;

    conf_free(conf_load(writer->path, &report));
    for (size_t i = 0; i < report.errors.count; i++)
        ctl_fail(CTL_FAILED, "%s", report.errors.text[i]);
    return !report.errors.count;
}

static bool write_all(struct writer *writer)
{
    const struct chain *chain = writer->chain;
    const struct host *first = chain->hosts, *last = first + chain->count - 1;
    char flow_key[HNC_MAX_NAME + 8];

    (void)snprintf(writer->path, sizeof writer->path, "%s", chain->folder);
    if (mkdir(chain->folder, 0700) == 0)
        remember(writer);
    else if (errno != EEXIST)
        return failed(writer);
    for (const struct host *host = first; host <= last; host++) {
        if (!name_file(writer, host, ""))
            return false;
        if (mkdir(writer->path, 0700) != 0)
            return failed(writer);
        remember(writer);
    }

    (void)snprintf(flow_key, sizeof flow_key, "%s.key", chain->flow);
    bool fine = share_key(writer, first, last, flow_key);
    for (const struct host *host = first; fine && host < last; host++)
        fine = share_key(writer, host, host + 1, link_key(host));
    for (const struct host *host = first; fine && host <= last; host++)
        fine = write_config(writer, host);
    return fine;
}

int chain_write(const struct chain *chain)
{
    struct writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return ctl_fail(CTL_FAILED, "out of memory");
    writer->chain = chain;

    bool fine = write_all(writer);
    while (!fine && writer->made_count)
        (void)remove(writer->made[--writer->made_count]);
    free(writer);
    return fine ? CTL_OK : ctl_fail(CTL_FAILED, "nothing was written");
}
