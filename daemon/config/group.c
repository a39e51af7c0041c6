/* Reads a group of settings by its table of keys, and refuses the keys that are not in it. */
#include "daemon/config/reader.h"
#include "daemon/config/text.h"

#include <string.h>

const struct conf_key *conf_key_named(const struct conf_group *group, const char *name)
{
    for (const struct conf_key *key = group->keys; key->name; key++)
        if (strcmp(key->name, name) == 0)
            return key;
    return NULL;
}

/* The group that has a key of this name. Below the top level, one inside `near` comes first. */
static const struct conf_group *home_of(const struct conf_group *const *groups, const char *name,
                                        const struct conf_group *near)
{
    for (const struct conf_key *key = near->keys; near != groups[0] && key->name; key++)
        if (key->group && conf_key_named(key->group, name))
            return key->group;
    for (size_t i = 0; groups[i]; i++)
        if (conf_key_named(groups[i], name))
            return groups[i];
    return NULL;
}

/* Returns the key that was probably meant, or NULL. */
static const char *refuse_key(struct conf_reader *reader, const struct conf_group *group,
                              const config_setting_t *setting)
{
    struct conf_place place = conf_place_of(reader, setting);
    struct conf_guess guess = {.typed = config_setting_name(setting)};
    const struct conf_group *home = home_of(reader->groups, guess.typed, group);
    char all[CONF_MESSAGE_BYTES / 2] = "", *end = all;

    for (const struct conf_key *key = group->keys; key->name && conf_has_room(reader); key++) {
        conf_guess_offer(&guess, key->name);
        end = stpcpy(stpcpy(end, end == all ? "" : ", "), key->name);
    }
    /* `tunnel` has a flow's tun_address and tun_mtu, without their prefix. */
    if (group == reader->tunnel_keys && strncmp(guess.typed, "tun_", 4) == 0 &&
        conf_key_named(group, guess.typed + 4)) {
        guess.best = guess.typed + 4;
    } else if (home && !(guess.best && guess.distance <= 1)) {
        conf_error(reader, place, "`%s` is not a key of %s; move it to %s", guess.typed,
                   group->what, home->what);
        return NULL;
    }
    if (guess.best)
        conf_error(reader, place, "unknown key `%s`; did you mean `%s`?", guess.typed, guess.best);
    else
        conf_error(reader, place, "unknown key `%s`; %s takes %s", guess.typed, group->what, all);
    return guess.best;
}

bool conf_read_members(struct conf_reader *reader, const struct conf_group *group,
                       const config_setting_t *setting, void *base)
{
    struct conf_place place = conf_place_of(reader, setting);
    size_t errors = reader->report->errors.total;
    uint64_t misspelt = 0;

    if (!config_setting_is_group(setting)) {
        conf_error(reader, place, "%s must be a group; write { %s = ...; }", group->what,
                   group->keys->name);
        return false;
    }
    for (unsigned i = 0; i < (unsigned)config_setting_length(setting); i++) {
        const config_setting_t *member = config_setting_get_elem(setting, i);
        if (conf_key_named(group, config_setting_name(member)))
            continue;
        const char *meant = refuse_key(reader, group, member);
        if (meant)
            misspelt |= 1ULL << (conf_key_named(group, meant) - group->keys);
    }
    for (const struct conf_key *key = group->keys; key->name; key++, misspelt >>= 1) {
        const config_setting_t *member = config_setting_get_member(setting, key->name);
        if (member)
            key->read(reader, key, member, (char *)base + key->offset);
        else if ((key->flags & KEY_REQUIRED) && !(misspelt & 1))
            conf_error(reader, place, "%s has no `%s`; add %s = \"...\";", group->what, key->name,
                       key->name);
    }
    return errors == reader->report->errors.total && !reader->starved;
}

void conf_read_group(struct conf_reader *reader, const struct conf_key *key,
                     const config_setting_t *setting, void *field)
{
    conf_read_members(reader, key->group, setting, field);
}
