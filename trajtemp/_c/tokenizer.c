/* Text is taken in pieces of whole lines that fit the processor's cache. One pass marks where each
 * word ends, 64 bytes at a time; a second converts the wanted columns, one after the other. */
#include "tokenizer.h"

#include "number.h"

#if defined(__x86_64__) && !defined(TRAJTEMP_PORTABLE)
#include "wide.h"
#endif

enum { BLOCK = 64, PIECE = 16 << 10 };

typedef struct {
    uint64_t ink, newline; /* one bit for each byte of a block */
    uint64_t forbidden;    /* not 0 if it has a control character */
} Classes;

typedef struct {
    uint32_t *ends; /* just past each word */
    uint32_t *newlines;
    size_t words, lines, room;
} Marks;

/* The inner loops, which have a faster form on some processors. */
typedef struct {
    Classes (*classify)(const char *block);
    bool (*convert)(const char *text, const char *piece, const uint32_t *ends, size_t stride,
                    size_t rows, double *values);
} Kernels;

/* Another core has read the text in, so ask early for what comes next. This is only a hint: it
 * touches nothing, and does no harm past the end. */
static inline void prefetch(const void *here, size_t ahead) {
    __builtin_prefetch((const void *)((uintptr_t)here + ahead), 0, 2);
}

/* Pack a block of flags, each 0 or 1, into bits. */
static inline uint64_t packed(const unsigned char *flags) {
    uint64_t bits = 0;
    for (int i = 0; i < BLOCK; i += 8) {
        uint64_t eight;
        memcpy(&eight, flags + i, sizeof eight);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        eight = __builtin_bswap64(eight);
#endif
        bits |= eight * UINT64_C(0x0102040810204080) >> 56 << i;
    }
    return bits;
}

static inline Classes classify(const char *block) {
    unsigned char ink[BLOCK], newline[BLOCK], forbidden = 0;
    for (int i = 0; i < BLOCK; i++) {
        unsigned char c = (unsigned char)block[i];
        ink[i] = c > ' ';
        newline[i] = c == '\n';
        forbidden |= (c < ' ') & (c != '\n') & (c != '\t') & (c != '\r');
    }
    return (Classes){packed(ink), packed(newline), forbidden};
}

/* Write the places of the set bits. They go in rounds of a fixed size, with surplus entries that
 * the next call overwrites, because a loop that ends at the last bit is always mispredicted. */
static inline size_t list_bits(uint32_t *places, uint64_t bits, uint32_t base, int round) {
    size_t count = (size_t)__builtin_popcountll(bits);
    do {
        for (int i = 0; i < round; i++) {
            *places++ = base + (uint32_t)__builtin_ctzll(bits | UINT64_C(1) << 63);
            bits &= bits - 1;
        }
    } while (bits);
    return count;
}

static inline int mark(Marks *marks, const char *text, size_t size, const Kernels *kernels) {
    if (size + 2 * BLOCK > marks->room) {
        free(marks->ends);
        marks->room = (size > PIECE ? size : PIECE) + 2 * BLOCK;
        marks->ends = malloc(2 * marks->room * sizeof(uint32_t));
        if (!marks->ends) return NO_MEMORY;
        marks->newlines = marks->ends + marks->room;
    }
    size_t words = 0, lines = 0;
    uint64_t inked = 0, forbidden = 0;
    for (size_t at = 0; at < size; at += BLOCK) {
        char padded[BLOCK];
        const char *block = text + at;
        if (size - at < BLOCK) block = memcpy(memset(padded, ' ', BLOCK), block, size - at);
        Classes classes = kernels->classify(block);
        prefetch(text + at, PIECE);
        uint64_t ends = ~classes.ink & (classes.ink << 1 | inked);
        words += list_bits(marks->ends + words, ends, (uint32_t)at, 10);
        lines += list_bits(marks->newlines + lines, classes.newline, (uint32_t)at, 2);
        inked = classes.ink >> 63;
        forbidden |= classes.forbidden;
    }
    marks->words = words;
    marks->lines = lines;
    return forbidden ? BAD_TEXT : PARSED;
}

/* Whether every line has either no words or `fields` of them. */
static inline bool is_rectangular(const Marks *marks, size_t fields) {
    size_t word = 0;
    for (size_t line = 0; line < marks->lines && word < marks->words; line++) {
        uint32_t newline = marks->newlines[line];
        if (marks->ends[word] > newline) continue;
        word += fields;
        if (word > marks->words || marks->ends[word - 1] > newline) return false;
        if (word < marks->words && marks->ends[word] <= newline) return false;
    }
    return word == marks->words;
}

static inline const char *word_start(const char *text, const char *end) {
    while (end > text && (unsigned char)end[-1] > ' ') end--;
    return end;
}

static bool convert_label(Table *table, const char *text, const char *end, double *value) {
    const char *start = word_start(text, end);
    size_t size = (size_t)(end - start), i = 0;
    while (i < table->labels &&
           (table->label[i].size != size || memcmp(table->label[i].start, start, size)))
        i++;
    if (i == MAX_LABELS) return false;
    if (i == table->labels) table->label[table->labels++] = (Word){start, size};
    *value = (double)i;
    return true;
}

