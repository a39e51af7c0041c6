/* The one place where the reader touches files. The fuzzer links a stand-in for it. */
#ifndef HNCD_CONFIG_FILE_H
#define HNCD_CONFIG_FILE_H

#include "daemon/config/text.h"

#include <sys/types.h>

/* Returns 0 or an errno: EFBIG above `limit` bytes, EISDIR, or ESPIPE for a pipe or a device. */
int conf_file_read(const char *path, size_t limit, struct conf_text *text, mode_t *mode);

#endif
