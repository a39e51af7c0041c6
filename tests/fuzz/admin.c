/* Admin requests: whatever comes, each line gets one line of JSON, and no key is in it. */
#include <jansson.h>
#include <string.h>

#include "daemon/control/admin.h"
#include "tests/fuzz/daemon.h"

#define MAX_REQUESTS 8

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    static const char *const seeds[] = {
        "status\npeers\nflows\n",
        "metrics\r\nreload",
        "log-level\nlog-level warning\ntrace f\n",
        "route f\nspeed peer/a 2\ndiagnosis 1\ndiagnosis 2 stop\n",
        "set peer a rate_mbit 20\nset peer a mtu 300\nset peer a redundancy auto\n",
        "set flow f generation 8\nset flow f symbol_parity 16\nset memory_mib 64\n",
        "{\"command\":\"set\",\"args\":[\"flow\",\"f\",\"ordered\",true]}\n",
        "{\"command\":\"set\",\"args\":[\"peer\",\"b\\\"\\n\",\"redundancy\",0.25]}\n",
    };

    (void)argc;
    (void)argv;
    fuzz_start_daemon();
    for (size_t i = 0; i < sizeof seeds / sizeof *seeds; i++)
        fuzz_seed(seeds[i], strlen(seeds[i]));
    return 0;
}

static void check_answer(const struct text *answer)
{
    json_t *json = json_loadb(answer->data, answer->length, JSON_REJECT_DUPLICATES, NULL);
    const json_t *ok = json_object_get(json, "ok");

    FUZZ_CHECK(strchr(answer->data, '\n') == answer->data + answer->length - 1);
    FUZZ_CHECK(json_is_boolean(ok));
    FUZZ_CHECK(json_is_string(json_object_get(json, "error")) == json_is_false(ok));
    FUZZ_CHECK(json_is_false(ok) || !strstr(answer->data, &FUZZ_KEY[1]));
    json_decref(json);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    for (unsigned i = 0; size && i < MAX_REQUESTS; i++) {
        struct text answer = {0};
        struct exchange exchange = fuzz_exchange(data, size, &answer);

        log_set_level(LOG_EMERG);
        size_t used = admin_answer(&fuzz_control, &exchange);
        FUZZ_CHECK(used > 0 && used <= exchange.length);
        check_answer(&answer);
        text_free(&answer);
        data += used;
        size -= used;
    }
    return 0;
}
