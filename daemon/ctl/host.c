#include "daemon/ctl/host.h"

#include "daemon/ctl/ctl.h"

#define PLAIN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."

/* These names become file names, and words of the commands that are printed. */
bool host_check_name(const char *name, const char *stops)
{
    size_t length = strcspn(name, stops);
    if (length && length <= HNC_MAX_NAME && strspn(name, PLAIN) >= length && !strchr("-.", *name))
        return true;
    ctl_fail(CTL_USAGE,
             "\"%.*s\" cannot be a name here; use up to 63 letters, digits, dots, - and _, and "
             "give an address as NAME=HOST:PORT",
             (int)length, name);
    return false;
}

bool host_check_address(const char *text, bool port_optional, struct host *result)
{
    char host[CONF_MAX_HOST + 1];
    int family;
    const char *problem = conf_split_address(text, port_optional, host, &result->port, &family);
    if (!problem && !result->port && strstr(text, family == AF_INET6 ? "]:" : ":"))
        problem = "the port cannot be 0";
    if (!problem && text[strspn(text, PLAIN "[]:%")])
        problem = "a zone is a device's name or number";
    if (problem) {
        ctl_fail(CTL_USAGE, "\"%s\" is not an address: %s", text, problem);
        return false;
    }
    (void)snprintf(result->host, sizeof result->host, family == AF_INET6 ? "[%s]" : "%s", host);
    return true;
}

bool host_parse(const char *word, struct host *host)
{
    size_t length = strcspn(word, "=");

    if (!host_check_name(word, "=") ||
        (word[length] && !host_check_address(word + length + 1, true, host)))
        return false;
    memcpy(host->name, word, length);
    if (!host->port)
        host->port = HOST_PORT;
    return true;
}

void host_print_node(FILE *out, const struct host *host)
{
    /* An overlay that is tried out on one machine stays on it. */
    bool loopback = strcmp(host->host, "127.0.0.1") == 0 || strcmp(host->host, "[::1]") == 0;

    (void)fprintf(out, "node = \"%s\";\n", host->name);
    if (loopback || host->port != HOST_PORT)
        (void)fprintf(out, "listen = \"%s:%u\";\n", loopback ? host->host : "[::]", host->port);
}

static void print_folder(const char *folder)
{
    if (strcmp(folder, ".") == 0)
        return;
    if (*folder == '-' || (*folder != '/' && strchr(folder, ':'))) /* scp would misread these */
        printf("./");
    for (; *folder; folder++)
        printf(strchr(PLAIN "/", *folder) || (uint8_t)*folder >= 0x80 ? "%c" : "\\%c", *folder);
    if (folder[-1] != '/')
        putchar('/');
}

void host_print_copy(const char *folder, const struct host *host, const char *files)
{
    printf("     scp ");
    print_folder(folder);
    printf("%s/%s root@%s:/etc/hncd/\n", host->name, files, *host->host ? host->host : host->name);
}
