/* Turns off the parts of libFuzzer and ASan that cost a fuzzer of a whole node more than they give.
 */
#ifndef HNC_FUZZ_SOLO_TUNING_H
#define HNC_FUZZ_SOLO_TUNING_H

/* Puts libFuzzer's flags before those of the command line, which can still override them. */
void tuning_add_flags(int *argc, char ***argv);

#endif
