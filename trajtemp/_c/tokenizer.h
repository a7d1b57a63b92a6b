/* Rows of white-space separated text into columns of doubles. Plain C with no Python in it, so
 * that it runs without the GIL and can be fuzzed alone. Nothing is read outside [text, text+size). */
#ifndef TRAJTEMP_TOKENIZER_H
#define TRAJTEMP_TOKENIZER_H

#include <stddef.h>

enum { MAX_LABELS = 4096, MAX_LINE = 1 << 20 }; /* as in limits.py */
enum { SKIP = '-', REAL = 'r', WHOLE = 'w', LABEL = 't' };
enum { PARSED, BAD_TEXT, NO_MEMORY };

typedef struct {
    const char *start;
    size_t size;
} Word;

typedef struct {
    const char *kinds; /* one of SKIP, REAL, WHOLE, LABEL for each field of a row */
    size_t fields;
    double *values;    /* one run of `capacity` values for each field that is not skipped */
    size_t capacity;
    size_t rows;       /* filled so far */
    size_t labels;     /* a LABEL field stores its word's place in `label` */
    Word label[MAX_LABELS];
} Table;

/* Append exactly `rows` rows to the table. Each ends in a newline; blank lines do not count. */
int parse_rows(Table *table, const char *text, size_t size, size_t rows);

/* Return the offset of the first "ITEM:", or `size`, and add the newlines before it to `lines`. */
size_t find_item(const char *text, size_t size, size_t *lines);

#endif
