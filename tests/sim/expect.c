#include "tests/sim/expect.h"

#include <stdarg.h>

static struct sim *current;
char described[300];

uint64_t seed_offset(void)
{
    const char *text = getenv("SIM_SEED");
    return text ? strtoull(text, NULL, 10) : 0;
}

static void discard(void)
{
    if (current)
        sim_free(current);
    current = NULL;
}

static void give_up(const char *file, int line)
{
    if (current) {
        (void)printf("at %.6f s of \"%s\", seed %ju\n", (double)current->now / SECOND, described,
                     (uintmax_t)current->seed);
        sim_report(current, stdout);
    }
    discard();
    _fail(file, line);
}

void end(void)
{
    if (current && current->faults) {
        (void)printf("FAULT %s\n", current->fault);
        give_up(__FILE__, __LINE__);
    }
    discard();
}

struct sim *begin(const char *format, ...)
{
    va_list arguments;
    end();
    va_start(arguments, format);
    (void)vsnprintf(described, sizeof described, format, arguments);
    va_end(arguments);
    current = sim_new(1 + seed_offset(), described);
    current->verbose = getenv("SIM_VERBOSE") != NULL;
    return current;
}

void expect_range(const char *what, double value, double least, double greatest, const char *file,
                  int line)
{
    if (value >= least && value <= greatest)
        return;
    (void)printf("%s:%d: %s is %g, %s %g\n", file, line, what, value,
                 value > greatest ? "above" : "below", value > greatest ? greatest : least);
    give_up(file, line);
}

struct hnc_peer_stats peer_of(const char *node, const char *peer)
{
    return sim_peer_stats(sim_end(current, node, peer));
}

struct hnc_flow_stats flow_at(const char *node)
{
    return sim_flow_stats(sim_node(current, node)->members[0]);
}

struct sim_heard heard_at(const char *node, enum hnc_event event)
{
    return sim_node(current, node)->heard[event];
}
