/* Makes bad links, as a UDP proxy or between network namespaces: its commands. */
#include "contrib/impair/proxy.h"
#include "contrib/impair/wire.h"
#include "contrib/impair/words.h"
#include "util/bytes.h"
#include "util/random.h"

#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <unistd.h>

#define MAX_LINE 4096
#define SPACE " \t\r"

static const char usage[] =
    "usage: impair [COMMAND]...\n"
    "\n"
    "Takes commands from its arguments, then from a pipe or terminal on standard input, and\n"
    "answers each with a line of JSON. With no arguments it stops at the end of its input.\n"
    "\n"
    "  link NAME LISTEN TARGET [KEY=VALUE]...  carry LISTEN to TARGET, and answers back\n"
    "  wire NAME LEFT RIGHT [KEY=VALUE]...     carry IP packets between two new devices NAME, in\n"
    "                                          the network namespaces at these paths; needs root\n"
    "  set NAME [KEY=VALUE]...                 change a link\n"
    "  counts NAME                             what became of its datagrams; bytes are IP bytes\n"
    "\n"
    "A key applies to both directions, unless written forward.KEY or back.KEY. Chances are 0 to "
    "1.\n"
    "\n"
    "  loss, burst           chance of loss; mean length of a run of losses\n"
    "  burst_gap_ms          a run does not outlast so long a silence\n"
    "  delay_ms, jitter_ms   fixed delay; a further one, uniform up to this, which reorders\n"
    "  wander_ms             the mean of a further delay that keeps order, drawn every 10 ms\n"
    "  step_ms               a further delay, in every other period of step_every_ms\n"
    "  pause_ms              once in each pause_every_ms the link pauses, for pause_least_ms up\n"
    "                        to this, and then sends what it owes\n"
    "  hold_ms               likewise nothing arrives for up to this, in each hold_every_ms\n"
    "  schedule              the seed of wander, pauses and holds (0)\n"
    "  duplicate, truncate   chances\n"
    "  damage, damage_bytes  chance of damage; wrong bytes in a damaged datagram (1)\n"
    "  rate_mbit, queue_ms   ceiling; longest wait for it (50)\n"
    "  queue_kib             the queue's size, in place of queue_ms\n"
    "  codel                 1: the queue also drops as CoDel does\n"
    "  police_mbit           a token bucket that drops the excess, before the queue\n"
    "  bucket_kib            its size (100)\n"
    "  capacity              a trace in place of rate_mbit: each line is a time in ms at which\n"
    "                        1,500 bytes may leave. Or cellular:MBIT:SEED, satellite:MBIT:SEED\n"
    "  delays                a trace that adds to delay_ms: a line for every 10 ms, with the "
    "delay\n"
    "                        in ms, or -1 for loss. Or satellite:MS:SEED\n"
    "  offset_s              restart the traces from here. They repeat, and may be gzipped;\n"
    "                        an empty name removes one\n"
    "  mtu                   larger IP packets vanish\n"
    "  cut                   1: everything vanishes\n"
    "  seed                  with the link's name, decides every chance (0)\n"
    "\n"
    "example: impair 'link hill 127.0.0.1:7401 127.0.0.1:7400 loss=0.1 delay_ms=10'\n";

