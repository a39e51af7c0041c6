#include "daemon/control/admin_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define NO_GROUP ((gid_t)-1)
#define OTHER_PATH "set admin.socket to another path"

void admin_socket_init(struct admin_socket *admin, struct loop *loop, server_protocol *protocol,
                       void *context)
{
    admin->loop = loop;
    server_init(&admin->server, loop, protocol, context);
}

static bool is_ours(const struct socket_file *place, const char *path)
{
    struct stat file;
    return place->listener && lstat(path, &file) == 0 && file.st_dev == place->file.st_dev &&
           file.st_ino == place->file.st_ino;
}

static int open_socket(void)
{
    return socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

/*
 * Removes a stale socket file. Only one that nobody listens on refuses a connection; a busy one
 * gives EAGAIN.
 */
static bool clear_the_way(struct admin_socket *admin, const struct conf *conf,
                          struct failure *failure)
{
    const char *path = admin->next.name.sun_path;
    struct stat file;

    if (lstat(path, &file) < 0)
        return true;
    if (!S_ISSOCK(file.st_mode))
        return fail(failure, &conf->admin_place, "%s is not a socket; remove it, or " OTHER_PATH,
                    path);
    int fd = open_socket();
    int error = fd < 0 || connect(fd, (struct sockaddr *)&admin->next.name, sizeof admin->next.name)
                    ? errno
                    : 0;
    if (fd >= 0)
        close(fd);
    if (!error || error == EAGAIN)
        return fail(failure, &conf->admin_place,
                    "another daemon is running on %s; stop it, or " OTHER_PATH, path);
    if (error == ECONNREFUSED)
        error = unlink(path) < 0 ? errno : 0;
    return !error || fail(failure, &conf->admin_place, "cannot replace %s: %s; " OTHER_PATH, path,
                          strerror(error));
}

static bool create(struct admin_socket *admin, const struct conf *conf, struct failure *failure)
{
    char folder[sizeof admin->next.name.sun_path];
    const char *path = admin->next.name.sun_path;

    if (conf->admin_socket_is_default) /* when run by hand, with no systemd to make it */
        (void)mkdir(dirname(strcpy(folder, path)), 0755);
    int fd = open_socket();
    mode_t mask = umask(0177); /* so that it is never open to others, even for a moment */
    if (fd >= 0 && bind(fd, (struct sockaddr *)&admin->next.name, sizeof admin->next.name) < 0)
        fd = close_failed(fd);
    umask(mask);
    if (fd >= 0 && (listen(fd, SOMAXCONN) < 0 || lstat(path, &admin->next.file) < 0))
        fd = close_failed(fd);
    if (fd < 0 ||
        !(admin->next.listener = watch_new(admin->loop, fd, sizeof *admin->next.listener)))
        return fail(failure, &conf->admin_place,
                    "cannot create the admin socket %s: %s; set admin.socket to a path in a "
                    "folder that this user can write",
                    path, strerror(errno));
    return true;
}

static bool admit(const char *path, gid_t group)
{
    if (group == NO_GROUP)
        return chmod(path, 0600) == 0;
    return lchown(path, (uid_t)-1, group) == 0 && chmod(path, 0660) == 0;
}

bool admin_socket_prepare(struct admin_socket *admin, const struct conf *conf,
                          struct failure *failure)
{
    const char *path = conf->admin_socket;

    admin->next = (struct socket_file){.name.sun_family = AF_UNIX, .group = NO_GROUP};
    if (conf->admin_group) {
        const struct group *group = getgrnam(conf->admin_group);
        if (!group)
            return fail(failure, &conf->admin_place,
                        "there is no group \"%s\"; create it, or change admin.group",
                        conf->admin_group);
        admin->next.group = group->gr_gid;
    }
    (void)snprintf(admin->next.name.sun_path, sizeof admin->next.name.sun_path, "%s", path);
    if (is_ours(&admin->current, path)) {
        admin->next.listener = admin->current.listener;
        admin->next.file = admin->current.file;
    } else if (!clear_the_way(admin, conf, failure) || !create(admin, conf, failure)) {
        return false;
    }
    return admit(path, admin->next.group) ||
           fail(failure, &conf->admin_place,
                "cannot set who may open %s: %s; the daemon's user must be in admin.group "
                "(SupplementaryGroups= in `systemctl edit hncd`)",
                path, strerror(errno));
}

static void remove_file(const struct socket_file *place)
{
    if (is_ours(place, place->name.sun_path))
        unlink(place->name.sun_path);
}

void admin_socket_finish(struct admin_socket *admin, bool commit)
{
    if (admin->next.listener == admin->current.listener) {
        if (commit)
            admin->current = admin->next;
        else if (admin->current.listener)
            admit(admin->current.name.sun_path, admin->current.group);
    } else if (commit) {
        remove_file(&admin->current);
        server_listen(&admin->server, admin->next.listener);
        admin->current = admin->next;
    } else if (admin->next.listener) {
        remove_file(&admin->next);
        watch_close(admin->next.listener);
    }
    admin->next = (struct socket_file){0};
}
