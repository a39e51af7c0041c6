/* `hncctl plan`: its options, and which of its three questions they ask. */
#include "daemon/ctl/plan.h"

#include "code/row.h"
#include "daemon/ctl/ctl.h"
#include "daemon/ctl/plan_show.h"

#include <getopt.h>
#include <hnc/node.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const char help[] =
    "usage: hncctl plan [OPTION]... [--json]\n"
    "\n"
    "Given a link, prints the cheapest code that meets a loss target with no feedback.\n"
    "A SHARE is written as 0.1 or 10%.\n"
    "  --loss SHARE            datagrams that each link loses (default 0)\n"
    "  --damage SHARE          datagrams that arrive with wrong bytes (0)\n"
    "  --hops N                links in the chain (1)\n"
    "  --mtu BYTES             largest IP packet on them (1500)\n"
    "  --ipv6                  they carry IPv6\n"
    "  --forged N              forged rows to survive in each generation (0)\n"
    "  --target SHARE          end-to-end loss to stay within (0.1%)\n"
    "  --redundancy X          repair rows a row, if that is already settled\n"
    "  --size BYTES            of the application's datagrams (1200)\n"
    "  --generation K          source rows in a generation (32)\n"
    "\n"
    "Given a code, prints its rate beside the bounds. It takes --size and --generation too.\n"
    "  --dimension-parity R    (2)\n"
    "  --symbol-parity T       (2)\n"
    "Or give any hybrid code by its letters:\n"
    "  --length n  --dimension l  [--subspace-distance D]  [--symbol-distance d]  [--field q]\n"
    "\n"
    "example: hncctl plan --hops 3 --loss 10% --target 0.1%\n";

/* Which questions an option belongs to. */
enum {
    LINK = 1,
    CODE = 2,
    LETTERS = 4,
};

enum kind {
    WHOLE,
    REAL,
    SHARE,
    FLAG,
};

enum name {
    LOSS,
    DAMAGE,
    HOPS,
    MTU,
    IPV6,
    FORGED,
    TARGET,
    REDUNDANCY,
    SIZE,
    GENERATION,
    DIMENSION_PARITY,
    SYMBOL_PARITY,
    LENGTH,
    DIMENSION,
    SUBSPACE_DISTANCE,
    SYMBOL_DISTANCE,
    FIELD,
    JSON,
    NAMES,
};

#define FIRST_OPTION 256 /* above the letters of getopt */
#define MAX_LETTER 65535

static const struct setting {
    const char *name;
    unsigned questions;
    enum kind kind;
    double usual, least, most;
} settings[NAMES] = {
    [LOSS] = {"loss", LINK, SHARE, 0, 0, 0.99},
    [DAMAGE] = {"damage", LINK, SHARE, 0, 0, 0.99},
    [HOPS] = {"hops", LINK, WHOLE, 1, 1, 255},
    [MTU] = {"mtu", LINK, WHOLE, 1500, HNC_MIN_MTU, HNC_MAX_MTU},
    [IPV6] = {"ipv6", LINK, FLAG, 0, 0, 1},
    [FORGED] = {"forged", LINK, WHOLE, 0, 0, HNC_MAX_DIMENSION_PARITY},
    [TARGET] = {"target", LINK, SHARE, 0.001, 1e-12, 0.99},
    [REDUNDANCY] = {"redundancy", LINK, REAL, -1, 0, HNC_MAX_REDUNDANCY},
    [SIZE] = {"size", LINK | CODE, WHOLE, 1200, 0, HNC_MAX_DATAGRAM},
    [GENERATION] = {"generation", LINK | CODE, WHOLE, 32, 1, HNC_MAX_ROWS},
    [DIMENSION_PARITY] = {"dimension-parity", CODE, WHOLE, 2, 0, HNC_MAX_DIMENSION_PARITY},
    [SYMBOL_PARITY] = {"symbol-parity", CODE, WHOLE, 2, 0, HNC_MAX_SYMBOL_PARITY},
    [LENGTH] = {"length", LETTERS, WHOLE, 0, 2, MAX_LETTER},
    [DIMENSION] = {"dimension", LETTERS, WHOLE, 0, 1, MAX_LETTER},
    [SUBSPACE_DISTANCE] = {"subspace-distance", LETTERS, WHOLE, 1, 1, MAX_LETTER},
    [SYMBOL_DISTANCE] = {"symbol-distance", LETTERS, WHOLE, 1, 1, MAX_LETTER},
    [FIELD] = {"field", LETTERS, WHOLE, 256, 2, 65536},
    [JSON] = {"json", LINK | CODE | LETTERS, FLAG, 0, 0, 1},
};

struct plan_request {
    double value[NAMES];
    unsigned questions;     /* that all the options so far belong to */
    const char *settled_by; /* the last option that narrowed them */
};

static unsigned whole(const struct plan_request *request, enum name name)
{
    return (unsigned)request->value[name];
}

static bool read_value(const struct setting *setting, const char *text, double *value)
{
    char *end;
    *value = strtod(text, &end);
    bool number = end != text && strspn(text, "0123456789.eE+-") == (size_t)(end - text);
    if (setting->kind == SHARE && *end == '%') {
        *value /= 100;
        end++;
    }
    *value += 0; /* -0 would be printed as such */
    if (number && !*end && *value >= setting->least && *value <= setting->most &&
        (setting->kind != WHOLE || *value == floor(*value)))
        return true;
    if (setting->kind == SHARE)
        ctl_fail(CTL_USAGE, "--%s takes a share from %g to %g, such as 0.1 or 10%%, not \"%s\"",
                 setting->name, setting->least, setting->most, text);
    else
        ctl_fail(CTL_USAGE, "--%s takes a %snumber from %g to %g, not \"%s\"", setting->name,
                 setting->kind == WHOLE ? "whole " : "", setting->least, setting->most, text);
    return false;
}

