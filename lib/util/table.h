/* An intrusive hash table. Adding never fails: without memory to grow, its chains get longer. */
#ifndef HNC_UTIL_TABLE_H
#define HNC_UTIL_TABLE_H

#include <stddef.h>
#include <stdint.h>

struct table_entry {
    struct table_entry *next;
    uint64_t hash; /* its low bits choose the chain */
};

/* All zeros is an empty table. */
struct table {
    struct table_entry **chains;
    struct table_entry *only; /* the one chain, until there are `chains` */
    size_t mask, count;
};

void hnc_table_add(struct table *table, struct table_entry *entry, uint64_t hash);

/* `entry` is in the table. */
void hnc_table_remove(struct table *table, struct table_entry *entry);

/* The first entry with this hash after `after`, or of all if that is NULL. */
struct table_entry *hnc_table_find(const struct table *table, uint64_t hash,
                                   const struct table_entry *after);

/* Frees the table's own memory, and not its entries. */
void hnc_table_free(struct table *table);

#endif
