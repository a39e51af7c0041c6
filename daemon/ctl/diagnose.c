/* hncctl route and speed: they follow a diagnosis that the daemon runs, and show its findings. */
#include "daemon/ctl/ctl.h"
#include "daemon/ctl/table.h"

#include <math.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

#define POLL_NS 250000000L
#define ANSWER_TIMEOUT_S 10
#define BAR_WIDTH 24

static const struct column route_columns[] = {
    {"HOP", "hop", CELL_TEXT},
    {"LINK", "link", CELL_TEXT},
    {"PATH", "name", CELL_TEXT},
    {"STATE", "state", CELL_TEXT},
    {"LOSS", "loss", CELL_PERCENT},
    {"UNREPAIRED", "unrepaired", CELL_PERCENT},
    {"RTT", "rtt_ms", CELL_MS},
    {"QUEUE", "queue_ms", CELL_MS},
    {"MBIT", "delivered_mbit", CELL_RATIO},
    {"CAPACITY", "capacity_mbit", CELL_LIMIT},
    {"", "mark", CELL_TEXT},
    {0},
};

static const struct column way_columns[] = {
    {"LOAD", "way", CELL_TEXT},
    {"GOODPUT MBIT", "goodput_mbit", CELL_RATIO},
    {"RTT", "rtt_ms", CELL_MS},
    {"RTT 95%", "rtt_p95_ms", CELL_MS},
    {0},
};

static const struct column part_columns[] = {
    {"HOP", "hop", CELL_TEXT},
    {"LINK", "link", CELL_TEXT},
    {"PATH", "name", CELL_TEXT},
    {"STATE", "state", CELL_TEXT},
    {"MBIT OUT", "delivered_mbit", CELL_RATIO},
    {"MBIT IN", "received_mbit", CELL_RATIO},
    {"", "mark", CELL_TEXT},
    {0},
};

static bool flag_at(const json_t *object, const char *field)
{
    return json_is_true(json_object_get(object, field));
}

static bool has_text(const json_t *object, const char *field)
{
    return json_is_string(json_object_get(object, field));
}

/* `path` is empty where no more is known than the hop's state. */
static const char *state_of(const json_t *hop, const json_t *path)
{
    if (!flag_at(hop, "up") ||
        (!has_text(hop, "doubt") && json_is_false(json_object_get(path, "up"))))
        return "DOWN";
    if (has_text(hop, "trouble"))
        return "REFUSED";
    if (flag_at(hop, "standby") || (flag_at(path, "backup") && !flag_at(path, "in_use")))
        return "standby";
    if (flag_at(path, "backup"))
        return "BACKUP";
    if (json_is_false(json_object_get(path, "in_use")))
        return flag_at(path, "up") ? "stalled" : "DOWN";
    return "up";
}

/* A line for each path. The first of a hop names it, and says if it is the worst. */
static json_t *list_lines(const json_t *answer)
{
    const json_t *hops = json_object_get(answer, "hops"), *worst = json_object_get(answer, "worst");
    json_t *lines = json_array();

    for (size_t i = 0; i < json_array_size(hops); i++) {
        const json_t *hop = json_array_get(hops, i), *paths = json_object_get(hop, "paths");
        bool is_worst = json_is_integer(worst) && (size_t)json_integer_value(worst) == i;
        for (size_t j = 0; !j || j < json_array_size(paths); j++) {
            const json_t *path = json_array_get(paths, j);
            const char *state = state_of(hop, path);
            json_t *line = path && strcmp(state, "DOWN") != 0
                               ? json_deep_copy(path)
                               : json_pack("{ss}", "name", text_at(path, "name"));
            if (json_object_get(line, "loss_out"))
                json_object_set_new(
                    line, "loss",
                    json_real(fmax(number_at(path, "loss_out"), number_at(path, "loss_in"))));
            json_object_set_new(line, "state", json_string(state));
            json_object_set_new(line, "unrepaired",
                                j ? json_string("")
                                  : json_copy(json_object_get(hop, "unrepaired")));
            json_object_set_new(line, "mark", json_string(is_worst && !j ? "<- worst hop" : ""));
            json_object_set_new(line, "hop",
                                j ? json_string("")
                                  : json_sprintf("%.0f", number_at(hop, "distance")));
            json_object_set_new(
                line, "link",
                j ? json_string("")
                  : json_sprintf("%s > %s", text_at(hop, "from"), text_at(hop, "to")));
            json_array_append_new(lines, line);
        }
    }
    return lines;
}