static const struct word_key keys[] = {
    {WORD_FIELD(impair_settings, loss), WORD_REAL, 0, 1},
    {WORD_FIELD(impair_settings, burst), WORD_REAL, 0, 1e6},
    {WORD_FIELD(impair_settings, burst_gap_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, delay_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, jitter_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, wander_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, step_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, step_every_ms), WORD_REAL, 0, 1e9},
    {WORD_FIELD(impair_settings, pause_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, pause_least_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, pause_every_ms), WORD_REAL, 0, 1e9},
    {WORD_FIELD(impair_settings, hold_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, hold_every_ms), WORD_REAL, 0, 1e9},
    {WORD_FIELD(impair_settings, schedule), WORD_WHOLE, 0, UINT32_MAX},
    {WORD_FIELD(impair_settings, codel), WORD_FLAG, 0, 1},
    {WORD_FIELD(impair_settings, duplicate), WORD_REAL, 0, 1},
    {WORD_FIELD(impair_settings, damage), WORD_REAL, 0, 1},
    {WORD_FIELD(impair_settings, truncate), WORD_REAL, 0, 1},
    {WORD_FIELD(impair_settings, rate_mbit), WORD_REAL, 0, 1e6},
    {WORD_FIELD(impair_settings, queue_ms), WORD_REAL, 0, 60000},
    {WORD_FIELD(impair_settings, queue_kib), WORD_REAL, 0, 1e6},
    {WORD_FIELD(impair_settings, police_mbit), WORD_REAL, 0, 1e6},
    {WORD_FIELD(impair_settings, bucket_kib), WORD_REAL, 0, 1e6},
    {WORD_FIELD(impair_settings, damage_bytes), WORD_WHOLE, 0, UDP_MAX_PAYLOAD},
    {WORD_FIELD(impair_settings, mtu), WORD_WHOLE, 0, UINT16_MAX},
    {WORD_FIELD(impair_settings, cut), WORD_FLAG, 0, 1},
    {0},
};
static const struct word_key seed_key[] = {{"seed", 0, WORD_WHOLE, 0, UINT32_MAX}, {0}};
static const struct word_key offset_key[] = {{"offset_s", 0, WORD_REAL, 0, 1e6}, {0}};
static const char *const trace_keys[] = {[TRACE_CAPACITY] = "capacity=", [TRACE_DELAY] = "delays="};
static const char *const direction_names[DIRECTIONS] = {"forward", "back"};

/* One direction as a command would leave it. */
struct draft {
    struct impair_settings settings;
    uint64_t random;
    struct trace *traces[HNC_COUNT(trace_keys)];
    double offset_s;
    bool restarts;
};

static char *next_word(char **line)
{
    return strtok_r(NULL, SPACE, line);
}

static uint64_t random_state(const struct link *link, int direction, unsigned seed)
{
    uint64_t state = random_mix((uint64_t)seed * DIRECTIONS + (uint64_t)direction);

    for (const char *c = link->name; *c; c++)
        state = random_mix(state + (uint8_t)*c);
    return state;
}

/* Returns `word` without its prefix, or NULL if it is meant for the other direction. */
static const char *for_direction(const char *word, int direction)
{
    for (int i = 0; i < DIRECTIONS; i++) {
        size_t length = strlen(direction_names[i]);

        if (strncmp(word, direction_names[i], length) == 0 && word[length] == '.')
            return i == direction ? word + length + 1 : NULL;
    }
    return word;
}

static bool starts_with(const char *word, const char *prefix)
{
    return strncmp(word, prefix, strlen(prefix)) == 0;
}

/* Frees a trace, unless `kept` is the same one. */
static void replace(struct trace **trace, struct trace *with, const struct trace *kept)
{
    if (*trace != kept)
        free(*trace);
    *trace = with;
}

static const char *read_setting(const struct link *link, int direction, const char *setting,
                                struct draft *draft)
{
    char error[TRACE_ERROR_BYTES];
    unsigned seed = 0;

    for (enum trace_kind kind = 0; kind < HNC_COUNT(trace_keys); kind++) {
        if (!starts_with(setting, trace_keys[kind]))
            continue;

        const char *name = setting + strlen(trace_keys[kind]);

        replace(&draft->traces[kind], *name ? trace_open(name, kind, error) : NULL,
                link->directions[direction].traces[kind]);
        draft->restarts = true;
        return *name && !draft->traces[kind] ? word_error("%s", error) : NULL;
    }
    if (starts_with(setting, "offset_s=")) {
        draft->restarts = true;
        return word_read(offset_key, setting, &draft->offset_s);
    }
    if (!starts_with(setting, "seed="))
        return word_read(keys, setting, &draft->settings);

    const char *complaint = word_read(seed_key, setting, &seed);

    draft->random = random_state(link, direction, seed);
    return complaint;
}

