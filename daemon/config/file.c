#include "daemon/config/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static int read_all(int fd, size_t limit, struct conf_text *text, mode_t *mode)
{
    struct stat status;
    if (fstat(fd, &status) != 0)
        return errno;
    if (!S_ISREG(status.st_mode))
        return S_ISDIR(status.st_mode) ? EISDIR : ESPIPE;
    if ((uint64_t)status.st_size > limit)
        return EFBIG;
    *mode = status.st_mode;

    size_t size = (size_t)status.st_size;
    text->bytes = calloc(size + 1, 1);
    if (!text->bytes)
        return ENOMEM;
    while (text->length < size) {
        ssize_t got = read(fd, text->bytes + text->length, size - text->length);
        if (got == 0)
            break;
        if (got > 0)
            text->length += (size_t)got;
        else if (errno != EINTR)
            return errno;
    }
    return 0;
}

int conf_file_read(const char *path, size_t limit, struct conf_text *text, mode_t *mode)
{
    *text = (struct conf_text){0};
    /* Opening a named pipe would otherwise hang a reload. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (fd < 0)
        return errno;
    int error = read_all(fd, limit, text, mode);
    close(fd);
    if (error)
        conf_text_free(text);
    return error;
}
