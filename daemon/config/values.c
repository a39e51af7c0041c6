/* A reader for each kind of value. Numbers all arrive as floats: see source.c. */
#include "daemon/config/file.h"
#include "daemon/config/key.h"
#include "daemon/config/reader.h"

#include <arpa/inet.h>
#include <errno.h>
#include <math.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <syslog.h>

#define MAX_TUN_ADDRESSES 16

static void describe(const config_setting_t *setting, char *text, size_t size)
{
    int type = config_setting_type(setting);
    if (type == CONFIG_TYPE_STRING)
        (void)snprintf(text, size, "the text \"%s\"", config_setting_get_string(setting));
    else if (type == CONFIG_TYPE_FLOAT)
        (void)snprintf(text, size, "%.15g", config_setting_get_float(setting));
    else if (type == CONFIG_TYPE_BOOL)
        (void)snprintf(text, size, "%s", config_setting_get_bool(setting) ? "true" : "false");
    else
        (void)snprintf(text, size, "a %s", type == CONFIG_TYPE_GROUP ? "group" : "list");
}

static void refuse(struct conf_reader *reader, const struct conf_key *key,
                   const config_setting_t *setting, const char *wanted)
{
    char found[CONF_MESSAGE_BYTES / 2];
    describe(setting, found, sizeof found);
    conf_error(reader, conf_place_of(reader, setting), "`%s` cannot be %s; write %s", key->name,
               found, wanted);
}

static bool is_text(const config_setting_t *setting, const char *text)
{
    const char *found = config_setting_get_string(setting);
    return found && strcmp(found, text) == 0;
}

unsigned conf_item_count(const config_setting_t *setting)
{
    return config_setting_is_list(setting) ? (unsigned)config_setting_length(setting) : 1;
}

const config_setting_t *conf_item(const config_setting_t *setting, unsigned index)
{
    return config_setting_is_list(setting) ? config_setting_get_elem(setting, index) : setting;
}

const char *conf_string(struct conf_reader *reader, const struct conf_key *key,
                        const config_setting_t *setting)
{
    const char *text = config_setting_get_string(setting);
    struct conf_place place = conf_place_of(reader, setting);
    if (!text)
        refuse(reader, key, setting, "text in double quotes");
    else if (!*text)
        conf_error(reader, place, "`%s` is empty; give it a value", key->name);
    else if (!conf_text_is_utf8(text)) /* no guessing: two nodes might guess differently */
        conf_error(reader, place, "`%s` is \"%s\", which is not UTF-8; save the file as UTF-8",
                   key->name, text);
    else
        return text;
    return NULL;
}

void conf_read_bool(struct conf_reader *reader, const struct conf_key *key,
                    const config_setting_t *setting, void *field)
{
    if (config_setting_type(setting) == CONFIG_TYPE_BOOL)
        *(bool *)field = config_setting_get_bool(setting);
    else
        refuse(reader, key, setting, "true or false, without quotes");
}

/* `kind` starts the remedy. */
static bool read_number(struct conf_reader *reader, const struct conf_key *key,
                        const config_setting_t *setting, const char *kind, double *result)
{
    double value = config_setting_get_float(setting);
    if (config_setting_type(setting) == CONFIG_TYPE_FLOAT && value >= key->least &&
        value <= key->most && (key->read != conf_read_whole || value == floor(value))) {
        *result = value;
        return true;
    }
    char wanted[128];
    bool quoted = config_setting_get_string(setting) && config_setting_source_line(setting);
    (void)snprintf(wanted, sizeof wanted, "%s from %.15g to %.15g%s", kind, key->least, key->most,
                   quoted ? ", without quotes" : "");
    refuse(reader, key, setting, wanted);
    return false;
}

void conf_read_whole(struct conf_reader *reader, const struct conf_key *key,
                     const config_setting_t *setting, void *field)
{
    double value;
    if (read_number(reader, key, setting, "a whole number", &value))
        *(unsigned *)field = (unsigned)value;
}

