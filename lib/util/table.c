#include "util/table.h"

#include <stdlib.h>

#define FIRST_CHAINS 16U

static struct table_entry **chain_of(struct table *table, uint64_t hash)
{
    return table->chains ? &table->chains[hash & table->mask] : &table->only;
}

static void push(struct table *table, struct table_entry *entry)
{
    struct table_entry **chain = chain_of(table, entry->hash);
    entry->next = *chain;
    *chain = entry;
}

static void grow(struct table *table)
{
    size_t size = table->chains ? 2 * (table->mask + 1) : FIRST_CHAINS;
    struct table larger = {
        .chains = calloc(size, sizeof(struct table_entry *)),
        .mask = size - 1,
        .count = table->count,
    };
    if (!larger.chains)
        return;
    for (size_t i = 0; i <= table->mask; i++) {
        for (struct table_entry *entry = *chain_of(table, i), *next; entry; entry = next) {
            next = entry->next;
            push(&larger, entry);
        }
    }
    free(table->chains);
    *table = larger;
}

void hnc_table_add(struct table *table, struct table_entry *entry, uint64_t hash)
{
    if (table->count++ > table->mask)
        grow(table);
    entry->hash = hash;
    push(table, entry);
}

void hnc_table_remove(struct table *table, struct table_entry *entry)
{
    struct table_entry **place = chain_of(table, entry->hash);
    while (*place != entry)
        place = &(*place)->next;
    *place = entry->next;
    table->count--;
}

struct table_entry *hnc_table_find(const struct table *table, uint64_t hash,
                                   const struct table_entry *after)
{
    struct table_entry *first = table->chains ? table->chains[hash & table->mask] : table->only;
    struct table_entry *entry = after ? after->next : first;
    while (entry && entry->hash != hash)
        entry = entry->next;
    return entry;
}

void hnc_table_free(struct table *table)
{
    free(table->chains);
    *table = (struct table){0};
}
