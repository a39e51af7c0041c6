/* One request to the admin socket, and its answer. */
#include "daemon/ctl/ctl.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#define MAX_ANSWER_BYTES ((size_t)512 << 20)

struct ctl_line {
    int fd, error;
    size_t bytes;
    bool ended;
};

/* Each of these two returns 0 or an errno. */
static int dial(int fd, const char *path, int timeout_s)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval timeout = {.tv_sec = timeout_s};

    if (!*path || strlen(path) >= sizeof address.sun_path)
        return *path ? ENAMETOOLONG : ENOENT;
    strcpy(address.sun_path, path);
    if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) != 0 ||
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) != 0 ||
        connect(fd, (const struct sockaddr *)&address, sizeof address) != 0)
        return errno;
    return 0;
}

static int send_request(int fd, const json_t *request)
{
    char *text = json_dumps(request, JSON_COMPACT);
    if (!text)
        return ENOMEM;
    size_t length = strlen(text);
    text[length++] = '\n';

    int error = 0;
    for (size_t done = 0; done < length && !error;) {
        ssize_t sent = send(fd, text + done, length - done, MSG_NOSIGNAL);
        if (sent >= 0)
            done += (size_t)sent;
        else if (errno != EINTR)
            error = errno;
    }
    free(text);
    /* Ignores a closed connection: a daemon that refuses a client first sends the reason. */
    return error == EPIPE || error == ECONNRESET ? 0 : error;
}

/* Feeds jansson up to the end of the line. */
static size_t read_line(void *buffer, size_t size, void *context)
{
    struct ctl_line *line = context;
    ssize_t got;

    if (line->ended)
        return 0;
    do
        got = recv(line->fd, buffer, size, 0);
    while (got < 0 && errno == EINTR);
    if (got <= 0 || line->bytes > MAX_ANSWER_BYTES) {
        line->error = got < 0 ? errno : got ? EMSGSIZE : ECONNRESET;
        return 0;
    }
    const char *end = memchr(buffer, '\n', (size_t)got);
    line->ended = end != NULL;
    line->bytes += (size_t)got;
    return end ? (size_t)(end - (char *)buffer) : (size_t)got;
}

static const char *explain(int error)
{
    switch (error) {
    case ENOENT:
        return "there is no such socket; start hncd, or name its socket with -s (that of "
               "hncd@NAME is /run/hncd-NAME/hncd.sock)";
    case ECONNREFUSED:
        return "nothing listens there; start hncd, or name its socket with -s";
    case EACCES:
        return "permission denied; run as root, or as a member of the config's admin.group";
    case EAGAIN:
        return "it did not answer in time; see whether it is stopped or overloaded";
    case ECONNRESET:
        return "it closed the connection before it had answered; see its log";
    case EPROTO:
        return "the answer is not hncd's; name hncd's admin socket with -s";
    default:
        return strerror(error);
    }
}

json_t *ctl_ask(const char *socket_path, const json_t *request, int timeout_s,
                char why[CTL_TEXT_BYTES])
{
    struct ctl_line line = {.fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};
    json_t *answer = NULL;

    line.error = line.fd < 0 ? errno : dial(line.fd, socket_path, timeout_s);
    if (!line.error)
        line.error = send_request(line.fd, request);
    if (!line.error)
        answer = json_load_callback(read_line, &line, 0, NULL);
    if (line.fd >= 0)
        close(line.fd);
    if (json_is_boolean(json_object_get(answer, "ok")))
        return answer;

    json_decref(answer);
    (void)snprintf(why, CTL_TEXT_BYTES, "cannot reach hncd at %s: %s", socket_path,
                   explain(line.error ? line.error : EPROTO));
    return NULL;
}
