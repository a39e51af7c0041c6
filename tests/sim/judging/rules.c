#include "tests/sim/judging/rules.h"

const struct rule rules[RULE_COUNT] = {
    {"1", "what fits, arrives", judge_stream, false},
    {"2", "a full link is used, and stays quick", judge_bulk, false},
    {"3", "a call passes", judge_calls, false},
    {"4", "rivals share", judge_rivals, false},
    {"5", "a further path never hurts", judge_bond, true},
    {"6", "hncd's own messages fit the link", judge_messages, false},
};
