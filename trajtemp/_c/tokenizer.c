/* Text is taken in pieces of whole lines that fit the processor's cache. One pass marks where each
 * word ends, 64 bytes at a time; a second converts the wanted columns, one after the other. */
#include "tokenizer.h"

#include "number.h"

#if defined(__x86_64__) && !defined(TRAJTEMP_PORTABLE)
#include "wide.h"
#endif

enum { BLOCK = 64, PIECE = 16 << 10, FOURS = 32 };

typedef struct {
    uint64_t ink, newline; /* one bit for each byte of a block */
    uint64_t forbidden;    /* not 0 if it has a control character */
} Classes;

typedef struct {
    uint32_t *ends; /* just past each word */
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

/* The places of the set bits of each byte, and their number. No two words end side by side, so
 * four places are enough. */
typedef uint32_t Places __attribute__((vector_size(16)));
static Places PLACES[256];
static unsigned char COUNTS[256];

__attribute__((constructor)) static void fill_places(void) {
    for (unsigned byte = 0; byte < 256; byte++)
        for (unsigned bit = 0; bit < 8 && COUNTS[byte] < 4; bit++)
            if (byte >> bit & 1) PLACES[byte][COUNTS[byte]++] = bit;
}

/* Write the places of the set bits, and return their number. Each byte writes four, of which the
 * next overwrites the surplus, because a loop that ends at the last bit is always mispredicted. */
static inline size_t list_bits(uint32_t *places, uint64_t bits, uint32_t base) {
    Places first = {base, base, base, base};
    size_t count = 0;
    for (int i = 0; i < BLOCK; i += 8, first += 8) {
        uint64_t byte = bits >> i & 255;
        Places found = first + PLACES[byte];
        memcpy(places + count, &found, sizeof found);
        count += COUNTS[byte];
    }
    return count;
}

static inline int mark(Marks *marks, const char *text, size_t size, const Kernels *kernels) {
    if (size + 2 * BLOCK > marks->room) {
        free(marks->ends);
        marks->room = (size > PIECE ? size : PIECE) + 2 * BLOCK;
        marks->ends = malloc(marks->room * sizeof(uint32_t));
        if (!marks->ends) return NO_MEMORY;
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
        words += list_bits(marks->ends + words, ends, (uint32_t)at);
        lines += (size_t)__builtin_popcountll(classes.newline);
        inked = classes.ink >> 63;
        forbidden |= classes.forbidden;
    }
    marks->words = words;
    marks->lines = lines;
    return forbidden ? BAD_TEXT : PARSED;
}

/* Count the newlines from an offset up to the next word. */
static inline size_t newlines_at(const char *text, size_t size, size_t at) {
    size_t count = 0;
    for (; at < size && (unsigned char)text[at] <= ' '; at++) count += text[at] == '\n';
    return count;
}

/* Whether every line has either no words or `fields` of them. That is so if a newline follows each
 * run of so many words, and there is none anywhere else. */
static inline bool is_rectangular(const Marks *marks, const char *text, size_t size, size_t fields) {
    size_t between_rows = newlines_at(text, size, 0);
    for (size_t last = fields - 1; last < marks->words; last += fields) {
        size_t newlines = newlines_at(text, size, marks->ends[last]);
        if (!newlines) return false;
        between_rows += newlines;
    }
    return marks->words % fields == 0 && between_rows == marks->lines;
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

/* Convert a column in which every word is one digit, as types mostly are, or return false. */
static inline bool convert_digits(const char *piece, const uint32_t *ends, size_t stride, size_t rows,
                                  double *values) {
    for (size_t row = 0; row < rows; row++) {
        const char *last = piece + ends[row * stride] - 1;
        if (!is_digit(*last) || (last > piece && (unsigned char)last[-1] > ' ')) return false;
        values[row] = *last - '0';
    }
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
        if (kind == WHOLE && convert_digits(piece, ends + field, fields, rows, values)) continue;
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
        if (found > rows || !is_rectangular(&marks, text + at, length, table->fields) ||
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

/* Convert up to FOURS times four words. Each step has a loop of its own, because the processor
 * overlaps the rounds of a short loop, and not those of a long one. */
WIDE static inline bool convert_fours(const char *text, const char *piece, const uint32_t *ends,
                                      size_t stride, size_t fours, double *values) {
    Numbers numbers[FOURS];
    for (size_t n = 0; n < fours; n++) {
        const uint32_t *at = ends + 4 * n * stride;
        const char *end[4] = {piece + at[0], piece + at[stride], piece + at[2 * stride],
                              piece + at[3 * stride]};
        numbers[n] = take_words(end);
    }
    for (size_t n = 0; n < fours; n++) drop_points(numbers + n);
    for (size_t n = 0; n < fours; n++) {
        prefetch(values + 4 * n, 2048);
        for (unsigned left = store_values(numbers + n, values + 4 * n); left; left &= left - 1) {
            size_t row = 4 * n + (size_t)__builtin_ctz(left);
            if (!convert_number(text, piece + ends[row * stride], values + row)) return false;
        }
    }
    return true;
}

WIDE static bool convert_wide(const char *text, const char *piece, const uint32_t *ends,
                              size_t stride, size_t rows, double *values) {
    size_t row = 0; /* the first whose word has 16 bytes of text before its end */
    while (row < rows && piece + ends[row * stride] - text < 16) row++;
    if (!convert(text, piece, ends, stride, row, values)) return false;
    while (rows - row >= 4) {
        size_t fours = (rows - row) / 4 < FOURS ? (rows - row) / 4 : FOURS;
        if (!convert_fours(text, piece, ends + row * stride, stride, fours, values + row)) return false;
        row += 4 * fours;
    }
    return convert(text, piece, ends + row * stride, stride, rows - row, values + row);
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
