#include "daemon/base/log.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/bytes.h"

#define BURST 30        /* lines of one format at once */
#define RENEWAL_TICKS 5 /* after that, one line in so many seconds */
#define MAX_FORMATS 64
#define LINE_BYTES 1400

static struct rate_limit {
    const char *format;
    unsigned spent;
} limits[MAX_FORMATS];

static int threshold = LOG_INFO;
static bool to_journal;
static unsigned long left_out;

/* Detects the journal. $JOURNAL_STREAM is inherited, so it must name our own standard error. */
void log_open(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat file;
    char own[48];

    if (!stream || fstat(STDERR_FILENO, &file) < 0)
        return;
    (void)snprintf(own, sizeof own, "%ju:%ju", (uintmax_t)file.st_dev, (uintmax_t)file.st_ino);
    to_journal = strcmp(stream, own) == 0;
}

void log_set_level(int level)
{
    threshold = level;
}

static bool spend(const char *format)
{
    struct rate_limit *limit = limits;
    while (limit->format && limit->format != format && limit < limits + MAX_FORMATS - 1)
        limit++;
    limit->format = format;
    if (limit->spent == BURST)
        return false;
    limit->spent++;
    return true;
}

static bool write_line(int priority, const char *message)
{
    struct pollfd out = {.fd = STDERR_FILENO, .events = POLLOUT};
    struct text line = {0};

    if (poll(&out, 1, 0) != 1) /* a reader that has stalled must not stop the traffic */
        return false;
    if (to_journal)
        text_printf(&line, "<%d>", priority);
    else if (priority <= LOG_WARNING)
        text_add(&line, priority == LOG_WARNING ? "warning: " : "error: ");
    text_escape(&line, message, ESCAPE_LOG);
    text_add(&line, "\n");
    bool written = !line.failed && write(STDERR_FILENO, line.data, line.length) > 0;
    text_free(&line);
    return written;
}

void log_at(int priority, const char *format, ...)
{
    char message[LINE_BYTES];
    va_list arguments;

    if (priority > threshold)
        return;
    if (!spend(format)) {
        left_out++;
        return;
    }
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (!write_line(priority, message))
        left_out++;
}

void log_tick(void)
{
    static unsigned ticks;
    char message[80];

    if (++ticks % RENEWAL_TICKS)
        return;
    for (size_t i = 0; i < HNC_COUNT(limits); i++)
        if (limits[i].spent)
            limits[i].spent--;
    if (!left_out)
        return;
    (void)snprintf(message, sizeof message, "%lu messages came too fast and were left out",
                   left_out);
    if (write_line(LOG_NOTICE, message))
        left_out = 0;
}
