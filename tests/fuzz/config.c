/*
 * Config text. The input is the main file, then after a byte 1 the file "part", then after
 * another the words of a `set`. No real file is opened.
 */
#include "daemon/config/config.h"
#include "daemon/config/file.h"
#include "tests/fuzz/fuzz.h"

#include <errno.h>
#include <string.h>

#define KEY "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="
#define PUBLIC(start) start "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
#define MAX_OPENS 200 /* files that include each other are bounded, but slow */

static struct fuzz_input sections[3];
static unsigned opens;
static struct conf_report report;

int conf_file_read(const char *path, size_t limit, struct conf_text *text, mode_t *mode)
{
    struct fuzz_input file = {(const uint8_t *)KEY, strlen(KEY)};

    *text = (struct conf_text){0};
    if (strcmp(path, "main") == 0 || strcmp(path, "part") == 0)
        file = sections[*path == 'p'];
    else if (*path != 'k')
        return ENOENT;
    if (file.left > limit || ++opens > MAX_OPENS)
        return EFBIG;
    *mode = path[1] == 'w' ? 0644 : 0600;
    *text = (struct conf_text){calloc(file.left + 1, 1), file.left};
    memcpy(text->bytes, file.data, file.left);
    return 0;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    static const char seed[] =
        "node = \"a\"; listen = [\"[::]:1\", \"0.0.0.0:1\"]; memory_mib = 0x10; # c\n"
        "admin = { socket = \"s\"; group = \"g\" }; metrics = { listen = \"localhost:2\" };\n"
        "socket_buffer_kib = 64L; log_level = \"info\"; /* c */\n"
        "peers = ({ name = \"b\"; key_file = \"k\"; accept_key_file = \"k\"; address = \"h:1\";\n"
        "  bind = \"fe80::1%1\"; interface = \"e\"; mtu = 128; rate_mbit = 1.5; feedback = true;\n"
        "  redundancy = \"auto\"; checksum = false; verify = \"header\"; },\n@include "
        "\"part\"\n);\n"
        "flows = ({ name = \"v\"; listen = \"127.0.0.1:3\"; key_file = \"k\"; spread = true;\n"
        "  to = (\"b\", { peer = \"c\"; share = .5 }); latency_ms = 9; ordered = true;\n"
        "  idle_timeout_s = 1; max_sockets = 1; code = { generation = 9; dimension_parity = 1;\n"
        "  symbol_parity = 0; dimension_reserve = 1 } },\n"
        "{ name = \"w\"; from = \"b\"; tun = \"t\"; tun_address = [\"::1/64\"]; tun_mtu = 1280;\n"
        "  key_file = \"k\"; one_way = true }, { name = \"x\"; from = \"b\"; to = \"c\" },\n"
        "{ name = \"y\"; from = \"b\"; deliver = \"h:1\"; key_file = \"k\" });\n"
        "\1{ name = \"c\"; key_file = \"k\" },\1flow v generation 8";
    static const char hub[] =
        "node = \"a\"; private_key_file = \"k\"; relay = true; fwmark = 7400;\n"
        "tunnel = { device = \"t\"; address = [\"10.0.0.1/24\", \"fd00::1/64\"];\n"
        "  mtu = 1280; latency_ms = 50; code = { generation = 8 } };\n"
        "peers = ({ name = \"b\"; public_key = \"" PUBLIC(
            "CQ") "\"; address = \"h:1\";\n"
                  "  allowed_ips = [\"10.0.0.2\", \"0.0.0.0/0\", \"fd01::/32\"]; keepalive_s = 2; "
                  "},\n"
                  "{ name = \"c\"; public_key = \"" PUBLIC(
                      "Cg") "\"; allowed_ips = \"10.1.0.0/16\";\n"
                            "  paths = ({ address = \"h:2\"; dscp = 1; port_hop_s = 5 }, { via = "
                            "\"e\"; mtu = 320 },\n"
                            "  { via = [\"b\", \"r\"]; backup = true }) },\n"
                            "{ name = \"d\"; public_key = \"" PUBLIC(
                                "Cw") "\"; via = [\"b\"] },\n"
                                      "{ name = \"e\"; key_file = \"k\" });\n"
                                      "flows = ({ name = \"v\"; listen = \"127.0.0.1:3\"; to = "
                                      "\"d\" },\n"
                                      "{ name = \"w\"; from = \"c\"; deliver = \"h:1\" });\n"
                                      "\1\1flow tunnel/b latency_ms 50";
    static const char small[] = "node=\"a\";peers={name=\"b\";key_file=\"k\"}\1\1peer b mtu 999";
    static const char wide[] = "\xff\xfen\0o\0d\0e\0=\0\"\0a\0\"\0\1\1log_level debug";
    (void)argc, (void)argv;
    fuzz_seed(seed, sizeof seed - 1);
    fuzz_seed(hub, sizeof hub - 1);
    fuzz_seed(small, sizeof small - 1);
    fuzz_seed(wide, sizeof wide - 1);
    return 0;
}

static void check_messages(const struct conf_messages *messages)
{
    for (size_t i = 0; i < messages->count; i++) {
        FUZZ_CHECK(conf_text_is_utf8(messages->text[i]) && !strstr(messages->text[i], KEY));
        for (const char *at = messages->text[i]; *at; at++)
            FUZZ_CHECK((uint8_t)*at >= ' ');
    }
}

static uint8_t *transmit(void *context, size_t peer, const struct hnc_path *path, size_t length)
{
    (void)context, (void)peer, (void)path, (void)length;
    abort();
}

static void deliver(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                    size_t length)
{
    (void)context, (void)flow, (void)channel, (void)data, (void)length;
    abort();
}

/* What passes --check must start: the node may refuse nothing that the reader accepts. */
static void check_result(const struct conf *conf)
{
    static const struct hnc_node_io io = {
        .size = sizeof io, .transmit = transmit, .deliver = deliver};

    FUZZ_CHECK(!conf == (report.errors.count > 0));
    check_messages(&report.errors);
    check_messages(&report.warnings);
    if (!conf)
        return;
    hnc_node *node = hnc_node_new(&io, (const uint8_t *)KEY);
    FUZZ_CHECK(node && hnc_node_configure(node, &conf->view, 0) == HNC_OK);
    hnc_node_free(node);
}

static void try_set(const struct conf *conf)
{
    char *line = strndup((const char *)sections[2].data, sections[2].left), *rest = line;
    const char *words[5];
    size_t count = 0;

    while (rest && count < 5)
        words[count++] = strsep(&rest, " ");
    struct conf *changed = conf_set(conf, words, count, &report);
    check_result(changed);
    conf_free(changed);
    free(line);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < 3; i++) {
        const uint8_t *end = memchr(data, 1, size);
        sections[i] = (struct fuzz_input){data, end ? (size_t)(end - data) : size};
        data += sections[i].left + (end != NULL);
        size -= sections[i].left + (end != NULL);
    }
    opens = 0;
    struct conf *conf = conf_load("main", &report);
    check_result(conf);
    if (conf)
        try_set(conf);
    conf_free(conf);
    return 0;
}
