/* HTTP requests: the answer is well formed, and only a request for /metrics gets the metrics. */
#include <jansson.h>
#include <string.h>

#include "daemon/control/http.h"
#include "tests/fuzz/daemon.h"

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    static const char *const seeds[] = {
        "GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n",
        "HEAD /metrics?name=x HTTP/1.0\n\n",
        "GET / HTTP/1.1\r\n\r\n",
        "GET /page.json?peer=b%22%0A&find=f HTTP/1.1\r\n\r\n",
        "POST / HTTP/1.1\r\nContent-Length: 1\r\n\r\nx",
    };

    (void)argc;
    (void)argv;
    fuzz_start_daemon();
    for (size_t i = 0; i < sizeof seeds / sizeof *seeds; i++)
        fuzz_seed(seeds[i], strlen(seeds[i]));
    return 0;
}

static bool starts(const void *data, size_t size, const char *prefix)
{
    return size >= strlen(prefix) && memcmp(data, prefix, strlen(prefix)) == 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct text answer = {0};
    struct exchange exchange = fuzz_exchange(data, size, &answer);

    if (!http_answer(&fuzz_control.http, &exchange)) {
        FUZZ_CHECK(!exchange.full && !answer.length);
        return 0;
    }
    const char *length = strstr(answer.data, "Content-Length: ");
    const char *blank = strstr(answer.data, "\r\n\r\n");
    FUZZ_CHECK(exchange.hang_up && length && blank);
    size_t promised = strtoul(strchr(length, ' '), NULL, 10);
    FUZZ_CHECK(strlen(blank + 4) == (starts(data, size, "HEAD ") ? 0 : promised));
    if (starts(answer.data, answer.length, "HTTP/1.1 200 "))
        FUZZ_CHECK(starts(data, size, "GET /") || starts(data, size, "HEAD /"));
    else
        FUZZ_CHECK(starts(answer.data, answer.length, "HTTP/1.1 4"));
    FUZZ_CHECK(!strstr(blank, "hncd_") || starts(data, size, "GET /metrics"));
    if (starts(data, size, "GET /page.json?") && starts(answer.data, answer.length, "HTTP/1.1 2")) {
        json_t *page = json_loads(blank + 4, JSON_REJECT_DUPLICATES, NULL);
        FUZZ_CHECK(page);
        json_decref(page);
    }
    text_free(&answer);
    return 0;
}
