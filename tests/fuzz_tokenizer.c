/* Seeded fuzzing of the tokenizer, for the sanitizers to watch. Text and values live in blocks of
 * exactly their size, so any access past them is caught. Usage: fuzz ROUNDS [SEED] */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tokenizer.h"

static uint64_t state;

static size_t below(size_t limit) {
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (size_t)(state >> 33) % limit;
}

static size_t write_word(char *text, char kind) {
    if (kind == WHOLE) return (size_t)sprintf(text, "%d", (int)below(below(2) ? 10 : 2000) - !below(9));
    double value = ((double)below(1u << 30) - (1 << 29)) / (double)(1 + below(1u << below(31)));
    return (size_t)sprintf(text, below(4) ? "%.*g" : "%.*e", (int)below(25), value);
}

static size_t write_rows(char *text, const char *kinds, size_t fields, size_t rows) {
    size_t size = 0;
    for (size_t word = 0; word < rows * fields; word++) {
        size += write_word(text + size, kinds[word % fields]);
        size_t run = below(20000) ? 0 : below(20000); /* now and then, a line longer than a piece */
        memset(text + size, below(2) ? ' ' : '0', run);
        size += run;
        text[size++] = (word + 1) % fields ? ' ' : '\n';
    }
    return size;
}

/* Every line of an accepted table must be blank, or have a word for each field. */
static void count_words(const char *text, size_t size, size_t fields) {
    for (size_t at = 0, words = 0; at < size; at++) {
        words += (unsigned char)text[at] > ' ' && (at == 0 || (unsigned char)text[at - 1] <= ' ');
        if (text[at] != '\n') continue;
        if (words && words != fields) {
            fprintf(stderr, "took a line of %zu words for one of %zu\n", words, fields);
            exit(1);
        }
        words = 0;
    }
}

/* Every number of an accepted table must be what strtod() makes of its word. */
static void compare(const Table *table, char *text, size_t rows) {
    char *word = strtok(text, " \t\r\n");
    for (size_t row = 0; row < rows; row++)
        for (size_t field = 0, column = 0; field < table->fields; field++) {
            char kind = table->kinds[field];
            double ours = kind == SKIP ? 0 : table->values[column++ * rows + row];
            if (!word || ((kind == REAL || kind == WHOLE) && ours != strtod(word, NULL))) {
                fprintf(stderr, "misread '%s' as %.17g\n", word ? word : "", ours);
                exit(1);
            }
            word = strtok(NULL, " \t\r\n");
        }
}

int main(int argc, char **argv) {
    static char draft[1 << 22];
    static Table table;
    static const char KINDS[] = {SKIP, REAL, REAL, WHOLE, LABEL}, NOISE[] = " \n\t\r.-+eE09ITEM:";
    long rounds = argc > 1 ? atol(argv[1]) : 10000, accepted = 0;
    state = argc > 2 ? (uint64_t)atol(argv[2]) : 1;

    for (long round = 0; round < rounds; round++) {
        char kinds[12];
        size_t fields = 1 + below(sizeof kinds), rows = below(below(50) ? 8 : 600), wanted = 0;
        for (size_t field = 0; field < fields; field++)
            wanted += (kinds[field] = KINDS[below(sizeof KINDS)]) != SKIP;
        size_t size = write_rows(draft, kinds, fields, rows);
        for (size_t faults = below(3); faults && size; faults--)
            draft[below(size)] = below(4) ? NOISE[below(sizeof NOISE)] : (char)below(256);
        if (!below(8)) size = below(size + 1);

        char *text = memcpy(malloc(size), draft, size);
        table.kinds = kinds;
        table.fields = fields;
        table.values = malloc(wanted * rows * sizeof(double));
        table.capacity = rows;
        table.rows = table.labels = 0;
        if (parse_rows(&table, text, size, rows) == PARSED) {
            draft[size] = 0;
            count_words(text, size, fields);
            compare(&table, draft, rows);
            accepted++;
        }
        for (size_t at = 0, lines = 0; at < size; at++) at += find_item(text + at, size - at, &lines);
        free(table.values);
        free(text);
    }
    printf("fuzzed %ld tables, of which %ld were accepted\n", rounds, accepted);
    return accepted == 0;
}
