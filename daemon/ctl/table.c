#include "daemon/ctl/table.h"

#include "daemon/config/text.h"
#include "daemon/ctl/ctl.h"

#include <string.h>

#define MAX_COLUMNS 16
#define CELL_BYTES 512
#define LISTED 4 /* names in one cell */

static void format_count(char *to, size_t size, double count)
{
    const char *unit = "kMGTPE";
    if (count < 1e5) {
        (void)snprintf(to, size, "%.0f", count);
        return;
    }
    count /= 1000;
    for (; count >= 999.5 && unit[1]; unit++)
        count /= 1000;
    (void)snprintf(to, size, "%.3g%c", count, *unit);
}

static void format_number(char *to, size_t size, enum cell cell, double number)
{
    if (number == 0 && (cell == CELL_SIZE || cell == CELL_MS || cell == CELL_LIMIT))
        (void)snprintf(to, size, "-");
    else if (cell == CELL_COUNT)
        format_count(to, size, number);
    else if (cell == CELL_PERCENT) /* a little loss must not read as none */
        (void)snprintf(to, size, number > 0 && number < 0.0005 ? "<0.1%%" : "%.1f%%", 100 * number);
    else if (cell == CELL_MS)
        (void)snprintf(to, size, "%.*f ms", (number < 100) + (number < 1), number);
    else
        (void)snprintf(to, size, "%.*f", cell >= CELL_RATIO ? 2 : 0, number);
}

static void format_list(char *to, size_t size, const json_t *list)
{
    *to = '\0';
    for (size_t i = 0; i < json_array_size(list) && i <= LISTED; i++) {
        const char *name = json_string_value(json_array_get(list, i));
        size_t used = strlen(to);
        if (i == LISTED)
            (void)snprintf(to + used, size - used, ",+%zu", json_array_size(list) - LISTED);
        else
            (void)snprintf(to + used, size - used, "%s%s", i ? "," : "", name ? name : "-");
    }
}

/* A path that is neither up nor in trouble is waiting: its peer takes only one path at a time. */
static const char *path_state(const json_t *path)
{
    bool backup = json_is_true(json_object_get(path, "backup"));

    if (json_is_string(json_object_get(path, "trouble")))
        return "DOWN";
    if (json_is_true(json_object_get(path, "in_use")))
        return backup ? "BACKUP" : "up";
    return backup || !json_is_true(json_object_get(path, "up")) ? "standby" : "stalled";
}

static void format_cell(char to[CELL_BYTES], const struct column *column, const json_t *row)
{
    const json_t *value = json_object_get(row, column->field);
    char raw[CELL_BYTES];
    const char *text = raw;

    if (column->cell == CELL_STATE && json_is_true(value))
        text = json_is_true(json_object_get(row, "congested")) ? "congested" : "up";
    else if (column->cell == CELL_STATE)
        text = "DOWN";
    else if (column->cell == CELL_PATH_STATE)
        text = path_state(row);
    else if (column->cell == CELL_DIRECTION)
        text = json_is_true(value) ? "reply" : "forward";
    else if (json_is_number(value))
        format_number(raw, sizeof raw, column->cell, json_number_value(value));
    else if (json_array_size(value))
        format_list(raw, sizeof raw, value);
    else
        text = text_at(row, column->field);
    conf_text_escape(to, CELL_BYTES, text);
}

/* Line 0 holds the headings. Returns the cell's width. */
static size_t cell_at(char to[CELL_BYTES], const struct column *column, const json_t *rows,
                      size_t line)
{
    size_t width = SIZE_MAX;
    if (line)
        format_cell(to, column, json_array_get(rows, line - 1));
    else
        (void)snprintf(to, CELL_BYTES, "%s", column->heading);
    ctl_fit(to, &width);
    return width;
}

void table_print(FILE *out, const struct column *columns, const json_t *rows)
{
    size_t widths[MAX_COLUMNS] = {0};
    char cell[CELL_BYTES];

    for (size_t line = 0; line <= json_array_size(rows); line++) {
        for (size_t i = 0; columns[i].heading; i++) {
            size_t width = cell_at(cell, &columns[i], rows, line);
            widths[i] = width > widths[i] ? width : widths[i];
        }
    }
    for (size_t line = 0; line <= json_array_size(rows); line++) {
        int owed = 0;
        for (size_t i = 0; columns[i].heading; i++) {
            int padding = (int)(widths[i] - cell_at(cell, &columns[i], rows, line));
            bool right = columns[i].cell >= CELL_WHOLE;
            if (!cell[0]) { /* so that no line ends in spaces */
                owed += padding + 2;
                continue;
            }
            (void)fprintf(out, "%*s%s", owed + (right ? padding : 0), "", cell);
            owed = 2 + (right ? 0 : padding);
        }
        (void)fputc('\n', out);
    }
}
