/* Text is taken in pieces of whole lines that fit the processor's cache. One pass marks where each
 * word starts and ends, 64 bytes at a time; a second converts the wanted columns, one by one. */
#include "tokenizer.h"

#include "number.h"

enum { BLOCK = 64, PIECE = 16 << 10 };

typedef struct {
    uint64_t ink, newline, forbidden; /* one bit for each byte of a block */
} Classes;

typedef struct {
    uint32_t *edges; /* the start and end of each word */
    uint32_t *newlines;
    size_t edge_count, newline_count, room;
} Marks;

static inline Classes classify(const char *block) {
    uint64_t blank = 0, newline = 0, allowed = 0;
#ifdef USE_SSE2
    for (int i = 0; i < BLOCK; i += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(block + i));
#define IS(c) _mm_cmpeq_epi8(bytes, _mm_set1_epi8(c))
#define BITS(test) ((uint64_t)(unsigned)_mm_movemask_epi8(test) << i)
        blank |= BITS(_mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ')), bytes));
        newline |= BITS(IS('\n'));
        allowed |= BITS(_mm_or_si128(IS(' '), _mm_or_si128(IS('\t'), IS('\r'))));
    }
#else
    for (int i = 0; i < BLOCK; i++) {
        unsigned char c = (unsigned char)block[i];
        blank |= (uint64_t)(c <= ' ') << i;
        newline |= (uint64_t)(c == '\n') << i;
        allowed |= (uint64_t)(c == ' ' || c == '\t' || c == '\r') << i;
    }
#endif
    return (Classes){~blank, newline, blank & ~(allowed | newline)};
}

/* Write the places of the set bits. They go in rounds of a fixed size, with surplus entries that
 * the next call overwrites, because a loop that ends at the last bit is always mispredicted. */
static inline size_t list_bits(uint32_t *places, uint64_t bits, uint32_t base, int round) {
    size_t count = 0;
    do {
        uint32_t *next = places + count;
        for (int i = 0; i < round; i++) {
            next[i] = base + (uint32_t)__builtin_ctzll(bits | UINT64_C(1) << 63);
            count += bits != 0;
            bits &= bits - 1;
        }
    } while (bits);
    return count;
}

static int mark(Marks *marks, const char *text, size_t size) {
    if (size + 2 * BLOCK > marks->room) {
        free(marks->edges);
        marks->room = (size > PIECE ? size : PIECE) + 2 * BLOCK;
        marks->edges = malloc(2 * marks->room * sizeof(uint32_t));
        if (!marks->edges) return NO_MEMORY;
        marks->newlines = marks->edges + marks->room;
    }
    size_t edges = 0, newlines = 0;
    uint64_t inked = 0, forbidden = 0;
    for (size_t at = 0; at < size; at += BLOCK) {
        char padded[BLOCK];
        const char *block = text + at;
        if (size - at < BLOCK) block = memcpy(memset(padded, ' ', BLOCK), block, size - at);
        Classes classes = classify(block);
        uint64_t changes = classes.ink ^ (classes.ink << 1 | inked);
        edges += list_bits(marks->edges + edges, changes, (uint32_t)at, 18);
        newlines += list_bits(marks->newlines + newlines, classes.newline, (uint32_t)at, 2);
        inked = classes.ink >> 63;
        forbidden |= classes.forbidden;
    }
    marks->edge_count = edges;
    marks->newline_count = newlines;
    return forbidden ? BAD_TEXT : PARSED;
}

/* Whether every line has either no words or `fields` of them. */
static bool is_rectangular(const Marks *marks, size_t fields) {
    size_t edge = 0;
    for (size_t line = 0; line < marks->newline_count && edge < marks->edge_count; line++) {
        uint32_t newline = marks->newlines[line];
        if (marks->edges[edge] > newline) continue;
        edge += 2 * fields;
        if (edge > marks->edge_count || marks->edges[edge - 1] > newline) return false;
        if (edge < marks->edge_count && marks->edges[edge] < newline) return false;
    }
    return edge == marks->edge_count;
}

