/* Checking the compressed positions of an XTC frame, before a library that trusts them. */
#include <stdbool.h>
#include <stddef.h>

/* Say whether the bits hold just so many atoms and end in the last byte. A full position takes
   `full_bits`, and an offset from the atom before takes `small_bits` at first. */
bool xtc_is_whole(const unsigned char *bytes, size_t size, size_t atoms, int full_bits,
                  int small_bits);
