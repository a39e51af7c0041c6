#include "daemon/ctl/plan_show.h"

#include <jansson.h>
#include <stdio.h>

static bool print_json(json_t *answer)
{
    if (!answer)
        return false;
    json_dumpf(answer, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
    putchar('\n');
    json_decref(answer);
    return true;
}

static json_t *link_json(const struct link_question *question, const struct link_plan *plan)
{
    json_t *code = json_pack("{si si si si}", "generation", question->generation,
                             "dimension_parity", plan->dimension_parity, "symbol_parity",
                             plan->symbol_parity, "dimension_reserve", question->forged);
    json_t *peer = json_pack("{si sf sb}", "mtu", question->mtu, "redundancy", plan->redundancy,
                             "checksum", plan->checksum);
    return json_pack("{sb so so si si si sf sf sf sf}", "met", plan->loss <= question->target,
                     "code", code, "peer", peer, "repair_rows", plan->repair_rows, "pieces",
                     plan->pieces, "segments", plan->segments, "overhead", plan->wire - 1,
                     "row_loss", plan->row_loss, "loss", plan->loss, "bare_loss",
                     link_bare_loss(question));
}

bool plan_show_link(const struct link_question *question, const struct link_plan *plan, bool json)
{
    if (json)
        return print_json(link_json(question, plan));
    printf("# In the flow, at the entry (and at the exit, for replies):\n"
           "code = { generation = %u; dimension_parity = %u; symbol_parity = %u; "
           "dimension_reserve = %u; };\n",
           question->generation, plan->dimension_parity, plan->symbol_parity, question->forged);
    printf("# In the peer, on both sides of each link. With feedback, leave redundancy out.\n"
           "mtu = %u; redundancy = %.3f;%s\n\n",
           question->mtu, plan->redundancy, plan->checksum ? "" : " checksum = false;");
    printf("# predicted loss   %.3g%% with no feedback (target %.3g%%, without hncd %.3g%%)\n",
           100 * plan->loss, 100 * question->target, 100 * link_bare_loss(question));
    printf("# overhead         %.1f%% on %u-byte datagrams\n", 100 * (plan->wire - 1),
           question->size);
    printf("# repair rows      %u a generation, on links that lose %.3g%% of rows\n",
           plan->repair_rows, 100 * plan->row_loss);
    if (plan->pieces > 1)
        printf("# pieces           %u a datagram, which is too large for a row\n", plan->pieces);
    if (plan->segments > 1)
        printf("# segments         %u a row\n", plan->segments);
    return true;
}

/* A line of the table of bounds. */
struct entry {
    const char *field, *label;
    struct code_shape shape;
    double (*size)(const struct code_shape *);
};

static json_t *entry_json(const struct entry *entry)
{
    const struct code_shape *shape = &entry->shape;
    if (!hnc_bounds_valid(shape))
        return json_null();
    double size = entry->size(shape);
    return json_pack("{si si sf sf}", "D", shape->D, "d", shape->d, "log_size", size, "rate",
                     bounds_rate(shape, size));
}

static json_t *bounds_json(const struct code_shape *shape, const struct entry *entries)
{
    json_t *answer = json_pack("{sI si si si sf sf}", "q", (json_int_t)shape->q, "n", shape->n, "l",
                               shape->l, "symbol", shape->symbol, "d_opt", hnc_bounds_d_opt(shape),
                               "exchange_rate", hnc_bounds_exchange_rate(shape));
    for (; entries->field; entries++) {
        if (json_object_set_new(answer, entries->field, entry_json(entries)) != 0) {
            json_decref(answer);
            return NULL;
        }
    }
    return answer;
}

static void print_entry(const struct entry *entry)
{
    const struct code_shape *shape = &entry->shape;
    printf("%-22s %5u %5u ", entry->label, shape->D, shape->d);
    if (hnc_bounds_valid(shape))
        printf("%14.4f %9.6f\n", entry->size(shape), bounds_rate(shape, entry->size(shape)));
    else
        printf("%14s %9s\n", "none exists", "-");
}

bool plan_show_bounds(const struct code_shape *shape, bool json)
{
    const struct entry entries[] = {
        {"code", "this code", *shape, hnc_bounds_size},
        {"singleton", "Singleton bound", *shape, hnc_bounds_singleton},
        {"sphere_packing", "sphere-packing bound", *shape, hnc_bounds_sphere_packing},
        {"plain", "plain subspace code", hnc_bounds_plain(shape), hnc_bounds_size},
        {"best_split", "best split of D and d", hnc_bounds_best_split(shape), hnc_bounds_size},
        {0},
    };
    if (json)
        return print_json(bounds_json(shape, entries));

    double exchange = hnc_bounds_exchange_rate(shape);
    printf("n = %u, l = %u, q = %.0f. Corrects dimension errors: %u; symbol erasures: %u.\n\n",
           shape->n, shape->l, shape->q, shape->D - 1, shape->d - 1);
    printf("%-22s %5s %5s %14s %9s\n", "", "D", "d", "log_q size", "rate");
    for (const struct entry *entry = entries; entry->field; entry++)
        print_entry(entry);
    printf("\nd_opt           %.1f by the formula, where d can be 1 to %u\n",
           hnc_bounds_d_opt(shape), shape->D + shape->d - 1);
    printf("exchange rate   %.2f: a dimension costs as much as %.2f erased symbols", exchange,
           exchange / shape->symbol);
    if (shape->symbol > 1)
        printf(" of %u bytes", shape->symbol);
    putchar('\n');
    return true;
}
