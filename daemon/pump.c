#include "daemon/pump.h"

#include "daemon/clock.h"
#include "daemon/running.h"
#include "daemon/send.h"
#include "daemon/tun.h"
#include "util/bytes.h"

static uv_prepare_t before_sleep;
static uv_timer_t alarm_clock;
static uint64_t deadline;

uint64_t pump_now(void)
{
    running.now = clock_now();
    deadline = hnc_node_run(running.node, running.now);
    send_flush();
    tun_flush();
    return clock_now();
}

/* Waking is enough, since the node runs before the loop sleeps again. */
static void on_alarm(uv_timer_t *timer)
{
    (void)timer;
}

/*
 * The timer becomes the timeout of epoll_wait(), so it costs no system call. libuv counts it from
 * its cached time and sleeps for the whole of it: rounded up, it is under 1 ms late.
 */
static void on_before_sleep(uv_prepare_t *prepare)
{
    uint64_t now = pump_now();

    uv_update_time(prepare->loop);
    if (deadline == HNC_NEVER)
        uv_timer_stop(&alarm_clock);
    else
        uv_timer_start(&alarm_clock, on_alarm,
                       deadline > now ? divide_up(deadline - now, MILLISECOND) : 0, 0);
}

void pump_start(void)
{
    uv_timer_init(uv_default_loop(), &alarm_clock);
    uv_prepare_init(uv_default_loop(), &before_sleep);
    uv_prepare_start(&before_sleep, on_before_sleep);
}
