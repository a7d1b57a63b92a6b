/* The two inner loops of the tokenizer with AVX2, for the processors that turn out to have it. */
#ifndef TRAJTEMP_WIDE_H
#define TRAJTEMP_WIDE_H

#include <immintrin.h>

#include "number.h"

#define WIDE __attribute__((target("avx2,bmi,popcnt")))
#define HAS_WIDE (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi"))
#define BYTES(c) _mm256_set1_epi8(c)
#define EQUAL(bytes, c) _mm256_cmpeq_epi8(bytes, BYTES(c))

WIDE static inline __m256i blanks(__m256i bytes) {
    return _mm256_cmpeq_epi8(_mm256_min_epu8(bytes, BYTES(' ')), bytes);
}

WIDE static inline uint64_t bits_of(__m256i first, __m256i second) {
    return (uint32_t)_mm256_movemask_epi8(first) | (uint64_t)_mm256_movemask_epi8(second) << 32;
}

/* Flag the control characters other than tab, newline and carriage return. */
WIDE static inline __m256i controls(__m256i bytes) {
    __m128i allowed = _mm_setr_epi8(' ', 0, 0, 0, 0, 0, 0, 0, 0, '\t', '\n', 0, 0, '\r', 0, 0);
    __m256i expected = _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(allowed), bytes);
    return ~_mm256_cmpeq_epi8(expected, bytes) & blanks(bytes);
}

/* 16 bytes for each of four words, backwards: the lowest byte is a word's last character. */
typedef struct {
    __m256i low, high;
} Four;

WIDE static inline Four load_four(const char *const end[4]) {
    __m256i reverse = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0));
#define LOAD(i) _mm_loadu_si128((const __m128i *)(end[i] - 16))
    __m256i even = _mm256_shuffle_epi8(_mm256_set_m128i(LOAD(2), LOAD(0)), reverse);
    __m256i odd = _mm256_shuffle_epi8(_mm256_set_m128i(LOAD(3), LOAD(1)), reverse);
    return (Four){_mm256_unpacklo_epi64(even, odd), _mm256_unpackhi_epi64(even, odd)};
}

WIDE static inline __m256i is_zero(__m256i lanes) {
    return _mm256_cmpeq_epi64(lanes, _mm256_setzero_si256());
}

/* Flag the bytes below the lowest flagged one, or all if none is. */
WIDE static inline Four below_first(Four flags) {
    return (Four){(flags.low - 1) & ~flags.low, (flags.high + is_zero(flags.low)) & ~flags.high};
}

WIDE static inline Four one_byte_down(Four bytes) {
    return (Four){_mm256_srli_epi64(bytes.low, 8) | _mm256_slli_epi64(bytes.high, 56),
                  _mm256_srli_epi64(bytes.high, 8)};
}

/* Join eight digits, least significant first, by pairs. */
WIDE static inline __m256i eight_digits(__m256i digits) {
    __m256i twos = _mm256_maddubs_epi16(digits, _mm256_set1_epi16(10 << 8 | 1));
    __m256i fours = _mm256_madd_epi16(twos, _mm256_set1_epi32(100 << 16 | 1));
    return (fours & 0xFFFFFFFF) +
           _mm256_mul_epu32(_mm256_srli_epi64(fours, 32), _mm256_set1_epi64x(10000));
}

/* Drop an ending from "e-00" to "e-07", and return how many places it stands for. */
WIDE static inline __m256i take_exponents(Four *text) {
    int64_t spelt = 'e' << 24 | '-' << 16 | '0' << 8 | '0';
    __m256i found = _mm256_cmpeq_epi64(text->low & 0xFFFFFFF8, _mm256_set1_epi64x(spelt));
    __m256i places = text->low & 7 & found;
    __m256i low = _mm256_srli_epi64(text->low, 32) | _mm256_slli_epi64(text->high, 32);
    /* Bytes that are not blank come in, so that a word which reaches them counts as too long. */
    __m256i high = _mm256_srli_epi64(text->high, 32) | _mm256_slli_epi64(BYTES('0'), 32);
    *text = (Four){_mm256_blendv_epi8(text->low, low, found), _mm256_blendv_epi8(text->high, high, found)};
    return places;
}

/* Four words on their way to being numbers, by the three steps below.
 *
 * Those take the usual number: an optional minus, an optional point, an optional small exponent,
 * and 15 characters at most. Its digits and its power of ten are exact, so the one division rounds
 * correctly. */
typedef struct {
    Four digits;    /* each character less '0', with 0 for the minus and for all before the word */
    __m256i places; /* the power of ten to divide by */
    __m256i sign;   /* as that bit of a double */
    __m256i wrong;  /* not 0 for a word that is not a usual number */
} Numbers;

#define BOTH(expression) ((Four){expression(low), expression(high)})

/* Take the four words before `end`, each of which must have 16 readable bytes before it. */
WIDE static inline Numbers take_words(const char *const end[4]) {
    Four text = load_four(end);
    __m256i exponents = take_exponents(&text);
#define BLANK(half) blanks(text.half)
    Four word = below_first(BOTH(BLANK)), later = one_byte_down(word);
#define MINUS(half) (EQUAL(text.half, '-') & word.half & ~later.half)
    Four minus = BOTH(MINUS);
#define DIGITS(half) (_mm256_sub_epi8(text.half, BYTES('0')) & word.half & ~minus.half)
    __m256i sign = _mm256_slli_epi64(~is_zero(minus.low | minus.high), 63);
    __m256i wrong = (minus.low | ~word.low) & 0xFF; /* it ends in its minus, or is just an exponent */
    wrong |= _mm256_srli_epi64(word.high, 56);      /* it is too long */
    return (Numbers){BOTH(DIGITS), exponents, sign, wrong};
}

/* Close up the digits around each decimal point, and count those after it. */
WIDE static inline void drop_points(Numbers *numbers) {
    Four digits = numbers->digits;
#define POINT(half) EQUAL(digits.half, '.' - '0')
    Four points = BOTH(POINT), decimals = below_first(points), moved = one_byte_down(digits);
#define CLOSED(half) _mm256_blendv_epi8(moved.half, digits.half, decimals.half)
    numbers->digits = BOTH(CLOSED);
    numbers->wrong |= points.low & 0xFF; /* it ends in its point */
    __m256i ones = _mm256_abs_epi8(_mm256_add_epi8(decimals.low, decimals.high));
    numbers->places += _mm256_sad_epu8(ones, _mm256_setzero_si256()) & 15; /* 16 with no point */
}

/* Store the four values. Return a bit for each word that is left to parse_number(). */
WIDE static inline unsigned store_values(const Numbers *numbers, double *values) {
    Four digits = numbers->digits;
    __m256i no_digit = _mm256_subs_epu8(_mm256_max_epu8(digits.low, digits.high), BYTES(9));
    __m256i mantissa = eight_digits(digits.low) +
                       _mm256_mul_epu32(eight_digits(digits.high), _mm256_set1_epi64x(100000000));
    __m256d offset = _mm256_set1_pd(0x1p52); /* below it, an integer's bits are a mantissa's */
    __m256d whole = (__m256d)(mantissa | (__m256i)offset) - offset;
    __m256d size = whole / _mm256_i64gather_pd(TEN, numbers->places, sizeof(double));
    _mm256_storeu_pd(values, (__m256d)((__m256i)size | numbers->sign));
    return 15 ^ (unsigned)_mm256_movemask_pd((__m256d)is_zero(no_digit | numbers->wrong));
}

#endif
