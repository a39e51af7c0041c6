/* Configs and keys as people save them, where they are looked for, and the limits on their size. */
#include "tests/unit/config_folder.h"

#include "daemon/config/key.h"

#include <syslog.h>
#include <uchar.h>

#define ONE_PEER "node = \"a\";\npeers = ({ name = \"b\"; key_file = \"k\"; });\n"
#define KEY_IN(file) "node = \"a\";\npeers = ({ name = \"b\"; key_file = \"" file "\"; });\n"

static void put_utf16(const char *path, const char16_t *text, bool big)
{
    uint8_t bytes[512];
    size_t length = 0;
    for (; *text; text++, length += 2) {
        bytes[length + big] = (uint8_t)*text;
        bytes[length + !big] = (uint8_t)(*text >> 8);
    }
    put_bytes(path, bytes, length);
}

static void assert_like_clean(struct conf *conf, const char *node)
{
    assert_string_equal(accepted(conf)->node, node);
    assert_int_equal(conf->memory_mib, 100);
    conf_free(conf);
}

static void spellings_read_like_the_clean_file(void **state)
{
    (void)state;
    static const char *const texts[] = {
        "\xef\xbb\xbfnode = \"é\"; memory_mib = 100;\n",
        "node = \"é\"; # one\r\nmemory_mib = 100;\r\n",
        "node = \"é\"; # one\rmemory_mib = 100;\r",
        "# caf\xe9 \"\nnode = \"é\"; /* \xff\n */ memory_mib = 100;",
        "node = \"é\"; memory_mib = 100; # no final newline",
        "node = \"\\xc3\\xa9\"; memory_mib = 100.0// no semicolon",
        "node\xc2\xa0: \"é\", memory_mib = 1e2",
        "node = \"é\"; memory_mib = 0100;",
        "node = \"é\"; memory_mib = +100L;",
        "node = \"é\"; memory_mib = 0x64; peers = []; flows = ();",
    };
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        assert_like_clean(load(texts[i]), "é");

    const char16_t *wide = u"\ufeffnode = \"é😀\";\r\nmemory_mib = 100;\r\n";
    for (unsigned form = 0; form < 4; form++) {
        put_utf16("c", wide + form / 2, form % 2);
        assert_like_clean(conf_load("c", &report), "é😀");
    }
}

static void what_is_not_text_is_refused(void **state)
{
    (void)state;
    static const char zero[] = "node = \"a\";\n\0memory_mib = 1;";
    put_bytes("c", zero, sizeof zero - 1);
    assert_refused(conf_load("c", &report), "c:2: ", "zero byte");
    put_bytes("c", "\xff\xfen\0o", 5);
    assert_refused(conf_load("c", &report), "c:1: ", "damaged UTF-16");
    assert_refused(conf_load("absent", &report), "cannot read absent", "No such file");
    assert_refused(conf_load(".", &report), "cannot read .", "regular file");
    assert_int_equal(mkfifo("pipe", 0600), 0);
    assert_refused(conf_load("pipe", &report), "cannot read pipe", "a pipe");
    assert_refused(conf_load("k", &report), "k:1: ", "this is a key file");
}

static void assert_link_key(struct conf *conf, unsigned first)
{
    assert_key(accepted(conf)->peers[0].link.key, first);
    conf_free(conf);
}

static void keys_as_people_save_them(void **state)
{
    (void)state;
    static const char *const good[] = {LINK_KEY, "  " LINK_KEY " \t\n\n", "\n" LINK_KEY "\r\n",
                                       "\xef\xbb\xbf" LINK_KEY "\xc2\xa0"};
    for (size_t i = 0; i < sizeof good / sizeof *good; i++) {
        put("x", good[i]);
        assert_link_key(load(KEY_IN("x")), 0);
    }
    put_utf16("x", u"\ufeff" LINK_KEY "\r\n", false);
    assert_link_key(load(KEY_IN("x")), 0);

    static const char *const bad[][2] = {
        {" \n", "empty"},
        {&LINK_KEY[1], "44 characters"},
        {"A" LINK_KEY, "44 characters"},
        {"correct horse battery staple", "44 characters"},
        {LINK_KEY "\n" FLOW_KEY "\n", "more in it"},
    };
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) {
        put("x", bad[i][0]);
        assert_refused(load(KEY_IN("x")), "c:2: x is not a key file", bad[i][1]);
    }
    assert_int_equal(truncate("x", CONF_KEY_FILE_BYTES + 1), 0);
    assert_refused(load(KEY_IN("x")), "c:2: ", "too long");
}

