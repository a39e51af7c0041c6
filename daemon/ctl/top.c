/* The live view. However it ends or is suspended, it leaves the terminal as it found it. */
#include "daemon/ctl/ctl.h"
#include "daemon/ctl/history.h"
#include "daemon/ctl/table.h"

#include <math.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define ANSWER_TIMEOUT_S 2
#define ENTER_SCREEN "\033[?1049h\033[?25l"
#define LEAVE_SCREEN "\033[?25h\033[?1049l"

struct top {
    const char *socket_path;
    json_t *status; /* the latest, with its history */
    double status_time;
    char why[CTL_TEXT_BYTES]; /* empty while the daemon answers */
    long scroll, page;
    struct termios saved;
    bool keyboard;
};

static const struct column peer_columns[] = {
    {"PEER", "name", CELL_TEXT},    {"STATE", "up", CELL_STATE},    {"RTT", "rtt_ms", CELL_MS},
    {"COST", "cost", CELL_RATIO},   {"MBIT/S", "mbit", CELL_RATIO}, {"", "mbit_graph", CELL_TEXT},
    {"LOSS", "loss", CELL_PERCENT}, {"", "loss_graph", CELL_TEXT},  {0},
};

static const struct column path_columns[] = {
    {"PATH", "name", CELL_TEXT},
    {"STATE", "up", CELL_PATH_STATE},
    {"RTT", "rtt_ms", CELL_MS},
    {"QUEUE", "queue_ms", CELL_MS},
    {"MBIT/S", "mbit", CELL_RATIO},
    {"CAPACITY", "capacity_mbit", CELL_LIMIT},
    {"LIMIT", "limit", CELL_TEXT},
    {"LOSS", "loss", CELL_PERCENT},
    {"BYTES OUT", "bytes_sent", CELL_COUNT},
    {"BYTES IN", "bytes_received", CELL_COUNT},
    {"", "mbit_graph", CELL_TEXT}, /* last, for a narrow terminal to cut off */
    {0},
};

static const struct column flow_columns[] = {
    {"FLOW", "name", CELL_TEXT},
    {"STATE", "up", CELL_STATE},
    {"PACKETS/S", "traffic", CELL_COUNT},
    {"", "traffic_graph", CELL_TEXT},
    {"REPAIRED/S", "repaired_rate", CELL_COUNT},
    {"", "repaired_graph", CELL_TEXT},
    {"LOST", "lost", CELL_COUNT},
    {"LATE", "late", CELL_COUNT},
    {"QUEUE", "queue_ms", CELL_MS},
    {"DROPPED", "queue_drops", CELL_COUNT},
    {"MARKED", "queue_marks", CELL_COUNT},
    {0},
};

static double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void take_terminal(struct top *top)
{
    top->keyboard = tcgetattr(STDIN_FILENO, &top->saved) == 0;
    if (top->keyboard) {
        struct termios raw = top->saved;
        raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        raw.c_cc[VMIN] = 1;
        raw.c_cc[VTIME] = 0;
        tcsetattr(STDIN_FILENO, TCSANOW, &raw);
    }
    (void)fputs(ENTER_SCREEN, stdout);
}

static void give_back_terminal(const struct top *top)
{
    (void)fputs(LEAVE_SCREEN, stdout);
    (void)fflush(stdout);
    if (top->keyboard)
        tcsetattr(STDIN_FILENO, TCSANOW, &top->saved);
}

static bool refresh(struct top *top)
{
    json_t *request = json_pack("{ss}", "command", "status");
    json_t *status = ctl_ask(top->socket_path, request, ANSWER_TIMEOUT_S, top->why);
    json_decref(request);
    if (!json_is_true(json_object_get(status, "ok"))) {
        if (status)
            (void)snprintf(top->why, sizeof top->why, "%s", text_at(status, "error"));
        json_decref(status);
        return false;
    }

    double now = seconds_now();
    json_object_set_new(status, "paths", show_list_paths(json_object_get(status, "peers")));
    json_object_set_new(status, "peers", show_list_peers(json_object_get(status, "peers")));
    history_extend(status, top->status, now - top->status_time);
    json_decref(top->status);
    top->status = status;
    top->status_time = now;
    top->why[0] = '\0';
    return true;
}

