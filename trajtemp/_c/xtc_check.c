#include "xtc_check.h"

enum { FEWEST_SMALL_BITS = 9, MOST_SMALL_BITS = 72 };

bool xtc_is_whole(const unsigned char *bytes, size_t size, size_t atoms, int full_bits,
                  int small_bits) {
    size_t bit = 0, seen = 0;
    unsigned followers = 0;
    while (seen < atoms) {
        bit += (size_t)full_bits;
        size_t at = bit / 8;
        if (at >= size || small_bits < FEWEST_SMALL_BITS || small_bits > MOST_SMALL_BITS)
            return false;
        unsigned pair = (unsigned)bytes[at] << 8 | (at + 1 < size ? bytes[at + 1] : 0);
        unsigned six_bits = pair >> (10 - bit % 8) & 63;
        int change = 0;
        bit += 1;
        if (six_bits >= 32) {
            followers = (six_bits - 32) / 3;
            change = (int)((six_bits - 32) % 3) - 1;
            bit += 5;
        }
        bit += followers * (size_t)small_bits;
        seen += 1 + followers;
        small_bits += change;
    }
    return seen == atoms && (bit + 7) / 8 == size && small_bits <= MOST_SMALL_BITS;
}