static void a_new_key_is_fresh_and_readable(void **state)
{
    (void)state;
    char first[CONF_KEY_CHARACTERS + 1], second[CONF_KEY_CHARACTERS + 1];
    assert_true(conf_key_generate(first) && conf_key_generate(second));
    assert_string_not_equal(first, second);
    put("x", first);
    conf_free(accepted(load(KEY_IN("x"))));
}

static void a_key_is_for_owner_and_group(void **state)
{
    (void)state;
    put("x", LINK_KEY);
    assert_int_equal(chmod("x", 0640), 0);
    assert_link_key(load(KEY_IN("x")), 0);
    assert_int_equal(chmod("x", 0644), 0);
    assert_refused(load(KEY_IN("x")), "c:2: ", "world-readable; run `chmod o-rw x`");
    assert_int_equal(chmod("x", 0602), 0);
    assert_refused(load(KEY_IN("x")), "c:2: ", "world-writable");
}

static void no_message_shows_a_key(void **state)
{
    (void)state;
    static const char *const texts[] = {
        KEY_IN(LINK_KEY),
        KEY_IN(" " LINK_KEY),
        KEY_IN("keys/" LINK_KEY),
        "node = " LINK_KEY ";",
        "node = \"a\"; memory_mib = \"" LINK_KEY "\";",
        "node = \"a\"; listen = \"" LINK_KEY "\";",
        "node = \"a\";\n" LINK_KEY "\n1;",
        "node = \"a\";\n@include \"k\"\n",
    };
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) {
        assert_null(load(texts[i]));
        for (size_t j = 0; j < report.errors.count; j++)
            assert_null(strstr(report.errors.text[j], "DA0ODxAR"));
    }
}

static void systemd_supplies_keys_and_the_socket(void **state)
{
    (void)state;
    struct conf *conf = accepted(load(ONE_PEER));
    assert_string_equal(conf->admin_socket, "/run/hncd/hncd.sock");
    assert_string_equal(conf->listen[0].text, "[::]:7400");
    assert_true(conf->memory_mib == 256 && conf->log_level == LOG_INFO);
    conf_free(conf);

    assert_int_equal(mkdir("credentials", 0700), 0);
    assert_int_equal(setenv("CREDENTIALS_DIRECTORY", "credentials", 1), 0);
    assert_int_equal(setenv("RUNTIME_DIRECTORY", "/run/hncd-a:/run/other", 1), 0);
    assert_link_key(load(ONE_PEER), 0);
    put("credentials/k", FLOW_KEY);
    assert_link_key(load(KEY_IN("./k")), 0);
    conf = accepted(load(ONE_PEER));
    assert_string_equal(conf->admin_socket, "/run/hncd-a/hncd.sock");
    assert_link_key(conf, 224);
    assert_int_equal(unsetenv("CREDENTIALS_DIRECTORY") | unsetenv("RUNTIME_DIRECTORY"), 0);
}

static void includes_keep_their_own_lines(void **state)
{
    (void)state;
    put_utf16("part", u"\ufeff# no final newline\r\nmemory_mib = 100; # here", false);
    assert_like_clean(load("@include \"part\"\nnode = \"a\";"), "a");
    assert_refused(load("node = \"a\";\n@include \"part\";\nnod = 1;"), "c:3: ", "`nod`");
    put("part", "\n\n\nmemory_mib = 0;");
    assert_refused(load("node = \"a\";\n@include \"part\""), "part:4: ", "`memory_mib`");
    assert_refused(load("\n@include \"absent\""), "c:2: ", "cannot read absent");
    assert_refused(load("\n@include \"c\""), "c:2: ", "includes itself");
    assert_like_clean(load("node = \"a\"; /*\n@include \"absent\"\n*/ memory_mib = 100;"), "a");
}