static void compose(FILE *out, const struct top *top)
{
    const json_t *peers = json_object_get(top->status, "peers");
    const json_t *paths = json_object_get(top->status, "paths");
    const json_t *flows = json_object_get(top->status, "flows");

    if (*top->why) {
        ctl_line(out, "! No answer for %.0f s; still trying.", seconds_now() - top->status_time);
        ctl_line(out, "! %s", top->why);
        return;
    }
    show_node(out, top->status);
    (void)fputc('\n', out);
    table_print(out, peer_columns, peers);
    show_troubles(out, peers);
    (void)fputc('\n', out);
    table_print(out, path_columns, paths);
    show_path_troubles(out, paths);
    (void)fputc('\n', out);
    table_print(out, flow_columns, flows);
    show_troubles(out, flows);
}

static void draw_line(const char *text, size_t columns, const char *end)
{
    /* Erases before writing: erasing after a full line would remove its last character. */
    printf("\033[K%.*s%s", (int)ctl_fit(text, &columns), text, end);
}

static void draw(struct top *top)
{
    char *text = NULL;
    size_t length;
    FILE *out = open_memstream(&text, &length);
    if (!out)
        return;
    compose(out, top);
    if (fclose(out) != 0 || !text) {
        free(text);
        return;
    }

    struct winsize size;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || !size.ws_row || !size.ws_col)
        size = (struct winsize){.ws_row = 24, .ws_col = 80};
    long lines = 0;
    for (size_t i = 0; i < length; i++)
        lines += text[i] == '\n';
    top->page = size.ws_row - 1;
    if (top->scroll > lines - top->page)
        top->scroll = lines - top->page;
    if (top->scroll < 0)
        top->scroll = 0;

    (void)fputs("\033[H", stdout);
    char *rest = text;
    for (long i = 0; i < top->scroll + top->page; i++) {
        const char *line = strsep(&rest, "\n");
        if (i >= top->scroll)
            draw_line(line ? line : "", size.ws_col, "\r\n");
    }
    draw_line(lines > top->page ? "q quits; arrows, space and b scroll" : "q quits", size.ws_col,
              "");
    (void)fflush(stdout);
    free(text);
}

/* Each of these two returns false to quit. */
static bool on_keys(struct top *top)
{
    char keys[64] = "";
    if (read(STDIN_FILENO, keys, sizeof keys - 1) <= 0)
        return false;
    /* An arrow is an escape sequence that ends in A or B. */
    for (const char *key = keys; *key; key++) {
        top->scroll += (*key == 'j' || *key == 'B') - (*key == 'k' || *key == 'A');
        top->scroll += top->page * ((*key == ' ') - (*key == 'b'));
    }
    return !strpbrk(keys, "qQ\004");
}

static bool on_signal(struct top *top, int fd)
{
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof info) != sizeof info)
        return false;
    if (info.ssi_signo == SIGTSTP) {
        give_back_terminal(top);
        (void)raise(SIGSTOP);
        take_terminal(top);
    }
    return info.ssi_signo == SIGTSTP || info.ssi_signo == SIGWINCH;
}

static int watch_signals(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        sigaddset(&set, numbers[i]);
    return sigprocmask(SIG_BLOCK, &set, NULL) == 0 ? signalfd(-1, &set, SFD_CLOEXEC) : -1;
}

static void run(struct top *top, int signals, double interval_s)
{
    double due = seconds_now() + interval_s;
    for (;;) {
        if (seconds_now() >= due) {
            refresh(top);
            due = seconds_now() + interval_s;
        }
        draw(top);
        struct pollfd events[] = {{.fd = signals, .events = POLLIN},
                                  {.fd = top->keyboard ? STDIN_FILENO : -1, .events = POLLIN}};
        (void)poll(events, 2, (int)ceil(1000 * fmax(0, due - seconds_now())));
        if (ferror(stdout) || (events[0].revents && !on_signal(top, signals)) ||
            (events[1].revents && !on_keys(top)))
            return;
    }
}

int top_main(const char *socket_path, double interval_s)
{
    static char frame[1 << 16]; /* one write a frame, so that it does not flicker */
    struct top top = {.socket_path = socket_path};

    if (!isatty(STDOUT_FILENO))
        return ctl_fail(CTL_USAGE, "top needs a terminal; in a script use `hncctl status --json`");
    if (!refresh(&top))
        return ctl_fail(CTL_NO_DAEMON, "%s", top.why);
    int signals = watch_signals();
    if (signals >= 0) {
        (void)setvbuf(stdout, frame, _IOFBF, sizeof frame);
        take_terminal(&top);
        run(&top, signals, interval_s);
        give_back_terminal(&top);
        close(signals);
    }
    json_decref(top.status);
    return signals >= 0 ? CTL_OK : ctl_fail(CTL_FAILED, "cannot watch for signals");
}
