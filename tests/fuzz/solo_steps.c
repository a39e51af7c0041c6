#include "tests/fuzz/solo_steps.h"

#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/solo_script.h"
#include "tests/fuzz/solo_tuning.h"
#include "util/random.h"

#include <string.h>

#define MOST_STEPS 32U
/* Limits on `solo.work`, past which the rest of an input is ignored.
 */
#define USUAL_WORK 80U
#define DEEP_WORK 500U
#define START_ROUND_TRIPS 6U
#define STEP_ROUND_TRIPS 3U
#define SEEDS 128U

static struct fuzz_input input;
static const struct scenario *running;
static unsigned most_work;
static struct sealed_row last_row;

void steps_init(int *argc, char ***argv)
{
    uint64_t random = 1;
    uint8_t bytes[8 + SEEDS / 2];
    tuning_add_flags(argc, argv);
    cast_init();
    for (size_t i = 0; i < SEEDS; i++) {
        for (size_t j = 0; j < sizeof bytes; j++)
            bytes[j] = (uint8_t)random_next(&random);
        fuzz_seed(bytes, 8 + i / 2);
    }
}

void steps_seed(const uint8_t *data, size_t size)
{
    fuzz_seed(data, size);
}

unsigned take(unsigned bytes)
{
    return fuzz_number(&input, bytes);
}

unsigned take_party(void)
{
    unsigned choice = take(1);
    return choice % (choice < 0xe0 ? USUAL_PARTIES : PARTIES);
}

unsigned take_flow(void)
{
    unsigned choice = take(1);
    if (choice < 0xa0)
        return choice % USUAL_FLOWS;
    return choice < 0xf0 ? LISTED_FLOWS + choice % (FLOWS - LISTED_FLOWS) : choice % LISTED_FLOWS;
}

unsigned take_neighbour(unsigned flow)
{
    const struct cast_flow *role = &cast.flows[flow];
    unsigned choice = take(1);
    if (choice >= 0x80)
        return choice % USUAL_PARTIES;
    unsigned first = (unsigned)__builtin_ctz(role->from ? role->from : role->to);
    return cast.parties[first].has_public_key ? PARTY_R : first;
}

size_t take_patch(uint8_t *bytes, size_t length, size_t room)
{
    unsigned how = take(1);
    for (unsigned i = 0; length && i < how % 4; i++) {
        size_t at = take(1) % length;
        bytes[at] ^= (uint8_t)take(1);
    }
    if (how < 0xc0)
        return length;
    size_t changed = take(1) % (room + 1);
    if (changed > length)
        memset(bytes + length, (int)how, changed - length);
    return changed;
}

void take_change(struct plan *plan)
{
    unsigned choice = take(1);
    unsigned bit = BIT(choice % 8);
    if (choice < 0x30)
        plan->peers[take_party()] ^= PEER_LISTED;
    else if (choice < 0x60)
        plan->peers[take_party()] ^= bit;
    else if (choice < 0xa0)
        plan->paths[choice & 8 ? PARTY_B : take_party()] ^= bit;
    else if (choice < 0xe0)
        plan->flows[take_flow() % LISTED_FLOWS] ^= choice & 8 ? FLOW_LISTED : bit;
    else
        plan->node ^= BIT(choice % 3);
}

bool steps_pass(unsigned ms)
{
    solo.now += ms * MS;
    script_play(STEP_ROUND_TRIPS);
    if (running->watch)
        running->watch();
    return solo.work < most_work;
}

void step_wait(void)
{
    static const unsigned pauses_ms[] = {1,   10,  20,  50,   50,   100,  100,   200,
                                         300, 500, 900, 1500, 2500, 7000, 25000, 130000};
    static const unsigned counts[] = {1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 4, 6, 10, 40};
    unsigned choice = take(1);
    for (unsigned left = counts[choice % 16]; left && steps_pass(pauses_ms[choice >> 4]);)
        left--;
}

