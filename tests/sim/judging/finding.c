#include "tests/sim/judging/finding.h"

#include "tests/sim/support.h"

#include <math.h>
#include <stdarg.h>

void finding_add(struct finding *finding, struct check check)
{
    if (finding->count == MAX_CHECKS)
        sim_die("too many checks");
    finding->checks[finding->count++] = check;
}

void finding_at_most(struct finding *finding, const char *name, double value, double bound)
{
    finding_add(finding, (struct check){name, value, bound, true, 0});
}

void finding_at_least(struct finding *finding, const char *name, double value, double bound)
{
    finding_add(finding, (struct check){name, value, bound, false, 0});
}

void finding_note(struct finding *finding, const char *format, ...)
{
    char text[sizeof finding->note];
    size_t used = strlen(finding->note);
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (snprintf(finding->note + used, sizeof text - used, "%s%s", used ? "; " : "", text) < 0)
        finding->note[used] = 0;
}

double check_value(const struct check *check)
{
    if (isnan(check->value))
        return check->at_most ? INFINITY : 0;
    return check->value;
}

bool check_holds(const struct check *check)
{
    return check->at_most ? check->value <= check->bound : check->value >= check->bound;
}

bool finding_holds(const struct finding *finding)
{
    for (size_t i = 0; i < finding->count; i++)
        if (!check_holds(&finding->checks[i]))
            return false;
    return !*finding->fault;
}

bool finding_is_below_floor(const struct finding *finding)
{
    for (size_t i = 0; i < finding->count; i++) {
        struct check check = finding->checks[i];
        check.bound = check.floor;
        if (check.floor > 0 && !check_holds(&check))
            return true;
    }
    return false;
}

double finding_miss(const struct finding *finding)
{
    double worst = *finding->fault ? INFINITY : 0;
    for (size_t i = 0; i < finding->count; i++) {
        const struct check *check = &finding->checks[i];
        double miss = check->at_most ? check->value / check->bound : check->bound / check->value;
        if (isnan(miss))
            miss = check_holds(check) ? 0 : INFINITY;
        worst = fmax(worst, miss);
    }
    return worst;
}

void finding_print(const struct finding *finding)
{
    for (size_t i = 0; i < finding->count; i++) {
        const struct check *check = &finding->checks[i];
        (void)printf("%s%s %.3g", i ? ", " : "", check->name, check->value);
        if (!check_holds(check))
            (void)printf(" MISSES %s %.3g", check->at_most ? "<=" : ">=", check->bound);
    }
    (void)printf(" (%s)%s%s\n", finding->note, *finding->fault ? " FAULT " : "", finding->fault);
}
