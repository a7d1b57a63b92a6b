/* Decimal text to double, rounded to nearest as Python's float() does. */
#ifndef TRAJTEMP_NUMBER_H
#define TRAJTEMP_NUMBER_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The powers of ten that a double holds exactly. */
static const double TEN[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                             1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

static inline bool is_digit(char c) { return (unsigned char)(c - '0') < 10; }

/* Any number, through the C library. It gets no decimal point, whose spelling depends on the
 * locale. Digits past the 768th only break ties, so one digit stands for them all. */
static double by_library(const char *digits, const char *end, long exponent) {
    char text[832];
    size_t size = 0;
    bool dropped = false;
    for (const char *p = digits; p < end; p++) {
        if (*p == '.' || (size == 0 && *p == '0')) continue;
        if (size < 800) {
            text[size++] = *p;
        } else {
            dropped |= *p != '0';
            exponent++;
        }
    }
    if (size == 0) return 0;
    snprintf(text + size, sizeof text - size, "%de%ld", dropped, exponent - 1);
    return strtod(text, NULL);
}

#ifdef __SIZEOF_INT128__
/* mantissa / 10^places for places <= 22. The quotient by 5^places has 63 or 64 bits, and a
 * remainder sets the last, so that converting it rounds once and correctly. */
static inline double by_long_division(uint64_t mantissa, int places) {
    uint64_t five = (uint64_t)(TEN[places] / (double)(UINT64_C(1) << places));
    int up = __builtin_clzll(mantissa), down = __builtin_clzll(five);
    unsigned __int128 top = (unsigned __int128)(mantissa << up) << 63;
    uint64_t quotient = (uint64_t)(top / (five << down));
    quotient |= (unsigned __int128)quotient * (five << down) != top;
    uint64_t bits = (uint64_t)(1023 + down - up - 63 - places) << 52;
    double scale;
    memcpy(&scale, &bits, sizeof scale);
    return (double)quotient * scale;
}
#endif

/* Read [sign] digits [. digits] [e [sign] digits], which must fill [p, end) and be finite. */
static bool parse_number(const char *p, const char *end, double *value) {
    bool negative = *p == '-';
    p += negative || *p == '+';

    const char *digits = p;
    uint64_t mantissa = 0;
    long count = 0, significant = 0, exponent = 0;
    for (bool fraction = false; p < end; p++) {
        if (is_digit(*p)) {
            mantissa = mantissa * 10 + (uint64_t)(*p - '0');
            significant += significant || *p != '0';
            exponent -= fraction;
            count++;
        } else if (*p == '.' && !fraction) {
            fraction = true;
        } else {
            break;
        }
    }
    if (count == 0) return false;

    const char *digits_end = p;
    if (p < end) {
        if ((*p | 0x20) != 'e' || ++p == end) return false;
        bool down = *p == '-';
        p += down || *p == '+';
        if (p == end) return false;
        long power = 0;
        for (; p < end; p++) {
            if (!is_digit(*p)) return false;
            if (power < 100000000) power = power * 10 + (*p - '0');
        }
        exponent += down ? -power : power;
    }

    double size;
    bool held = significant <= 19 && labs(exponent) <= 22;
    if (held && mantissa <= UINT64_C(1) << 53) /* two exact operands, one rounding */
        size = exponent < 0 ? (double)mantissa / TEN[-exponent] : (double)mantissa * TEN[exponent];
#ifdef __SIZEOF_INT128__
    else if (held && exponent <= 0)
        size = by_long_division(mantissa, (int)-exponent);
#endif
    else
        size = by_library(digits, digits_end, exponent);
    *value = negative ? -size : size;
    return isfinite(size);
}

#endif
