/* A step that changes one peer, path or flow of the running node. */
#ifndef HNC_FUZZ_SOLO_CHANGE_H
#define HNC_FUZZ_SOLO_CHANGE_H

void step_change(void);

#endif