__attribute__((noinline)) static bool convert_number(const char *text, const char *end,
                                                     double *value) {
    return parse_number(word_start(text, end), end, value);
}

/* Convert one column of a piece of `text`. */
static inline bool convert(const char *text, const char *piece, const uint32_t *ends, size_t stride,
                           size_t rows, double *values) {
    for (size_t row = 0; row < rows; row++)
        if (!convert_number(text, piece + ends[row * stride], values + row)) return false;
    return true;
}

static inline bool all_whole(const double *values, size_t rows) {
    int64_t wrong = 0;
    for (size_t row = 0; row < rows; row++) {
        double size = fabs(values[row]); /* adding 2^52 rounds a smaller number to a whole one */
        wrong |= (size >= 0x1p53) | ((size < 0x1p52) & (size + 0x1p52 - 0x1p52 != size));
    }
    return !wrong;
}

static inline bool convert_rows(Table *table, const char *text, const char *piece,
                                const uint32_t *ends, size_t rows, const Kernels *kernels) {
    size_t fields = table->fields, column = 0;
    for (size_t field = 0; field < fields && rows; field++) {
        char kind = table->kinds[field];
        if (kind == SKIP) continue;
        double *values = table->values + column++ * table->capacity + table->rows;
        if (kind == LABEL) {
            for (size_t row = 0; row < rows; row++)
                if (!convert_label(table, text, piece + ends[row * fields + field], values + row))
                    return false;
        } else if (!kernels->convert(text, piece, ends + field, fields, rows, values) ||
                   (kind == WHOLE && !all_whole(values, rows))) {
            return false;
        }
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

static inline int parse(Table *table, const char *text, size_t size, size_t rows,
                        const Kernels *kernels) {
    if (table->fields == 0 || rows > table->capacity - table->rows) return BAD_TEXT;
    Marks marks = {0};
    int status = PARSED;
    for (size_t at = 0, length; at < size && status == PARSED; at += length) {
        length = piece_size(text + at, size - at);
        status = length ? mark(&marks, text + at, length, kernels) : BAD_TEXT;
        if (status != PARSED) break;
        size_t found = marks.words / table->fields;
        if (found > rows || !is_rectangular(&marks, table->fields) ||
            !convert_rows(table, text, text + at, marks.ends, found, kernels))
            status = BAD_TEXT;
        rows -= found;
    }
    free(marks.ends);
    return status == PARSED && rows ? BAD_TEXT : status;
}

static inline size_t find(const char *text, size_t size, size_t *lines) {
    enum { SPAN = 224 }; /* short enough for a byte to count in, which lets the loop vectorise */
    size_t at = 0;
    while (at < size) {
        size_t end = size - at < SPAN ? size : at + SPAN;
        if (end - at == SPAN) {
            unsigned char newlines = 0, capitals = 0;
            for (size_t i = 0; i < SPAN; i += BLOCK) prefetch(text + at + i, 4096);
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

#ifdef WIDE
WIDE static inline Classes classify_wide(const char *block) {
    __m256i a = _mm256_loadu_si256((const __m256i *)block);
    __m256i b = _mm256_loadu_si256((const __m256i *)block + 1);
    return (Classes){~bits_of(blanks(a), blanks(b)), bits_of(EQUAL(a, '\n'), EQUAL(b, '\n')),
                     (uint32_t)_mm256_movemask_epi8(controls(a) | controls(b))};
}

WIDE static bool convert_wide(const char *text, const char *piece, const uint32_t *ends,
                              size_t stride, size_t rows, double *values) {
    size_t first = 0; /* of the words that have 16 bytes of text before their end */
    while (first < rows && piece + ends[first * stride] - text < 16) first++;
    size_t last = first + (rows - first) / 4 * 4;
    for (size_t row = first; row < last; row += 4) {
        const uint32_t *at = ends + row * stride;
        prefetch(values + row, 2048);
        const char *end[4] = {piece + at[0], piece + at[stride], piece + at[2 * stride],
                              piece + at[3 * stride]};
        for (unsigned left = parse_four(end, values + row); left; left &= left - 1) {
            size_t i = (size_t)__builtin_ctz(left);
            if (!convert_number(text, piece + at[i * stride], values + row + i)) return false;
        }
    }
    return convert(text, piece, ends, stride, first, values) &&
           convert(text, piece, ends + last * stride, stride, rows - last, values + last);
}

WIDE __attribute__((flatten)) static int parse_wide(Table *table, const char *text, size_t size,
                                                    size_t rows) {
    return parse(table, text, size, rows, &(const Kernels){classify_wide, convert_wide});
}

WIDE __attribute__((flatten)) static size_t find_wide(const char *text, size_t size, size_t *lines) {
    return find(text, size, lines);
}
#endif

int parse_rows(Table *table, const char *text, size_t size, size_t rows) {
#ifdef WIDE
    if (HAS_WIDE) return parse_wide(table, text, size, rows);
#endif
    return parse(table, text, size, rows, &(const Kernels){classify, convert});
}

size_t find_item(const char *text, size_t size, size_t *lines) {
#ifdef WIDE
    if (HAS_WIDE) return find_wide(text, size, lines);
#endif
    return find(text, size, lines);
}