static bool find_label(Table *table, const char *start, const char *end, double *value) {
    size_t size = (size_t)(end - start), i = 0;
    while (i < table->labels &&
           (table->label[i].size != size || memcmp(table->label[i].start, start, size)))
        i++;
    if (i == MAX_LABELS) return false;
    if (i == table->labels) table->label[table->labels++] = (Word){start, size};
    *value = (double)i;
    return true;
}

static inline bool convert(const char *text, const char *start, const char *end, double *value) {
#ifdef USE_SSE2
    if (end - text >= 16 && parse_short_number(start, end, value)) return true;
#endif
    (void)text;
    return parse_number(start, end, value);
}

static inline bool convert_whole(const char *text, const char *start, const char *end, double *value) {
    if (end - start == 1) { /* most atom types */
        *value = *start - '0';
        return is_digit(*start);
    }
    return convert(text, start, end, value) && fabs(*value) < 0x1p53 &&
           *value == (double)(int64_t)*value;
}

/* Convert the rows of one piece of `text`. */
static bool convert_rows(Table *table, const char *text, const char *piece, const uint32_t *edges,
                         size_t rows) {
    double *values = table->values + table->rows;
    size_t stride = 2 * table->fields;
    for (size_t field = 0; field < table->fields; field++) {
        char kind = table->kinds[field];
        if (kind == SKIP) continue;
        const uint32_t *edge = edges + 2 * field;
        for (size_t row = 0; row < rows; row++, edge += stride) {
            const char *start = piece + edge[0], *end = piece + edge[1];
            bool good = kind == REAL    ? convert(text, start, end, values + row)
                        : kind == WHOLE ? convert_whole(text, start, end, values + row)
                                        : find_label(table, start, end, values + row);
            if (!good) return false;
        }
        values += table->capacity;
    }
    table->rows += rows;
    return true;
}

/* The size of the next piece: whole lines, or 0 if the next line is too long or unfinished. */
static size_t piece_size(const char *text, size_t size) {
    for (size_t end = size < PIECE ? size : PIECE; end > 0; end--)
        if (text[end - 1] == '\n') return end;
    const char *newline = memchr(text, '\n', size <= MAX_LINE ? size : MAX_LINE + 1);
    return newline ? (size_t)(newline - text) + 1 : 0;
}

int parse_rows(Table *table, const char *text, size_t size, size_t rows) {
    if (table->fields == 0 || rows > table->capacity - table->rows) return BAD_TEXT;
    Marks marks = {0};
    int status = PARSED;
    for (size_t at = 0, length; at < size && status == PARSED; at += length) {
        length = piece_size(text + at, size - at);
        status = length ? mark(&marks, text + at, length) : BAD_TEXT;
        if (status != PARSED) break;
        size_t found = marks.edge_count / (2 * table->fields);
        if (found > rows || !is_rectangular(&marks, table->fields) ||
            !convert_rows(table, text, text + at, marks.edges, found))
            status = BAD_TEXT;
        rows -= found;
    }
    free(marks.edges);
    return status == PARSED && rows ? BAD_TEXT : status;
}

size_t find_item(const char *text, size_t size, size_t *lines) {
    enum { SPAN = 240 }; /* short enough for a byte to count in, which lets the loop vectorise */
    size_t at = 0;
    while (at < size) {
        size_t end = size - at < SPAN ? size : at + SPAN;
        if (end - at == SPAN) {
            unsigned char newlines = 0, capitals = 0;
            for (size_t i = 0; i < SPAN; i++) {
                newlines += text[at + i] == '\n';
                capitals += text[at + i] == 'I';
            }
            if (!capitals) {
                *lines += newlines;
                at = end;
                continue;
            }
        }
        for (; at < end; at++) {
            if (text[at] == 'I' && size - at >= 5 && !memcmp(text + at, "ITEM:", 5)) return at;
            *lines += text[at] == '\n';
        }
    }
    return size;
}