void conf_read_real(struct conf_reader *reader, const struct conf_key *key,
                    const config_setting_t *setting, void *field)
{
    read_number(reader, key, setting, "a number", field);
}

void conf_read_redundancy(struct conf_reader *reader, const struct conf_key *key,
                          const config_setting_t *setting, void *field)
{
    if (is_text(setting, "auto"))
        *(double *)field = -1;
    else
        read_number(reader, key, setting, "\"auto\", or a number", field);
}

void conf_read_generation(struct conf_reader *reader, const struct conf_key *key,
                          const config_setting_t *setting, void *field)
{
    if (is_text(setting, "auto"))
        *(unsigned *)field = 0;
    else
        conf_read_whole(reader, key, setting, field);
}

void conf_read_verify(struct conf_reader *reader, const struct conf_key *key,
                      const config_setting_t *setting, void *field)
{
    if (is_text(setting, "row") || is_text(setting, "header"))
        *(bool *)field = is_text(setting, "header");
    else
        refuse(reader, key, setting, "\"row\" or \"header\"");
}

static const char *const level_names[] = {
    [LOG_ERR] = "error", [LOG_WARNING] = "warning", [LOG_NOTICE] = "notice",
    [LOG_INFO] = "info", [LOG_DEBUG] = "debug",
};

const char *conf_log_level_name(int level)
{
    return level_names[level >= LOG_ERR && level <= LOG_DEBUG ? level : LOG_ERR];
}

int conf_log_level(const char *name)
{
    for (int level = LOG_ERR; level <= LOG_DEBUG; level++)
        if (strcmp(name, level_names[level]) == 0)
            return level;
    return -1;
}

void conf_read_log_level(struct conf_reader *reader, const struct conf_key *key,
                         const config_setting_t *setting, void *field)
{
    const char *text = config_setting_get_string(setting);
    int level = text ? conf_log_level(text) : -1;
    if (level >= 0)
        *(int *)field = level;
    else
        refuse(reader, key, setting, "\"error\", \"warning\", \"notice\", \"info\" or \"debug\"");
}

void conf_read_name(struct conf_reader *reader, const struct conf_key *key,
                    const config_setting_t *setting, void *field)
{
    const char *text = conf_string(reader, key, setting);
    if (text && strlen(text) > HNC_MAX_NAME)
        refuse(reader, key, setting, "a name of at most 63 bytes");
    else if (text)
        *(const char **)field = conf_print(reader, "%s", text);
}

void conf_read_device(struct conf_reader *reader, const struct conf_key *key,
                      const config_setting_t *setting, void *field)
{
    const char *text = conf_string(reader, key, setting);
    if (!text)
        return;
    /* Refuses what the kernel refuses, and a %, which the kernel would replace with a number. */
    if (strlen(text) >= IF_NAMESIZE || strpbrk(text, "/:% \t\n\v\f\r") || is_text(setting, ".") ||
        is_text(setting, ".."))
        refuse(reader, key, setting, "a device name of at most 15 bytes, with no blank, /, : or %");
    else
        *(const char **)field = conf_print(reader, "%s", text);
}

void conf_read_socket_path(struct conf_reader *reader, const struct conf_key *key,
                           const config_setting_t *setting, void *field)
{
    const char *text = conf_string(reader, key, setting);
    if (text)
        *(const char **)field = conf_path(reader, text);
}

/* A credential of that name comes before a file in the config's folder. */
static int find_key_file(struct conf_reader *reader, const char *written, const char **path,
                         struct conf_text *text, mode_t *mode)
{
    const char *credentials = getenv("CREDENTIALS_DIRECTORY");
    if (credentials && *credentials && !strchr(written, '/')) {
        *path = conf_print(reader, "%s/%s", credentials, written);
        int error = *path ? conf_file_read(*path, CONF_KEY_FILE_BYTES, text, mode) : ENOMEM;
        if (error != ENOENT)
            return error;
    }
    *path = conf_path(reader, written);
    return *path ? conf_file_read(*path, CONF_KEY_FILE_BYTES, text, mode) : ENOMEM;
}