/* Writes `head`, `count` times `item` with its number for any %u, and `tail`. */
static void put_many(const char *path, const char *head, const char *item, unsigned count,
                     const char *tail)
{
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    (void)fputs(head, file);
    for (unsigned i = 0; i < count; i++)
        (void)fprintf(file, item, i);
    (void)fputs(tail, file);
    assert_int_equal(fclose(file), 0);
}

static void includes_are_bounded(void **state)
{
    (void)state;
    for (unsigned depth = 1; depth <= CONF_MAX_INCLUDE_DEPTH; depth++) {
        char name[16], text[32];
        (void)snprintf(name, sizeof name, "i%u", depth);
        (void)snprintf(text, sizeof text, "@include \"i%u\"\n", depth + 1);
        put_many(name, "", text, 20, "");
    }
    put("i9", "");
    assert_refused(load("@include \"i1\""), "i8:1: ", "more than 8 deep");
    assert_refused(load("@include \"i2\""), "i", "more than 100000 includes");

    put_many("big", "", "#%01000u\n", 17000, "");
    conf_free(accepted(load(ONE_PEER "@include \"big\"")));
    assert_refused(load("@include \"big\"\n@include \"big\""), "c:2: ", "past 32 MiB");
}

static void sizes_are_bounded(void **state)
{
    (void)state;
    static const char flow[] = "{ name = \"f%u\"; from = \"b\"; to = \"b\"; },\n";
    put_many("c", ONE_PEER "flows = (", flow, 12000, ");");
    struct conf *conf = accepted(conf_load("c", &report));
    assert_int_equal(conf->flow_count, 12000);
    assert_int_equal(conf_find_flow(conf, "f11999"), 11999);
    assert_int_equal(conf->flows[11999].place.line, 12002);
    conf_free(conf);

    put_many("c", ONE_PEER "flows = (", "{},", CONF_MAX_FLOWS + 1, ");");
    assert_refused(conf_load("c", &report), "c:3: ", "the limit is 65536");
    put_many("c", "node = \"a\"; peers = (", "{},", CONF_MAX_PEERS + 1, ");");
    assert_refused(conf_load("c", &report), "c:1: ", "the limit is 16384");
    put_many("c", ONE_PEER "flows = { name = \"f\"; to = (", "\"b\",", 65, ") };");
    assert_refused(conf_load("c", &report), "c:3: ", "the limit is 64");
    put_many("c", "node = \"a\"; listen = (", "\"127.0.0.1:1%u\",", 17, ");");
    assert_refused(conf_load("c", &report), "c:1: ", "give 1 to 16");
    put_many("c", "", "key%u = 1;\n", 1000, "");
    assert_refused(conf_load("c", &report), "c:65: ", "more than 64 keys");
    put_many("c", "node = ", "(", 100000, "");
    assert_refused(conf_load("c", &report), "c:1: ", "more than 16 deep");

    put_many("c", "node = \"a\";\n", "key%u = 1;\n", 50, "");
    assert_null(conf_load("c", &report));
    assert_int_equal(report.errors.count, CONF_MAX_MESSAGES);
    assert_string_equal(report.errors.text[CONF_MAX_MESSAGES - 1], "and 31 more");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spellings_read_like_the_clean_file),
        cmocka_unit_test(what_is_not_text_is_refused),
        cmocka_unit_test(keys_as_people_save_them),
        cmocka_unit_test(a_new_key_is_fresh_and_readable),
        cmocka_unit_test(a_key_is_for_owner_and_group),
        cmocka_unit_test(no_message_shows_a_key),
        cmocka_unit_test(systemd_supplies_keys_and_the_socket),
        cmocka_unit_test(includes_keep_their_own_lines),
        cmocka_unit_test(includes_are_bounded),
        cmocka_unit_test(sizes_are_bounded),
    };
    return cmocka_run_group_tests(tests, enter_folder, leave_folder);
}
