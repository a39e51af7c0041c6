#include "daemon/config/text.h"
#include "daemon/ctl/ctl.h"

#include <getopt.h>
#include <stdarg.h>
#include <string.h>
#include <wchar.h>

__attribute__((format(printf, 2, 0))) static void print_line(FILE *out, const char *format,
                                                             va_list arguments)
{
    char raw[CTL_TEXT_BYTES], safe[4 * CTL_TEXT_BYTES];
    (void)vsnprintf(raw, sizeof raw, format, arguments);
    conf_text_escape(safe, sizeof safe, raw);
    (void)fprintf(out, "%s\n", safe);
}

void ctl_line(FILE *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(out, format, arguments);
    va_end(arguments);
}

int ctl_fail(int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    (void)fputs("hncctl: ", stderr);
    print_line(stderr, format, arguments);
    va_end(arguments);
    return status;
}

int ctl_bad_option(int result, char **argv, const char *command)
{
    char letter[] = {'-', (char)optopt, '\0'};
    const char *word = argv[optind - 1];
    if (result == ':')
        return ctl_fail(CTL_USAGE, "%s needs a value; see `%s --help`", word, command);
    return ctl_fail(CTL_USAGE, "unknown option %s; see `%s --help`",
                    optopt && strncmp(word, "--", 2) != 0 ? letter : word, command);
}

size_t ctl_fit(const char *text, size_t *columns)
{
    size_t bytes = 0, used = 0;
    uint32_t code;
    for (size_t length; (length = conf_text_character(text + bytes, &code)) != 0;) {
        int known = wcwidth((wchar_t)code);
        size_t width = known < 0 ? 1 : (size_t)known;
        if (width > *columns - used)
            break;
        used += width;
        bytes += length;
    }
    *columns = used;
    return bytes;
}
