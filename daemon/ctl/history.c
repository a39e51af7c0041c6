#include "daemon/ctl/history.h"

#include "daemon/ctl/table.h"

#include <langinfo.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

#define SAMPLES 12
#define LEVELS 8

/* Sets `graph` to a picture of the latest values, scaled to the highest or to `least_top`. */
static void plot(json_t *item, const json_t *before, const char *graph, double value,
                 double least_top)
{
    static const char *const bars[2][LEVELS] = {{"_", ".", ":", "-", "=", "+", "*", "#"},
                                                {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"}};
    bool unicode = strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
    char field[32], picture[4 * SAMPLES], *end = picture;

    (void)snprintf(field, sizeof field, "%s_samples", graph);
    json_t *samples = json_object_get(before, field);
    samples = samples ? json_incref(samples) : json_array();
    json_array_append_new(samples, json_real(fmax(value, 0)));
    if (json_array_size(samples) > SAMPLES)
        json_array_remove(samples, 0);

    double top = least_top;
    size_t count = json_array_size(samples);
    for (size_t i = 0; i < count; i++)
        top = fmax(top, json_number_value(json_array_get(samples, i)));
    for (size_t i = count; i < SAMPLES; i++)
        end = stpcpy(end, " ");
    for (size_t i = 0; i < count; i++) {
        double height = json_number_value(json_array_get(samples, i)) / top;
        end = stpcpy(end, bars[unicode][(size_t)ceil(height * (LEVELS - 1))]);
    }
    json_object_set_new(item, field, samples);
    json_object_set_new(item, graph, json_string(picture));
}

/* A peer, or a path. One that is reached through a relay has neither loss nor rate. */
static void extend_link(json_t *peer, const json_t *before)
{
    if (!json_object_get(peer, "loss_in"))
        return;
    double loss = fmax(number_at(peer, "loss_out"), number_at(peer, "loss_in"));
    double mbit = number_at(peer, "delivered_mbit") + number_at(peer, "received_mbit");
    json_object_set_new(peer, "loss", json_real(loss));
    json_object_set_new(peer, "mbit", json_real(mbit));
    plot(peer, before, "loss_graph", loss, 0.01);
    plot(peer, before, "mbit_graph", mbit, 0.1);
}

/* Sets COUNTER_rate. A counter that fell belongs to a daemon that restarted. */
static double rate(json_t *flow, const json_t *before, const char *counter, double elapsed_s)
{
    char field[32];
    double value = fmax(0, number_at(flow, counter) - number_at(before, counter)) / elapsed_s;
    (void)snprintf(field, sizeof field, "%s_rate", counter);
    json_object_set_new(flow, field, json_real(value));
    return value;
}

static void extend_flow(json_t *flow, const json_t *before, double elapsed_s)
{
    if (!before)
        return;
    double carried =
        rate(flow, before, "sent", elapsed_s) + rate(flow, before, "delivered", elapsed_s);
    double forwarded = rate(flow, before, "rows_forwarded", elapsed_s);
    double traffic = fmax(carried, forwarded);
    json_object_set_new(flow, "traffic", json_real(traffic));
    plot(flow, before, "traffic_graph", traffic, 1);
    plot(flow, before, "repaired_graph", rate(flow, before, "repaired", elapsed_s), 1);
}

static void extend_all(json_t *status, const json_t *before, const char *kind, double elapsed_s)
{
    const json_t *old = json_object_get(before, kind), *items = json_object_get(status, kind);
    json_t *by_name = json_object();

    for (size_t i = 0; i < json_array_size(old); i++)
        json_object_set(by_name, text_at(json_array_get(old, i), "name"), json_array_get(old, i));
    for (size_t i = 0; i < json_array_size(items); i++) {
        json_t *item = json_array_get(items, i);
        const json_t *earlier = json_object_get(by_name, text_at(item, "name"));
        if (strcmp(kind, "flows") != 0)
            extend_link(item, earlier);
        else
            extend_flow(item, earlier, elapsed_s);
    }
    json_decref(by_name);
}

void history_extend(json_t *status, const json_t *before, double elapsed_s)
{
    extend_all(status, before, "peers", elapsed_s);
    extend_all(status, before, "paths", elapsed_s);
    extend_all(status, before, "flows", elapsed_s);
}
