/* Intrusive circular lists. A head needs list_init(); an item of zeros is in no list. */
#ifndef HNC_UTIL_LIST_H
#define HNC_UTIL_LIST_H

#include <stdbool.h>
#include <stddef.h>

struct list {
    struct list *next, *previous;
};

/* The structure of which `pointer` is the member. */
#define OWNER(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* The body may remove the item that it is at, and no other. */
#define LIST_EACH(at, head)                                                                        \
    for (struct list * (at) = (head)->next, *at##_next = (at)->next; (at) != (head);               \
         (at) = at##_next, at##_next = (at)->next)

static inline void list_init(struct list *head)
{
    head->next = head->previous = head;
}

static inline bool list_empty(const struct list *head)
{
    return head->next == head;
}

static inline bool list_linked(const struct list *item)
{
    return item->next != NULL;
}

/* Does nothing to an item that is in no list. */
static inline void list_remove(struct list *item)
{
    if (!item->next)
        return;
    item->next->previous = item->previous;
    item->previous->next = item->next;
    item->next = item->previous = NULL;
}

static inline void list_insert_after(struct list *place, struct list *item)
{
    item->previous = place;
    item->next = place->next;
    place->next->previous = item;
    place->next = item;
}

/* Does nothing to an item that is in a list already. */
static inline void list_append(struct list *head, struct list *item)
{
    if (!item->next)
        list_insert_after(head->previous, item);
}

/* Removes and returns the first item, or NULL. */
static inline struct list *list_pop(struct list *head)
{
    struct list *item = head->next;
    if (item == head)
        return NULL;
    head->next = item->next;
    item->next->previous = head;
    item->next = item->previous = NULL;
    return item;
}

#endif
