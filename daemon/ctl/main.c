/* hncctl: its options, and the commands that are one request and one answer. */
#include "daemon/config/config.h"
#include "daemon/ctl/ctl.h"
#include "daemon/ctl/plan.h"
#include "daemon/ctl/table.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <locale.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_SOCKET CONF_RUNTIME_DIRECTORY "/" CONF_SOCKET_NAME
#define ANSWER_TIMEOUT_S 30
#define MAX_WORDS 8

static const char help[] =
    "usage: hncctl [-s SOCKET] COMMAND [--json]\n"
    "\n"
    "Look at a running hncd:\n"
    "  status                    the node, its links and its flows\n"
    "  peers                     the links in detail\n"
    "  flows                     the flows in detail\n"
    "  top [-n SECONDS]          a live view, with graphs\n"
    "  route NAME                every hop towards a flow's exit or a peer\n"
    "  speed NAME [SECONDS]      goodput and delay under load, both ways\n"
    "  trace FLOW                what became of recent generations\n"
    "  metrics                   the Prometheus text\n"
    "\n"
    "Change it:\n"
    "  reload                    read the config again; a bad one changes nothing\n"
    "  log-level [LEVEL]         error, warning, notice, info or debug\n"
    "  set KEY VALUE             memory_mib, log_level\n"
    "  set peer NAME KEY VALUE   mtu, rate_mbit, redundancy\n"
    "  set flow NAME KEY VALUE   latency_ms, ordered, spread, idle_timeout_s,\n"
    "                            max_sockets, and the keys of `code`\n"
    "                            (what is set lasts until the next reload)\n"
    "\n"
    "With no daemon:\n"
    "  keygen                    print a new key\n"
    "  pubkey                    print the public key of the key on standard input\n"
    "  init HOST HOST...         write the files of a hub or a chain (init --help)\n"
    "  add HOST                  join one more host to a hub (add --help)\n"
    "  plan ...                  choose code parameters (plan --help)\n"
    "\n"
    "Options:\n"
    "  -s, --socket SOCKET       the admin socket (default " DEFAULT_SOCKET ")\n"
    "  -j, --json                print the daemon's answer as JSON\n"
    "  -n, --interval SECONDS    between two views of top (default 1)\n"
    "  -h, --help                print this\n"
    "  -V, --version             print the version\n"
    "\n"
    "Exit status: 0 done, 1 refused or failed, 2 bad usage, 3 no daemon answered.\n";

struct invocation {
    const char *socket_path, *interval;
    bool json;
    const char *words[MAX_WORDS]; /* the command, then its arguments */
    size_t count;
};

struct command {
    const char *name, *arguments;
    unsigned counts; /* bit n: it may have n arguments */
    void (*show)(FILE *out, const json_t *answer);
    int (*run)(const struct invocation *invocation); /* in place of a request */
    int (*main)(int argc, char **argv);              /* with options of its own */
};

static void show_metrics(FILE *out, const json_t *answer)
{
    const char *text = text_at(answer, "metrics");
    if (!isatty(fileno(out))) { /* a program needs the labels as they are */
        (void)fputs(text, out);
        return;
    }
    while (*text) {
        size_t length = strcspn(text, "\n");
        ctl_line(out, "%.*s", (int)length, text);
        text += length + (text[length] != '\0');
    }
}

static void show_reload(FILE *out, const json_t *answer)
{
    show_warnings(stderr, json_object_get(answer, "warnings"));
    ctl_line(out, "Reloaded.");
}

static void show_log_level(FILE *out, const json_t *answer)
{
    ctl_line(out, "%s", text_at(answer, "log_level"));
}

static int run_top(const struct invocation *invocation)
{
    char *end;
    double interval_s = strtod(invocation->interval ? invocation->interval : "1", &end);
    if (*end || !(interval_s >= 0.05 && interval_s <= 3600))
        return ctl_fail(CTL_USAGE, "the interval is a number of seconds from 0.05 to 3600");
    return top_main(invocation->socket_path, interval_s);
}

static int run_keygen(const struct invocation *invocation)
{
    (void)invocation;
    return keygen_main();
}

static int run_pubkey(const struct invocation *invocation)
{
    (void)invocation;
    return pubkey_main();
}

static const struct command commands[] = {
    {"status", "", 1, .show = show_status},
    {"peers", "", 1, .show = show_peers},
    {"flows", "", 1, .show = show_flows},
    {"trace", " FLOW", 1 << 1, .show = show_trace},
    {"route", " NAME", 1 << 1, .show = show_route},
    {"speed", " NAME [SECONDS]", 1 << 1 | 1 << 2, .show = show_speed},
    {"metrics", "", 1, .show = show_metrics},
    {"reload", "", 1, .show = show_reload},
    {"log-level", " [LEVEL]", 1 | 1 << 1, .show = show_log_level},
    {"set", " [peer NAME | flow NAME] KEY VALUE", 1 << 2 | 1 << 4, .show = NULL},
    {"top", " [-n SECONDS]", 1, .run = run_top},
    {"keygen", " > FILE", 1, .run = run_keygen},
    {"pubkey", " < FILE", 1, .run = run_pubkey},
    {"init", .main = init_main},
    {"add", .main = add_main},
    {"plan", .main = plan_main},
    {0},
};

