#include "tests/sim/knobs.h"

#include "tests/sim/support.h"

static const struct knob {
    const char *name;
    size_t offset;
    double initial, least, greatest;
    const char *meaning;
} table[] = {
#define KNOB_ROW(name, ...) {#name, offsetof(struct knobs, name), __VA_ARGS__},
    KNOBS(KNOB_ROW)};

static void turn(struct knobs *knobs, const struct knob *knob, double value)
{
    memcpy((char *)knobs + knob->offset, &value, sizeof value);
}

struct knobs knobs_default(void)
{
    struct knobs knobs;
    for (size_t i = 0; i < HNC_COUNT(table); i++)
        turn(&knobs, &table[i], table[i].initial);
    return knobs;
}

static const struct knob *find(const char *name, size_t length)
{
    for (size_t i = 0; i < HNC_COUNT(table); i++)
        if (strlen(table[i].name) == length && strncmp(table[i].name, name, length) == 0)
            return &table[i];
    sim_die("there is no setting \"%.*s\"", (int)length, name);
}

void knobs_set(struct knobs *knobs, const char *text)
{
    for (text += strspn(text, " "); *text; text += strspn(text, " ")) {
        const struct knob *knob = find(text, strcspn(text, "= "));
        const char *number = text + strlen(knob->name) + 1;
        char *end = NULL;
        double value = number[-1] == '=' ? strtod(number, &end) : 0;
        if (!end || end == number || (*end && *end != ' ') ||
            !(value >= knob->least && value <= knob->greatest))
            sim_die("%s takes a number from %g to %g", knob->name, knob->least, knob->greatest);
        turn(knobs, knob, value);
        text = end;
    }
}

void knobs_describe(FILE *to, const char *group)
{
    for (size_t i = 0; i < HNC_COUNT(table); i++)
        if (strncmp(table[i].meaning, group, strlen(group)) == 0)
            (void)fprintf(to, "  %-11s %5g  %s\n", table[i].name, table[i].initial,
                          table[i].meaning);
}