static void apply(struct proxy *proxy, struct direction *direction, struct draft *draft)
{
    draft->settings.capacity = draft->traces[TRACE_CAPACITY];
    draft->settings.delays = draft->traces[TRACE_DELAY];
    if (draft->restarts)
        draft->settings.trace_start = (double)udp_now() - (double)(uint64_t)(1e6 * draft->offset_s);
    direction->model.random = draft->random;
    proxy_change(proxy, direction, &draft->settings);
    for (size_t kind = 0; kind < HNC_COUNT(trace_keys); kind++)
        replace(&direction->traces[kind], draft->traces[kind], draft->traces[kind]);
}

/* Applies all of the words that remain, or none. */
static const char *change(struct proxy *proxy, struct link *link, char **line)
{
    struct draft drafts[DIRECTIONS];
    const char *error = NULL;

    for (int i = 0; i < DIRECTIONS; i++) {
        const struct direction *direction = &link->directions[i];

        drafts[i] = (struct draft){.settings = direction->model.settings,
                                   .random = direction->model.random};
        memcpy(drafts[i].traces, direction->traces, sizeof(direction->traces));
    }
    for (const char *word = next_word(line); word && !error; word = next_word(line))
        for (int i = 0; i < DIRECTIONS && !error; i++)
            if (for_direction(word, i))
                error = read_setting(link, i, for_direction(word, i), &drafts[i]);
    for (int i = 0; i < DIRECTIONS; i++) {
        if (!error)
            apply(proxy, &link->directions[i], &drafts[i]);
        for (size_t kind = 0; kind < HNC_COUNT(trace_keys); kind++)
            replace(&drafts[i].traces[kind], NULL, link->directions[i].traces[kind]);
    }
    return error;
}

static const char *open_sockets(struct proxy *proxy, struct link *link,
                                const char *const ends[DIRECTIONS], json_t *answer)
{
    union udp_address listen;
    union udp_address target;

    if (!ends[BACK] || !udp_parse(ends[FORWARD], &listen) || !udp_parse(ends[BACK], &target))
        return "a link needs LISTEN and TARGET, each as 127.0.0.1:7400 or [::1]:7400";
    if (!proxy_add(proxy, link, &listen, &target))
        return word_error("cannot listen on %s: %s", ends[FORWARD], strerror(errno));
    json_object_set_new(answer, "port", json_integer(udp_port(link->directions[FORWARD].fd)));
    return NULL;
}

static const char *open_devices(struct proxy *proxy, struct link *link,
                                const char *const ends[DIRECTIONS])
{
    if (!ends[BACK])
        return "a wire needs LEFT and RIGHT, each the path of a network namespace";

    int devices[DIRECTIONS] = {wire_open(ends[FORWARD], link->name), -1};

    if (devices[FORWARD] >= 0)
        devices[BACK] = wire_open(ends[BACK], link->name);
    if (proxy_add_wire(proxy, link, devices))
        return NULL;
    return word_error("cannot make the device %s in %s: %s", link->name,
                      ends[devices[FORWARD] < 0 ? FORWARD : BACK], strerror(errno));
}

static const char *add_link(struct proxy *proxy, const char *name, bool is_wire, char **line,
                            json_t *answer)
{
    const char *ends[DIRECTIONS];

    if (strlen(name) >= sizeof(proxy->links->name))
        return "a link's name has at most 63 bytes";

    struct link *link = calloc(1, sizeof(*link));

    if (!link)
        return "out of memory";
    memcpy(link->name, name, strlen(name) + 1);
    for (int i = 0; i < DIRECTIONS; i++) {
        ends[i] = next_word(line);
        link->directions[i].model.random = random_state(link, i, 0);
    }

    const char *error = change(proxy, link, line);

    if (!error)
        error = is_wire ? open_devices(proxy, link, ends) : open_sockets(proxy, link, ends, answer);
    if (error)
        proxy_free_link(link);
    return error;
}