static const struct command *find_command(const char *name)
{
    struct conf_guess guess = {.typed = name};
    for (const struct command *command = commands; command->name; command++) {
        if (strcmp(command->name, name) == 0)
            return command;
        conf_guess_offer(&guess, command->name);
    }
    if (guess.best)
        ctl_fail(CTL_USAGE, "unknown command \"%s\"; did you mean %s?", name, guess.best);
    else
        ctl_fail(CTL_USAGE, "unknown command \"%s\"; see `hncctl --help`", name);
    return NULL;
}

/* A refused reload has a line for each error. */
static void show_refusal(const char *text)
{
    do {
        size_t length = strcspn(text, "\n");
        ctl_fail(CTL_FAILED, "%.*s", (int)length, text);
        text += length + (text[length] != '\0');
    } while (*text);
}

static int ask(const struct command *command, const struct invocation *invocation)
{
    for (size_t i = 1; i < invocation->count; i++)
        if (!conf_text_is_utf8(invocation->words[i]))
            return ctl_fail(CTL_USAGE, "\"%s\" is not UTF-8", invocation->words[i]);

    char why[CTL_TEXT_BYTES];
    json_t *request = json_pack("{sss[]}", "command", command->name, "args");
    for (size_t i = 1; i < invocation->count; i++)
        json_array_append_new(json_object_get(request, "args"), json_string(invocation->words[i]));
    json_t *answer = ctl_ask(invocation->socket_path, request, ANSWER_TIMEOUT_S, why);
    json_decref(request);
    if (json_object_get(answer, "done"))
        answer = diagnose_follow(invocation->socket_path, answer, why);
    if (!answer)
        return ctl_fail(CTL_NO_DAEMON, "%s", why);

    bool ok = json_is_true(json_object_get(answer, "ok"));
    if (invocation->json) {
        json_dumpf(answer, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
        putchar('\n');
    } else if (!ok) {
        show_refusal(text_at(answer, "error"));
    } else if (command->show) {
        command->show(stdout, answer);
    }
    ok = ok && !route_is_broken(answer);
    json_decref(answer);
    return ok ? CTL_OK : CTL_FAILED;
}

static int run_command(const struct command *command, const struct invocation *invocation)
{
    if (invocation->count > MAX_WORDS || !(command->counts >> (invocation->count - 1) & 1))
        return ctl_fail(CTL_USAGE, "usage: hncctl %s%s", command->name, command->arguments);
    if (invocation->json && command->run)
        return ctl_fail(CTL_USAGE, "%s has no --json", command->name);
    if (invocation->interval && command->run != run_top)
        return ctl_fail(CTL_USAGE, "only top has an interval");
    return command->run ? command->run(invocation) : ask(command, invocation);
}

static void add_word(struct invocation *invocation, const char *word)
{
    if (invocation->count++ < MAX_WORDS)
        invocation->words[invocation->count - 1] = word;
}

static int dispatch(int argc, char **argv)
{
    static const struct option options[] = {
        {"socket", required_argument, NULL, 's'}, {"interval", required_argument, NULL, 'n'},
        {"json", no_argument, NULL, 'j'},         {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},      {0},
    };
    struct invocation invocation = {.socket_path = DEFAULT_SOCKET};
    const struct command *command = NULL;
    bool options_ended = false;

    while (optind < argc) {
        const char *word = argv[optind];
        /* A negative number is a value, for the daemon to judge. */
        if (options_ended || word[0] != '-' || !word[1] || isdigit((uint8_t)word[1])) {
            if (strcmp(word, "help") == 0 && !command)
                return fputs(help, stdout) < 0;
            if (!command)
                command = find_command(word);
            if (!command)
                return CTL_USAGE;
            if (command->main && (invocation.json || invocation.interval))
                return ctl_fail(CTL_USAGE, "the options of %s go after it", word);
            if (command->main) {
                int skipped = optind;
                optind = 0;
                return command->main(argc - skipped, argv + skipped);
            }
            add_word(&invocation, argv[optind++]);
            continue;
        }
        int option = getopt_long(argc, argv, "+:s:n:jhV", options, NULL);
        if (option == 's')
            invocation.socket_path = optarg;
        else if (option == 'n')
            invocation.interval = optarg;
        else if (option == 'j')
            invocation.json = true;
        else if (option == 'h' || option == 'V')
            return fputs(option == 'h' ? help : "hncctl " PACKAGE_VERSION "\n", stdout) < 0;
        else if (option == -1)
            options_ended = true;
        else
            return ctl_bad_option(option, argv, "hncctl");
    }
    if (command)
        return run_command(command, &invocation);
    (void)fputs(help, stderr);
    return CTL_USAGE;
}

int main(int argc, char **argv)
{
    (void)setlocale(LC_CTYPE, "");
    int status = dispatch(argc, argv);
    if (fflush(stdout) != 0 || ferror(stdout))
        return ctl_fail(CTL_FAILED, "cannot write the output: %s", strerror(errno));
    return status;
}