/* The summary has the trouble of the worst hop, or else the first doubt. */
static void show_notes(FILE *out, const json_t *answer)
{
    const json_t *hops = json_object_get(answer, "hops");
    bool broken = strcmp(text_at(answer, "cause"), "broken") == 0;
    const char *here = text_at(json_array_get(hops, 0), "from");
    unsigned doubts = 0;

    if (number_at(answer, "dropped") > 0)
        ctl_line(out, "\"%s\" has dropped %.2f%% of the flow, for lack of room on the way.", here,
                 100 * number_at(answer, "dropped"));
    for (size_t i = 0; i < json_array_size(hops); i++) {
        const json_t *hop = json_array_get(hops, i);
        if (has_text(hop, "doubt") && (doubts++ || broken))
            ctl_line(out, "\"%s\" %s.", text_at(hop, "to"), text_at(hop, "doubt"));
        if (has_text(hop, "trouble") && !(broken && i == (size_t)number_at(answer, "worst")))
            ctl_line(out, "%s > %s: %s; %s", text_at(hop, "from"), text_at(hop, "to"),
                     text_at(hop, "reason"), text_at(hop, "remedy"));
        if (json_is_number(json_object_get(hop, "undelivered")))
            ctl_line(out, "\"%s\" has lately received %.2f%% of what was sent to it.",
                     text_at(hop, "to"), 100 - 100 * number_at(hop, "undelivered"));
    }
}

/* The column of paths is left out where no link lists any. */
static void show_hops(FILE *out, const struct column *columns, const json_t *answer)
{
    json_t *lines = list_lines(answer);
    struct column shown[sizeof route_columns / sizeof *route_columns] = {0};
    bool named = false;

    for (size_t i = 0; i < json_array_size(lines); i++) {
        const char *name = text_at(json_array_get(lines, i), "name");
        named |= strcmp(name, "default") != 0 && strcmp(name, "-") != 0;
    }
    for (struct column *to = shown; columns->heading; columns++)
        if (named || strcmp(columns->field, "name") != 0)
            *to++ = *columns;
    table_print(out, shown, lines);
    json_decref(lines);
    (void)fputc('\n', out);
}

void show_route(FILE *out, const json_t *answer)
{
    show_hops(out, route_columns, answer);
    show_notes(out, answer);
    ctl_line(out, "%s", text_at(answer, "summary"));
}

void show_speed(FILE *out, const json_t *answer)
{
    static const char *const ways[][2] = {{"idle", "none"}, {"out", "to "}, {"in", "from "}};
    const char *far = has_text(answer, "far_end") ? text_at(answer, "far_end") : "the other end";
    json_t *lines = json_array();

    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        json_t *line = json_deep_copy(json_object_get(answer, ways[i][0]));
        json_object_set_new(line, "way", json_sprintf("%s%s", ways[i][1], i ? far : ""));
        json_array_append_new(lines, line);
    }
    table_print(out, way_columns, lines);
    json_decref(lines);
    (void)fputc('\n', out);
    show_hops(out, part_columns, answer);
    ctl_line(out, "%s", text_at(answer, "summary"));
}

bool route_is_broken(const json_t *answer)
{
    return strcmp(text_at(answer, "cause"), "broken") == 0 && number_at(answer, "reached") == 0;
}

static void show_progress(const json_t *answer)
{
    const char *stage = text_at(answer, "stage");
    bool out = strcmp(stage, "out") == 0;
    double mbit = number_at(json_object_get(answer, stage), "goodput_mbit");
    int done = (int)(BAR_WIDTH * fmin(fmax(number_at(answer, "progress"), 0), 1));
    char bar[BAR_WIDTH + 1] = {0};

    memset(bar, '#', (size_t)done);
    (void)fputs("\r\033[K", stderr);
    if (!out && strcmp(stage, "in") != 0)
        (void)fprintf(stderr, "Asking the nodes on the way: %zu hops so far",
                      json_array_size(json_object_get(answer, "hops")));
    else
        (void)fprintf(stderr, "%-9s [%-*s] ", out ? "Sending" : "Receiving", BAR_WIDTH, bar);
    if (mbit > 0)
        (void)fprintf(stderr, "%.2f Mbit/s", mbit);
}

static json_t *look(const char *socket_path, json_int_t id, bool stop, char why[CTL_TEXT_BYTES])
{
    json_t *request =
        json_pack("{sss[Is*]}", "command", "diagnosis", "args", id, stop ? "stop" : NULL);
    json_t *answer = ctl_ask(socket_path, request, ANSWER_TIMEOUT_S, why);

    json_decref(request);
    return answer;
}

static void add_unless_ignored(sigset_t *signals, int number)
{
    struct sigaction action;

    if (sigaction(number, NULL, &action) == 0 && action.sa_handler != SIG_IGN)
        sigaddset(signals, number);
}

json_t *diagnose_follow(const char *socket_path, json_t *answer, char why[CTL_TEXT_BYTES])
{
    json_int_t id = json_integer_value(json_object_get(answer, "id"));
    bool shows = isatty(STDERR_FILENO);
    sigset_t signals, before;
    int caught = -1;

    sigemptyset(&signals);
    add_unless_ignored(&signals, SIGINT);
    add_unless_ignored(&signals, SIGTERM);
    add_unless_ignored(&signals, SIGHUP);
    sigprocmask(SIG_BLOCK, &signals, &before);
    while (caught < 0 && json_is_false(json_object_get(answer, "done"))) {
        if (shows)
            show_progress(answer);
        caught = sigtimedwait(&signals, NULL, &(struct timespec){.tv_nsec = POLL_NS});
        json_decref(answer);
        answer = look(socket_path, id, caught > 0, why);
    }
    if (shows)
        (void)fputs("\r\033[K", stderr);
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (caught > 0)
        (void)raise(caught);
    return answer;
}