static json_t *describe(const struct direction *direction)
{
    const struct impair_counts *counts = &direction->model.counts;
    const struct word_count fields[] = {
        {"offered", counts->offered},
        {"offered_bytes", counts->offered_bytes},
        {"passed", counts->passed},
        {"passed_bytes", counts->passed_bytes},
        {"lost", counts->lost},
        {"policed", counts->policed},
        {"overflowed", counts->overflowed},
        {"too_large", counts->too_large},
        {"cut", counts->cut},
        {"duplicated", counts->duplicated},
        {"damaged", counts->damaged},
        {"truncated", counts->truncated},
        {"kernel_drops",
         (direction->is_wire ? 0 : udp_drops(direction->fd)) + direction->out.refused},
        {"capacity_bytes", (uint64_t)HNC_MAX(impair_capacity(&direction->model, udp_now()), 0)},
        {"most_late_us", direction->most_late},
        {0},
    };

    return word_counts(fields);
}

static const char *obey(struct proxy *proxy, const char *command, char **line, json_t *answer)
{
    const char *name = next_word(line);
    struct link *link = proxy->links;
    bool is_set = strcmp(command, "set") == 0;
    bool is_wire = strcmp(command, "wire") == 0;
    bool is_link = is_wire || strcmp(command, "link") == 0;

    if (!name || !(is_set || is_link || strcmp(command, "counts") == 0))
        return "a command is link, wire, set or counts, and a link's name; see --help";
    while (link && strcmp(link->name, name) != 0)
        link = link->next;
    if (is_link)
        return link ? word_error("\"%s\" is a link already", name)
                    : add_link(proxy, name, is_wire, line, answer);
    if (!link)
        return word_error("no link is named \"%s\"", name);
    if (is_set)
        return change(proxy, link, line);
    for (int i = 0; i < DIRECTIONS; i++)
        json_object_set_new(answer, direction_names[i], describe(&link->directions[i]));
    return NULL;
}

static bool answer_line(struct proxy *proxy, char *line)
{
    char *rest = NULL;
    const char *command = strtok_r(line, SPACE, &rest);

    if (!command)
        return true;

    json_t *answer = json_object();
    const char *error = obey(proxy, command, &rest, answer);

    json_object_set_new(answer, "ok", json_boolean(!error));
    if (error)
        json_object_set_new(answer, "error", json_string(error));
    word_print(answer);
    return !error;
}

/* Carries traffic and obeys standard input, until that ends. */
static void serve(struct proxy *proxy)
{
    char input[MAX_LINE + 1];
    size_t held = 0;

    for (;;) {
        proxy_run(proxy);

        ssize_t got = read(STDIN_FILENO, input + held, MAX_LINE - held);

        if (got <= 0)
            break;
        held += (size_t)got;
        for (char *end = NULL; (end = memchr(input, '\n', held));) {
            *end++ = '\0';
            answer_line(proxy, input);
            held -= (size_t)(end - input);
            memmove(input, end, held);
        }
        if (held == MAX_LINE)
            errx(2, "a command is longer than %d bytes", MAX_LINE - 1);
    }
    input[held] = '\0';
    answer_line(proxy, input);
    epoll_ctl(proxy->epoll, EPOLL_CTL_DEL, STDIN_FILENO, NULL);
}

int main(int argc, char **argv)
{
    static struct proxy proxy;
    struct epoll_event input = {.events = EPOLLIN, .data.ptr = NULL};

    if (argc > 1 && argv[1][0] == '-') {
        (void)fputs(usage, stdout);
        return strcmp(argv[1], "--help") == 0 ? 0 : 2;
    }
    proxy.epoll = epoll_create1(EPOLL_CLOEXEC);
    if (proxy.epoll < 0)
        err(EXIT_FAILURE, "epoll_create1");
    prctl(PR_SET_TIMERSLACK, 1000UL);
    for (int i = 1; i < argc; i++)
        if (!answer_line(&proxy, argv[i]))
            return 2;
    if (epoll_ctl(proxy.epoll, EPOLL_CTL_ADD, STDIN_FILENO, &input) == 0)
        serve(&proxy);
    else if (argc == 1)
        errx(2, "give commands as arguments or through a pipe; see --help");
    if (argc > 1)
        proxy_run(&proxy);
    proxy_close(&proxy);
    return 0;
}