void conf_read_key(struct conf_reader *reader, const struct conf_key *key,
                   const config_setting_t *setting, void *field)
{
    struct conf_place place = conf_place_of(reader, setting);
    const char *written = conf_string(reader, key, setting), *path;
    uint8_t *secret = conf_allocate(reader, 1, HNC_KEY_BYTES);
    if (!written || !secret)
        return;
    if (reader->without_secrets) {
        *(const uint8_t **)field = secret;
        return;
    }

    struct conf_text text = {0};
    mode_t mode = 0;
    int error = find_key_file(reader, written, &path, &text, &mode);
    if (!path)
        return;
    const char *problem = error ? "it is far too long" : conf_key_parse(&text, secret);
    conf_text_free(&text);

    if (error && conf_key_starts(written))
        conf_error(reader, place, "`%s` holds a key itself; put the key in a file and name that",
                   key->name);
    else if (error && error != EFBIG)
        conf_file_error(reader, place, path, error);
    else if (problem)
        conf_error(reader, place,
                   "%s is not a key file: %s; copy it again, or make one with `hncctl keygen`",
                   path, problem);
    else if (mode & (S_IROTH | S_IWOTH))
        conf_error(reader, place, "the key in %s is world-%s; run `chmod o-rw %s`", path,
                   mode & S_IROTH ? "readable" : "writable", path);
    else
        *(const uint8_t **)field = secret;
}

void conf_read_public_key(struct conf_reader *reader, const struct conf_key *key,
                          const config_setting_t *setting, void *field)
{
    const char *text = conf_string(reader, key, setting);
    uint8_t *bytes = conf_allocate(reader, 1, HNC_KEY_BYTES);
    if (!text || !bytes)
        return;

    const char *problem = conf_key_parse_public(text, bytes);
    if (problem)
        conf_error(reader, conf_place_of(reader, setting),
                   "`%s` is not a public key: %s; write what `hncctl pubkey` prints on that peer",
                   key->name, problem);
    else
        *(const uint8_t **)field = bytes;
}

static char *trimmed(struct conf_reader *reader, const char *text)
{
    text += strspn(text, " \t");
    size_t length = strlen(text);
    while (length && strchr(" \t", text[length - 1]))
        length--;
    return conf_print(reader, "%.*s", (int)length, text);
}

void conf_read_address(struct conf_reader *reader, const struct conf_key *key,
                       const config_setting_t *setting, void *field)
{
    const char *written = conf_string(reader, key, setting);
    struct conf_address address = {.text = written ? trimmed(reader, written) : NULL};
    if (!address.text)
        return;

    char host[CONF_MAX_HOST + 1];
    bool local = key->flags & KEY_LOCAL, bare = key->flags & KEY_PORT_OPTIONAL;
    const char *problem =
        conf_split_address(address.text, bare, host, &address.port, &address.family);
    if (!problem && local && strcasecmp(host, "localhost") == 0) {
        (void)snprintf(host, sizeof host, "127.0.0.1");
        address.family = AF_INET;
    }
    if (!problem && local && address.family == AF_UNSPEC)
        problem = "an address of this host must be a number";
    if (!problem && !local && (strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0))
        problem = "that stands for any address, and cannot be sent to";
    if (problem) {
        conf_error(reader, conf_place_of(reader, setting),
                   "`%s` cannot be \"%s\": %s; write it like %s", key->name, written, problem,
                   bare ? "\"192.0.2.1\" or \"2001:db8::1\""
                        : "\"192.0.2.1:7400\" or \"[2001:db8::1]:7400\"");
        return;
    }
    address.host = conf_print(reader, "%s", host);
    if (address.host)
        *(struct conf_address *)field = address;
}

