/* cmocka, with what it needs before it, and a short way to start a test. */
#ifndef HNC_TESTS_TEST_H
#define HNC_TESTS_TEST_H

#include "tests/sim/support.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#ifdef HNC_FROZEN_TEXT_H
#include "tests/frozen_names.h"
#endif

#define TEST(name) static void name(void **state __attribute__((unused)))

/* An argument picks tests by name, with * and ? as wildcards. */
#define RUN_TESTS(tests, argc, argv)                                                               \
    (cmocka_set_test_filter((argc) > 1 ? (argv)[1] : "*"),                                         \
     cmocka_run_group_tests(tests, NULL, NULL))

#endif
