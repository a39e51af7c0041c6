#include <hnc/common.h>

const char *hnc_strerror(int status)
{
    switch (status) {
    case HNC_OK:
        return "success";
    case HNC_INVALID:
        return "an argument is out of range";
    case HNC_NO_MEMORY:
        return "out of memory";
    case HNC_UNDECODABLE:
        return "more faults than the code corrects";
    case HNC_OVER_BUDGET:
        return "the decoder reached its limit on work";
    case HNC_NO_ROUTE:
        return "the flow does not send in that direction from this node";
    default:
        return "unknown status";
    }
}
