#include "daemon/control/admin.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/base/log.h"
#include "daemon/control/control.h"
#include "daemon/control/diagnose.h"
#include "daemon/status/json.h"
#include "daemon/status/metrics.h"
#include "daemon/status/warnings.h"
#include "util/bytes.h"

#define MAX_WORDS 8
#define WHITE_SPACE " \t\r"

struct admin_request {
    struct daemon_control *control;
    const char *words[MAX_WORDS]; /* NULL from `count` on */
    size_t count;
    char line[SERVER_REQUEST_BYTES];
    char numbers[MAX_WORDS][32];
    json_t *json; /* owns the words, in the JSON form */
};

static struct conf_report report;

/* A command begins its answer with one of these two. */
static void accept_request(struct text *answer)
{
    text_add(answer, "{\"ok\":true");
}

static bool refuse(struct text *answer, const char *format, ...) PRINTF(2, 3);

static bool refuse(struct text *answer, const char *format, ...)
{
    static char message[CONF_MAX_MESSAGES * CONF_MESSAGE_BYTES];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    text_add(answer, "{\"ok\":false,\"error\":");
    text_quote(answer, message);
    return false;
}

static void refuse_report(struct text *answer)
{
    struct text lines = {0};

    for (size_t i = 0; i < report.errors.count; i++)
        text_printf(&lines, "%s%s", i ? "\n" : "", report.errors.text[i]);
    refuse(answer, "%s", lines.data ? lines.data : "out of memory");
    text_free(&lines);
}

static void do_peers(const struct admin_request *request, struct text *answer)
{
    accept_request(answer);
    status_json_peers(&request->control->status, answer);
}

static void do_flows(const struct admin_request *request, struct text *answer)
{
    accept_request(answer);
    status_json_flows(&request->control->status, answer);
}

static void do_status(const struct admin_request *request, struct text *answer)
{
    accept_request(answer);
    status_json_node(&request->control->status, answer);
    status_json_peers(&request->control->status, answer);
    status_json_flows(&request->control->status, answer);
}

static void do_metrics(const struct admin_request *request, struct text *answer)
{
    struct text metrics = {0};

    metrics_write(&request->control->status, &metrics);
    if (metrics.failed) {
        refuse(answer, "out of memory");
    } else {
        accept_request(answer);
        text_member(answer, "metrics");
        text_quote(answer, metrics.data);
    }
    text_free(&metrics);
}

static void do_reload(const struct admin_request *request, struct text *answer)
{
    if (!control_reload(request->control, &report)) {
        refuse_report(answer);
        return;
    }
    accept_request(answer);
    text_add(answer, ",\"warnings\":[");
    for (size_t i = 0; i < report.warnings.count; i++)
        status_json_string(answer, report.warnings.text[i]);
    warnings_each(&request->control->status, status_json_string, answer);
    text_add(answer, "]");
}

static bool set(const struct admin_request *request, const char *const *words, size_t count,
                struct text *answer)
{
    struct conf *conf = conf_set(request->control->conf, words, count, &report);
    struct failure failure;
    struct text line = {0};

    if (!conf) {
        refuse_report(answer);
        return false;
    }
    if (!control_apply(request->control, conf, &failure))
        return refuse(answer, "%s", failure.message);
    for (size_t i = 0; i < count; i++)
        text_printf(&line, " %s", words[i]);
    log_at(LOG_NOTICE, "until the next reload: set%s", line.data ? line.data : "");
    text_free(&line);
    return true;
}

static void do_set(const struct admin_request *request, struct text *answer)
{
    if (set(request, request->words + 1, request->count - 1, answer))
        accept_request(answer);
}

static void do_log_level(const struct admin_request *request, struct text *answer)
{
    if (request->count > 1 &&
        !set(request, (const char *[]){"log_level", request->words[1]}, 2, answer))
        return;
    accept_request(answer);
    text_member(answer, "log_level");
    text_quote(answer, conf_log_level_name(request->control->conf->log_level));
}

static void do_trace(const struct admin_request *request, struct text *answer)
{
    const struct daemon_flow *flow = worker_find_flow(&request->control->worker, request->words[1]);

    if (!flow) {
        refuse(answer, "no flow is named \"%s\"", request->words[1]);
        return;
    }
    accept_request(answer);
    status_json_trace(flow, answer);
}

/* Frees `why`. */
static void answer_findings(const struct admin_request *request, const struct findings *findings,
                            struct text *why, struct text *answer)
{
    if (findings) {
        accept_request(answer);
        route_json(&request->control->status, findings, answer);
    } else {
        refuse(answer, "%s", why->data ? why->data : "out of memory");
    }
    text_free(why);
}

static void do_route(const struct admin_request *request, struct text *answer)
{
    struct text why = {0};
    answer_findings(request, diagnose_route(&request->control->status, request->words[1], &why),
                    &why, answer);
}

static void do_speed(const struct admin_request *request, struct text *answer)
{
    struct text why = {0};
    answer_findings(
        request,
        diagnose_speed(&request->control->status, request->words[1], request->words[2], &why), &why,
        answer);
}

