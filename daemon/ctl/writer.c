#include "daemon/ctl/writer.h"

#include "daemon/ctl/ctl.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct made {
    struct made *next;
    char path[PATH_MAX];
};

bool writer_failed(const struct writer *writer)
{
    if (errno == EEXIST)
        ctl_fail(CTL_FAILED, "%s exists, and %s overwrites nothing; choose another folder with -o",
                 writer->path, writer->command);
    else
        ctl_fail(CTL_FAILED, "cannot write %s: %s", writer->path, strerror(errno));
    return false;
}

bool writer_name(struct writer *writer, const char *host, const char *file)
{
    int length = snprintf(writer->path, sizeof writer->path, "%s/%s%s%s", writer->folder, host,
                          *file ? "/" : "", file);
    errno = ENAMETOOLONG;
    return length < PATH_MAX || writer_failed(writer);
}

static bool remember(struct writer *writer)
{
    struct made *made = malloc(sizeof *made);

    if (!made) {
        (void)remove(writer->path);
        errno = ENOMEM;
        return writer_failed(writer);
    }
    memcpy(made->path, writer->path, PATH_MAX);
    made->next = writer->made;
    writer->made = made;
    return true;
}

bool writer_make_top(struct writer *writer)
{
    (void)snprintf(writer->path, sizeof writer->path, "%s", writer->folder);
    if (mkdir(writer->folder, 0700) == 0)
        return remember(writer);
    return errno == EEXIST || writer_failed(writer);
}

bool writer_make_folder(struct writer *writer, const char *host)
{
    return writer_name(writer, host, "") &&
           (mkdir(writer->path, 0700) == 0 ? remember(writer) : writer_failed(writer));
}

FILE *writer_create(struct writer *writer, const char *host, const char *file)
{
    if (!writer_name(writer, host, file))
        return NULL;
    int fd = open(writer->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd >= 0 && !remember(writer)) {
        close(fd);
        return NULL;
    }
    FILE *out = fd >= 0 ? fdopen(fd, "w") : NULL;
    if (!out)
        writer_failed(writer);
    return out;
}

bool writer_close(const struct writer *writer, FILE *out)
{
    bool whole = !ferror(out);
    return (fclose(out) == 0 && whole) || writer_failed(writer);
}

bool writer_put_key(struct writer *writer, const char *host, const char *file, const char *key)
{
    FILE *out = writer_create(writer, host, file);

    if (!out)
        return false;
    (void)setvbuf(out, NULL, _IONBF, 0); /* a buffer would be freed with the key in it */
    (void)fputs(key, out);
    (void)fputc('\n', out);
    return writer_close(writer, out);
}

struct conf *writer_load(const struct writer *writer, conf_loader *load)
{
    static struct conf_report report;
    struct conf *conf = load(writer->path, &report);

    for (size_t i = 0; i < report.errors.count; i++)
        ctl_fail(CTL_FAILED, "%s", report.errors.text[i]);
    return conf;
}

bool writer_check(const struct writer *writer, conf_loader *load)
{
    struct conf *conf = writer_load(writer, load);
    bool loaded = conf != NULL;

    conf_free(conf);
    return loaded;
}

int writer_end(struct writer *writer, bool fine)
{
    for (struct made *made; (made = writer->made); free(made)) {
        if (!fine)
            (void)remove(made->path);
        writer->made = made->next;
    }
    return fine ? CTL_OK : ctl_fail(CTL_FAILED, "nothing was written");
}
