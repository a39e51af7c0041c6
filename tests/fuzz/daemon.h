/*
 * A daemon inside a fuzzer, with an entry and a relay. No peer has an address, so it sends
 * nothing.
 */
#ifndef HNC_TESTS_FUZZ_DAEMON_H
#define HNC_TESTS_FUZZ_DAEMON_H

#include <arpa/inet.h>
#include <fcntl.h>
#include <unistd.h>

#include "daemon/base/log.h"
#include "daemon/control/admin.h"
#include "daemon/control/control.h"
#include "daemon/io/server.h"
#include "tests/fuzz/fuzz.h"

#define FUZZ_KEY "AQIDBAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eHyA="

static struct daemon_control fuzz_control;
static char fuzz_folder[] = "/tmp/hncd-fuzz-XXXXXX";

static inline const char *fuzz_path(const char *name)
{
    static char path[64];
    (void)snprintf(path, sizeof path, "%s/%s", fuzz_folder, name);
    return path;
}

static inline FILE *fuzz_create(const char *name)
{
    FILE *file = fdopen(open(fuzz_path(name), O_WRONLY | O_CREAT, 0600), "w");
    FUZZ_CHECK(file);
    return file;
}

static inline void fuzz_write_key(const char *name, char first)
{
    FILE *file = fuzz_create(name);
    FUZZ_CHECK(fprintf(file, "%c%s\n", first, &FUZZ_KEY[1]) > 0 && fclose(file) == 0);
}

static inline unsigned fuzz_free_port(void)
{
    struct sockaddr_in name = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof name;
    int fd = socket(AF_INET, SOCK_DGRAM, 0);

    FUZZ_CHECK(fd >= 0 && bind(fd, (struct sockaddr *)&name, size) == 0 &&
               getsockname(fd, (struct sockaddr *)&name, &size) == 0);
    close(fd);
    return ntohs(name.sin_port);
}

static inline void fuzz_remove_daemon(void)
{
    static const char *const names[] = {"a.key", "b.key", "f.key", "hncd.conf", "hncd.sock"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        unlink(fuzz_path(names[i]));
    rmdir(fuzz_folder);
}

static inline void fuzz_start_daemon(void)
{
    static struct conf_report report;
    struct failure failure;

    FUZZ_CHECK(mkdtemp(fuzz_folder) && atexit(fuzz_remove_daemon) == 0);
    fuzz_write_key("a.key", 'A');
    fuzz_write_key("b.key", 'B');
    fuzz_write_key("f.key", 'C');
    FILE *file = fuzz_create("hncd.conf");
    unsigned port = fuzz_free_port();
    (void)fprintf(file,
                  "node = \"n\"; listen = \"127.0.0.1:%u\"; log_level = \"error\";\n"
                  "admin = { socket = \"hncd.sock\"; };\n"
                  "peers = ( { name = \"a\"; key_file = \"a.key\"; },\n"
                  "          { name = \"b\\\"\\n\"; key_file = \"b.key\"; } );\n"
                  "flows = ( { name = \"f\"; listen = \"127.0.0.2:%u\"; to = [ \"a\" ];\n"
                  "            key_file = \"f.key\"; },\n"
                  "          { name = \"r\"; from = [ \"a\" ]; to = [ \"b\\\"\\n\" ]; } );\n",
                  port, port);
    FUZZ_CHECK(fclose(file) == 0);
    struct conf *conf = conf_load(fuzz_path("hncd.conf"), &report);
    if (!conf)
        (void)fprintf(stderr, "%s\n", report.errors.text[0]);
    FUZZ_CHECK(conf && control_init(&fuzz_control, uv_default_loop(), admin_answer, &failure) &&
               control_apply(&fuzz_control, conf, &failure));
}

/* What the server would show a protocol of a client that has sent this much and then stopped. */
static inline struct exchange fuzz_exchange(const uint8_t *data, size_t size, struct text *answer)
{
    bool full = size >= SERVER_REQUEST_BYTES;
    return (struct exchange){.input = (const char *)data,
                             .length = full ? SERVER_REQUEST_BYTES : size,
                             .ended = !full,
                             .full = full,
                             .answer = answer};
}

#endif