static void do_diagnosis(const struct admin_request *request, struct text *answer)
{
    struct text why = {0};
    answer_findings(
        request,
        diagnose_look(&request->control->status, request->words[1], request->words[2], &why), &why,
        answer);
}

static const struct command {
    const char *name, *usage;
    size_t least, most; /* arguments */
    void (*run)(const struct admin_request *request, struct text *answer);
} commands[] = {
    {"status", "", 0, 0, do_status},
    {"peers", "", 0, 0, do_peers},
    {"flows", "", 0, 0, do_flows},
    {"metrics", "", 0, 0, do_metrics},
    {"reload", "", 0, 0, do_reload},
    {"log-level", " [LEVEL]", 0, 1, do_log_level},
    {"set", " [peer NAME | flow NAME] KEY VALUE", 2, 4, do_set},
    {"trace", " FLOW", 1, 1, do_trace},
    {"route", " NAME", 1, 1, do_route},
    {"speed", " NAME [SECONDS]", 1, 2, do_speed},
    {"diagnosis", " ID [stop]", 1, 2, do_diagnosis},
};

static void dispatch(const struct admin_request *request, struct text *answer)
{
    for (const struct command *command = commands; command < commands + HNC_COUNT(commands);
         command++) {
        if (strcmp(command->name, request->words[0]) != 0)
            continue;
        if (request->count - 1 < command->least || request->count - 1 > command->most)
            refuse(answer, "usage: %s%s", command->name, command->usage);
        else
            command->run(request, answer);
        return;
    }
    refuse(answer,
           "unknown command \"%.80s\"; there are status, peers, flows, metrics, reload, "
           "log-level, set, trace, route, speed and diagnosis",
           request->words[0]);
}

static bool add_word(struct admin_request *request, const char *word, struct text *answer)
{
    if (request->count == MAX_WORDS)
        return refuse(answer, "too many arguments");
    request->words[request->count++] = word;
    return true;
}

static bool add_argument(struct admin_request *request, const json_t *value, struct text *answer)
{
    char *number = request->numbers[request->count % MAX_WORDS];
    size_t size = sizeof request->numbers[0];

    if (json_is_string(value))
        return add_word(request, json_string_value(value), answer);
    if (json_is_boolean(value))
        return add_word(request, json_is_true(value) ? "true" : "false", answer);
    if (!json_is_number(value))
        return refuse(answer, "each of \"args\" must be a string, a number or a boolean");
    (void)snprintf(number, size, "%.15g", json_number_value(value));
    return add_word(request, number, answer);
}

static bool parse_json(struct admin_request *request, const char *line, struct text *answer)
{
    json_error_t error;
    json_t *arguments = NULL;
    const char *command;

    request->json = json_loads(line, JSON_REJECT_DUPLICATES, &error);
    if (!request->json)
        return refuse(answer, "the request is not JSON: %s", error.text);
    if (json_unpack_ex(request->json, &error, JSON_STRICT, "{s:s, s?o}", "command", &command,
                       "args", &arguments) < 0)
        return refuse(answer, "a request is {\"command\": NAME, \"args\": [...]}: %s", error.text);
    if (arguments && !json_is_array(arguments))
        return refuse(answer, "\"args\" must be an array");
    add_word(request, command, answer);
    for (size_t i = 0; i < json_array_size(arguments); i++)
        if (!add_argument(request, json_array_get(arguments, i), answer))
            return false;
    return true;
}

static bool parse(struct admin_request *request, const char *input, size_t length,
                  struct text *answer)
{
    char *line = request->line, *rest;

    if (memchr(input, '\0', length))
        return refuse(answer, "the request holds a zero byte");
    memcpy(line, input, length);
    line[length] = '\0';
    if (line[strspn(line, WHITE_SPACE)] == '{')
        return parse_json(request, line, answer);
    for (char *word = strtok_r(line, WHITE_SPACE, &rest); word;
         word = strtok_r(NULL, WHITE_SPACE, &rest))
        if (!add_word(request, word, answer))
            return false;
    return request->count || refuse(answer, "the request is empty; try status");
}

size_t admin_answer(void *control, struct exchange *exchange)
{
    const char *end = memchr(exchange->input, '\n', exchange->length);
    size_t length = end ? (size_t)(end - exchange->input) : exchange->length;
    struct admin_request request = {.control = control};

    if (!end && exchange->full) {
        refuse(exchange->answer, "the request is longer than %d bytes", SERVER_REQUEST_BYTES);
        exchange->hang_up = true;
    } else if (!end && !(exchange->ended && length)) {
        return 0;
    } else if (parse(&request, exchange->input, length, exchange->answer) && request.count) {
        log_at(LOG_DEBUG, "admin request: %.80s", request.words[0]);
        dispatch(&request, exchange->answer);
    }
    json_decref(request.json);
    text_add(exchange->answer, "}\n");
    return length + (end != NULL);
}
