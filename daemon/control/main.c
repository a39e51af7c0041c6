/* hncd: the command line, signals and the loop. */
#include <fcntl.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>
#include <unistd.h>

#include "daemon/base/log.h"
#include "daemon/control/admin.h"
#include "daemon/control/control.h"
#include "daemon/status/warnings.h"
#include "util/bytes.h"

#define EXIT_USAGE 2

static struct daemon_control control;
static struct conf_report report;

static void usage(FILE *to)
{
    (void)fputs("usage: hncd -c FILE [--check]\n"
                "\n"
                "Carries UDP and IP traffic across an overlay of bad links. It runs in the\n"
                "foreground: SIGHUP reloads FILE, and SIGTERM stops it.\n"
                "\n"
                "  -c, --config FILE   the config file; see hncd.conf(5)\n"
                "      --check         check FILE and its keys, and exit\n"
                "  -h, --help          show this text\n"
                "  -V, --version       show the version\n",
                to);
}

static void on_signal(uv_signal_t *handle, int number)
{
    if (number == SIGHUP) {
        control_reload(&control, &report);
        return;
    }
    notify_stopping();
    log_at(LOG_NOTICE, "stopping");
    uv_stop(handle->loop);
}

/* The handlers run from the loop, so a signal that comes while we start waits for it. */
static bool catch_signals(uv_loop_t *loop)
{
    static const int numbers[] = {SIGHUP, SIGINT, SIGTERM};
    static uv_signal_t handles[HNC_COUNT(numbers)];

    (void)signal(SIGPIPE, SIG_IGN);
    for (size_t i = 0; i < HNC_COUNT(numbers); i++)
        if (uv_signal_init(loop, &handles[i]) < 0 ||
            uv_signal_start(&handles[i], on_signal, numbers[i]) < 0)
            return false;
    return true;
}

/* Plain FILE:LINE: lines, which editors can follow. */
static int check(const char *path)
{
    struct conf *conf = conf_load(path, &report);

    for (size_t i = 0; i < report.errors.count; i++)
        (void)fprintf(stderr, "%s\n", report.errors.text[i]);
    for (size_t i = 0; i < report.warnings.count; i++)
        (void)fprintf(stderr, "warning: %s\n", report.warnings.text[i]);
    if (!conf)
        return EX_CONFIG;
    conf_free(conf);
    return EXIT_SUCCESS;
}

static int run(const char *path)
{
    struct failure failure;

    descriptors_raise_limit();
    uv_loop_t *loop = uv_default_loop();
    if (!loop || !catch_signals(loop)) {
        log_at(LOG_ERR, "cannot set up the event loop");
        return EXIT_FAILURE;
    }
    struct conf *conf = conf_load(path, &report);
    warnings_log_report(&report);
    if (!conf)
        return EX_CONFIG;
    bool made = control_init(&control, loop, admin_answer, &failure);
    if (!made)
        conf_free(conf);
    if (!made || !control_apply(&control, conf, &failure)) {
        log_at(LOG_ERR, "%s", failure.message);
        control_stop(&control);
        return EXIT_FAILURE;
    }
    log_at(LOG_NOTICE, "hncd " PACKAGE_VERSION " is running as node \"%s\"", control.conf->node);
    warnings_log(&control.status);
    worker_start(&control.worker);
    notify_start_watchdog(&control.notify, loop);
    notify_ready(&control.notify, &control.status);

    uv_run(loop, UV_RUN_DEFAULT);

    control_stop(&control);
    return EXIT_SUCCESS;
}

/* Opens /dev/null for any of descriptors 0 to 2 that is closed, or the log could go to a socket. */
static void fill_standard_descriptors(void)
{
    int fd;
    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO)
        ;
    if (fd >= 0)
        close(fd);
}

int main(int argc, char **argv)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"check", no_argument, NULL, 'k'},
                                            {"help", no_argument, NULL, 'h'},
                                            {"version", no_argument, NULL, 'V'},
                                            {0}};
    const char *path = NULL;
    bool only_check = false;

    for (int option; (option = getopt_long(argc, argv, "c:hV", options, NULL)) != -1;) {
        switch (option) {
        case 'c':
            path = optarg;
            break;
        case 'k':
            only_check = true;
            break;
        case 'h':
            usage(stdout);
            return EXIT_SUCCESS;
        case 'V':
            puts("hncd " PACKAGE_VERSION);
            return EXIT_SUCCESS;
        default:
            usage(stderr);
            return EXIT_USAGE;
        }
    }
    if (!path || optind < argc) {
        (void)fputs("hncd: name the config file with -c, and give no other argument\n", stderr);
        usage(stderr);
        return EXIT_USAGE;
    }
    if (only_check)
        return check(path);
    fill_standard_descriptors();
    log_open();
    int status = run(path);
    if (resolver_is_busy(&control.worker.io.resolver))
        _exit(status);
    return status;
}