static bool count_fits(struct conf_reader *reader, const struct conf_key *key,
                       const config_setting_t *setting, unsigned most)
{
    unsigned count = conf_item_count(setting);
    if (!count || count > most)
        conf_error(reader, conf_place_of(reader, setting), "`%s` has %u addresses; give 1 to %u",
                   key->name, count, most);
    return count && count <= most;
}

void conf_read_listen(struct conf_reader *reader, const struct conf_key *key,
                      const config_setting_t *setting, void *field)
{
    struct conf *conf = field;
    if (!count_fits(reader, key, setting, CONF_MAX_LISTEN))
        return;
    conf->listen_count = conf_item_count(setting);
    for (unsigned i = 0; i < conf->listen_count; i++)
        conf_read_address(reader, key, conf_item(setting, i), &conf->listen[i]);
}

void conf_read_tun_addresses(struct conf_reader *reader, const struct conf_key *key,
                             const config_setting_t *setting, void *field)
{
    struct conf_addresses *list = field;
    struct conf_prefix prefix;
    if (!count_fits(reader, key, setting, MAX_TUN_ADDRESSES))
        return;
    const char **addresses = conf_allocate(reader, conf_item_count(setting), sizeof(char *));
    list->texts = addresses;
    for (unsigned i = 0; addresses && i < conf_item_count(setting); i++) {
        const char *written = conf_string(reader, key, conf_item(setting, i));
        const char *text = written ? trimmed(reader, written) : NULL;
        if (text && conf_prefix_parse(text, false, &prefix))
            addresses[list->count++] = text;
        else if (text)
            refuse(reader, key, conf_item(setting, i),
                   "an address with its prefix length, like \"10.9.0.1/24\" or \"fd09::1/64\"");
    }
}

static void read_prefix(struct conf_reader *reader, const struct conf_key *key,
                        const config_setting_t *setting, struct conf_prefix *prefix)
{
    const char *written = conf_string(reader, key, setting);
    const char *text = written ? trimmed(reader, written) : NULL;
    char meant[CONF_PREFIX_TEXT_BYTES];

    if (!text)
        return;
    if (!conf_prefix_parse(text, true, prefix)) {
        refuse(reader, key, setting, "a list of prefixes, like [ \"10.9.0.2/32\", \"fd09::/64\" ]");
        return;
    }
    struct conf_prefix network = conf_prefix_network(*prefix);
    if (conf_prefix_compare(&network, prefix) != 0)
        conf_error(reader, conf_place_of(reader, setting),
                   "%s in `%s` has host bits set; write %s for the network, or /%u for one host",
                   text, key->name, conf_prefix_text(&network, meant), conf_prefix_bits(prefix));
}

void conf_read_allowed_ips(struct conf_reader *reader, const struct conf_key *key,
                           const config_setting_t *setting, void *field)
{
    struct conf_peer *peer = field;
    unsigned count = conf_item_count(setting);

    if (!count || !count_fits(reader, key, setting, CONF_MAX_ALLOWED_IPS))
        return;
    struct conf_prefix *prefixes = conf_allocate(reader, count, sizeof *prefixes);
    peer->allowed_ips = prefixes;
    peer->allowed_ip_count = prefixes ? count : 0;
    for (unsigned i = 0; i < peer->allowed_ip_count; i++)
        read_prefix(reader, key, conf_item(setting, i), &prefixes[i]);
}

void conf_read_via(struct conf_reader *reader, const struct conf_key *key,
                   const config_setting_t *setting, void *field)
{
    struct hnc_path_config *link = field;
    unsigned count = conf_item_count(setting);

    if (count > HNC_MAX_VIA) {
        conf_error(reader, conf_place_of(reader, setting),
                   "`via` has %u relays, and the limit is %d; take a shorter way", count,
                   HNC_MAX_VIA);
        return;
    }
    const char **names = conf_allocate(reader, count, sizeof(char *));
    link->via = names;
    link->via_count = names ? count : 0;
    for (unsigned i = 0; i < link->via_count; i++)
        conf_read_name(reader, key, conf_item(setting, i), (void *)&names[i]);
}
