/* `hncctl plan`: a code for a link, or the bounds of a code. It needs no daemon. */
#ifndef HNCCTL_PLAN_H
#define HNCCTL_PLAN_H

/* argv[0] is "plan". Returns the exit status: 0, 1 if no code meets the target, 2 for bad usage. */
int plan_main(int argc, char **argv);

#endif