static bool take_option(struct plan_request *request, enum name name, const char *text)
{
    const struct setting *setting = &settings[name];
    if (!(request->questions & setting->questions)) {
        ctl_fail(CTL_USAGE,
                 "--%s does not go with --%s: describe a link or a code, in one way; see "
                 "`hncctl plan --help`",
                 setting->name, request->settled_by);
        return false;
    }
    if (request->questions & ~setting->questions)
        request->settled_by = setting->name;
    request->questions &= setting->questions;
    request->value[name] = 1;
    return setting->kind == FLAG || read_value(setting, text, &request->value[name]);
}

static int shown(bool done)
{
    return done ? CTL_OK : ctl_fail(CTL_FAILED, "out of memory");
}

static bool check_rows(const struct plan_request *request, enum name parity)
{
    unsigned most = HNC_MAX_ROWS - 2 * whole(request, parity);
    if (whole(request, GENERATION) <= most)
        return true;
    ctl_fail(CTL_USAGE, "with --%s %u, --generation is at most %u", settings[parity].name,
             whole(request, parity), most);
    return false;
}

static int answer_link(const struct plan_request *request)
{
    struct link_question question = {
        .mtu = whole(request, MTU),
        .hops = whole(request, HOPS),
        .header = whole(request, IPV6) ? 48 : 28,
        .size = whole(request, SIZE),
        .generation = whole(request, GENERATION),
        .forged = whole(request, FORGED),
        .loss = request->value[LOSS],
        .damage = request->value[DAMAGE],
        .target = request->value[TARGET],
        .redundancy = request->value[REDUNDANCY],
    };
    if (!check_rows(request, FORGED))
        return CTL_USAGE;
    struct link_plan plan = link_choose(&question);
    int status = shown(plan_show_link(&question, &plan, whole(request, JSON)));
    if (status != CTL_OK || plan.loss <= question.target)
        return status;
    (void)fflush(stdout);
    return ctl_fail(CTL_FAILED, "no code meets the target, and this one loses least; try %s",
                    question.redundancy < 0 ? "a larger --generation, or a link with feedback"
                                            : "a higher --redundancy, or leave it out");
}

static int answer_code(const struct plan_request *request)
{
    struct code_shape shape =
        hnc_bounds_shape(whole(request, GENERATION), whole(request, DIMENSION_PARITY),
                         whole(request, SYMBOL_PARITY), link_payload(whole(request, SIZE)));
    if (!check_rows(request, DIMENSION_PARITY))
        return CTL_USAGE;
    if (!row_fits(shape.l, shape.n - shape.l))
        return ctl_fail(CTL_USAGE,
                        "a datagram of %u bytes and this code do not fit one row of %u bytes; "
                        "give a smaller --size or --symbol-parity",
                        whole(request, SIZE), ROW_BYTES);
    return shown(plan_show_bounds(&shape, whole(request, JSON)));
}

static bool is_prime_power(unsigned q)
{
    unsigned prime = 2;
    while (q % prime)
        prime++;
    while (q % prime == 0)
        q /= prime;
    return q == 1;
}

static int answer_letters(const struct plan_request *request)
{
    struct code_shape shape = {
        .q = request->value[FIELD],
        .n = whole(request, LENGTH),
        .l = whole(request, DIMENSION),
        .D = whole(request, SUBSPACE_DISTANCE),
        .d = whole(request, SYMBOL_DISTANCE),
        .symbol = 1,
    };
    if (!shape.n || !shape.l)
        return ctl_fail(CTL_USAGE, "give both --length and --dimension");
    if (!is_prime_power(whole(request, FIELD)))
        return ctl_fail(CTL_USAGE, "no field has %.0f elements; give a power of a prime", shape.q);
    if (!hnc_bounds_valid(&shape))
        return ctl_fail(CTL_USAGE, "there is no such code: D must be at most l, and l + D + d - 1 "
                                   "at most n");
    return shown(plan_show_bounds(&shape, whole(request, JSON)));
}

int plan_main(int argc, char **argv)
{
    struct option options[NAMES + 2] = {[NAMES] = {"help", no_argument, NULL, 'h'}};
    struct plan_request request = {.questions = LINK | CODE | LETTERS};
    for (int i = 0; i < NAMES; i++) {
        int argument = settings[i].kind == FLAG ? no_argument : required_argument;
        options[i] = (struct option){settings[i].name, argument, NULL, FIRST_OPTION + i};
        request.value[i] = settings[i].usual;
    }
    optind = 0;
    for (int option; (option = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (option == 'h') {
            (void)fputs(help, stdout);
            return CTL_OK;
        }
        if (option < FIRST_OPTION)
            return ctl_bad_option(option, argv, "hncctl plan");
        if (!take_option(&request, (enum name)(option - FIRST_OPTION), optarg))
            return CTL_USAGE;
    }
    if (optind < argc)
        return ctl_fail(CTL_USAGE, "plan takes only options, not \"%s\"; see `hncctl plan --help`",
                        argv[optind]);
    if (!request.settled_by)
        return ctl_fail(CTL_USAGE, "describe a link or a code, as in `hncctl plan --loss 10%%`; "
                                   "see `hncctl plan --help`");
    if (request.questions & CODE)
        return answer_code(&request);
    return request.questions & LINK ? answer_link(&request) : answer_letters(&request);
}
