/*
 * The status page. Whoever can read the metrics can read it, so it tells them no more than those
 * do: names, states and numbers, but no key or file name, and no address outside a path's name.
 */
#ifndef HNCD_PAGE_H
#define HNCD_PAGE_H

#include "daemon/status/plots.h"

/* The files page.html, page.css and page.js, which the build turns into strings. */
extern const unsigned char page_html[], page_css[], page_js[];

/*
 * What the page shows, as a JSON object: the peers and flows with `find` in their names, and the
 * plots of `peer`, or of the whole node if there is no such peer. Only page.js reads it.
 */
void page_json(const struct status *status, const struct plots *plots, const char *find,
               const char *peer, struct text *json);

#endif