void step_send(void)
{
    static const uint8_t data[3000];
    static const size_t sizes[] = {0, 5, 40, 41, 100, 300, 1200, sizeof data};
    size_t handle = solo.flow_handles[take_flow() % LISTED_FLOWS];
    unsigned choice = take(1);
    for (unsigned i = 0; handle != HNC_NONE && i <= choice / 8 % 4; i++)
        hnc_node_send(solo.node, handle, choice >> 5, data, sizes[choice % 8], solo.now);
    solo.due = solo.now;
}

void step_deliver(void)
{
    static const size_t sizes[] = {0, 5, 100, MOST_RECORD_BYTES};
    uint8_t data[MOST_RECORD_BYTES];
    unsigned flow = take_flow();
    struct link *link = &parties[take_neighbour(flow)].link;
    unsigned choice = take(1);
    struct record record = {.ordered = choice & 4, .data = data, .length = sizes[choice % 4]};
    record.channel = solo_expect(flow, data, record.length);
    party_seal(flow, cast_inward(flow) ^ (choice >= 0xe0), &record, &last_row);
    if ((choice & 0x18) != 0x18) /* or else it is lost, until it is replayed */
        link_send(link, FRAME_ROW, last_row.bytes, last_row.length);
}

void step_replay(void)
{
    struct sealed_row row = last_row;
    struct link *link = &parties[take_party()].link;
    link_send(link, FRAME_ROW, row.bytes, take_patch(row.bytes, row.length, sizeof row.bytes));
}

void step_manner(void)
{
    struct manner *manner = &parties[take_party()].manner;
    const struct {
        uint8_t *field;
        unsigned values;
    } fields[] = {
        {&manner->losses, 256}, {&manner->refusal, 7}, {&manner->reach, 8},   {&manner->report, 4},
        {&manner->beyond, 18},  {&manner->forks, 20},  {&manner->flags, 256}, {&manner->trouble, 8},
        {&manner->load, 256},   {&manner->mute, 256},
    };
    unsigned choice = take(1);
    if (choice >= 0xd0)
        manner->losses = manner->losses ? 0 : UINT8_MAX;
    else
        *fields[choice % HNC_COUNT(fields)].field =
            (uint8_t)(take(1) % fields[choice % HNC_COUNT(fields)].values);
}

void step_reload(void)
{
    struct plan plan = solo.plan;
    for (unsigned count = take(1) % 4; count; count--)
        take_change(&plan);
    solo_reload(&plan);
}

void step_restart(void)
{
    unsigned choice = take(1);
    if (choice >= 0xc0) {
        solo_restart();
        script_play(START_ROUND_TRIPS);
        return;
    }
    unsigned party = take_party();
    unsigned path =
        choice & 2 ? 1 + choice / 8 % 2 + (cast.parties[party].has_low_paths ? 0 : 128) : 0;
    party_restart(party, (uint16_t)(choice & 4 ? take(1) : ALL_FEATURES), (uint8_t)path);
    if (choice & 1)
        link_send_hello(&parties[party].link);
}

void steps_begin(const uint8_t *data, size_t size)
{
    input = (struct fuzz_input){data, size};
    most_work = take(1) < DEEP_INPUT ? USUAL_WORK : DEEP_WORK;
    last_row.length = 0;
    parties_open();
}

void steps_start(const struct scenario *scenario, const struct plan *plan)
{
    running = scenario;
    solo_open(plan);
    script_play(START_ROUND_TRIPS);
    solo.work = 0;
}

void steps_finish(void)
{
    for (unsigned i = 0; i < MOST_STEPS && input.left && solo.work < most_work; i++) {
        unsigned choice = take(1);
        running->steps[choice % 0x80 % running->step_count]();
        /* Otherwise the next step comes in the same batch, before the node has run. */
        if (choice < 0xe0)
            steps_pass(0);
    }
    solo_check_stats();
    solo.now += 500 * MS;
    solo_run();
    solo_close();
    parties_close();
}
