#include "tests/frozen/text.h"

#include <limits.h>
#include <openssl/crypto.h>

#define MAX_FIELDS 200

static struct field {
    char name[32];
    char value[4096];
    uint8_t bytes[2048];
} fields[MAX_FIELDS];
static size_t count;

static void read_line(const char *line)
{
    const char *equals = strstr(line, " =");
    if (*line == '#' || (*line != ' ' && !equals))
        return;
    if (equals) {
        assert_in_range(count, 0, MAX_FIELDS - 1);
        (void)snprintf(fields[count].name, sizeof fields->name, "%.*s", (int)(equals - line), line);
        fields[count++].value[0] = 0;
        line = equals + 2;
    }
    assert_int_not_equal(count, 0);
    char *value = fields[count - 1].value;
    size_t used = strlen(value);
    (void)snprintf(value + used, sizeof fields->value - used, "%s", line + strspn(line, " "));
}

void frozen_open(const char *file, const char *section)
{
    char path[PATH_MAX];
    char heading[64];
    char line[200];
    bool inside = false;
    (void)snprintf(path, sizeof path, "%s/%s", FROZEN_FOLDER, file);
    (void)snprintf(heading, sizeof heading, "[%s]", section);
    FILE *stream = fopen(path, "r");
    if (!stream)
        sim_die("cannot read %s", path);
    count = 0;
    while (fgets(line, sizeof line, stream)) {
        line[strcspn(line, "\n")] = 0;
        if (*line == '[')
            inside = strcmp(line, heading) == 0;
        else if (inside)
            read_line(line);
    }
    (void)fclose(stream);
    assert_int_not_equal(count, 0);
}

static struct field *find(const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(fields[i].name, name) == 0)
            return &fields[i];
    sim_die("there is no field %s", name);
}

const char *frozen_word(const char *field)
{
    return find(field)->value;
}

uint64_t frozen_number(const char *field)
{
    return strtoull(frozen_word(field), NULL, 0);
}

unsigned frozen_small(const char *field)
{
    return (unsigned)frozen_number(field);
}

struct frozen_bytes frozen_bytes(const char *field)
{
    struct field *found = find(field);
    size_t length = 0;
    assert_true(OPENSSL_hexstr2buf_ex(found->bytes, sizeof found->bytes, &length, found->value, 0));
    return (struct frozen_bytes){found->bytes, length};
}

const char *frozen_field(size_t index)
{
    return index < count ? fields[index].name : NULL;
}
