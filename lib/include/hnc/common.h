/* What every part of libhnc shares. */
#ifndef HNC_COMMON_H
#define HNC_COMMON_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HNC_API __attribute__((visibility("default")))

#ifdef __cplusplus
#define HNC_BEGIN extern "C" {
#define HNC_END }
#else
#define HNC_BEGIN
#define HNC_END
#endif

HNC_BEGIN

/* Functions that can fail return one of these. */
enum hnc_status {
    HNC_OK = 0,
    HNC_INVALID = -1,     /* an argument is out of range */
    HNC_NO_MEMORY = -2,   /* an allocation failed, or the memory cap is reached */
    HNC_UNDECODABLE = -3, /* more faults than the code corrects */
    HNC_OVER_BUDGET = -4, /* the decoder reached its limit on work */
    HNC_NO_ROUTE = -5,    /* the flow does not send in that direction here */
};

/* A sentence for a status. */
HNC_API const char *hnc_strerror(int status);

HNC_END
#endif
