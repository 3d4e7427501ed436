/* SHA-256 (FIPS 180-4), so that a program needs no library beside HDF5 to identify a table. */
#ifndef COGTABLES_SHA256_H
#define COGTABLES_SHA256_H

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

typedef struct {
    uint32_t state[8], constants[64];
    unsigned char block[64];
    uint64_t length;
} cog_sha256;

/* The standard's constants are the first 32 bits after the point of the roots of the primes. */
static inline void cog_sha256_start(cog_sha256 *hash) {
    for (int found = 0, n = 2; found < 64; n++) {
        int divisor = 2;
        while (n % divisor) divisor++;
        if (divisor < n) continue;
        if (found < 8) hash->state[found] = (uint32_t)(uint64_t)ldexp(sqrt(n), 32);
        hash->constants[found++] = (uint32_t)(uint64_t)ldexp(cbrt(n), 32);
    }
    hash->length = 0;
}

static inline uint32_t cog_rotate(uint32_t word, int by) { return word >> by | word << (32 - by); }

static inline void cog_sha256_block(cog_sha256 *hash) {
    uint32_t w[64], *s = hash->state;
    for (int i = 0; i < 16; i++) {
        const unsigned char *b = hash->block + 4 * i;
        w[i] = (uint32_t)b[0] << 24 | (uint32_t)b[1] << 16 | (uint32_t)b[2] << 8 | b[3];
    }
    for (int i = 16; i < 64; i++) {
        uint32_t p = w[i - 15], q = w[i - 2];
        w[i] = w[i - 16] + (cog_rotate(p, 7) ^ cog_rotate(p, 18) ^ p >> 3) + w[i - 7] +
               (cog_rotate(q, 17) ^ cog_rotate(q, 19) ^ q >> 10);
    }
    uint32_t a = s[0], b = s[1], c = s[2], d = s[3], e = s[4], f = s[5], g = s[6], h = s[7];
    for (int i = 0; i < 64; i++) {
        uint32_t one = h + (cog_rotate(e, 6) ^ cog_rotate(e, 11) ^ cog_rotate(e, 25)) +
                       ((e & f) ^ (~e & g)) + hash->constants[i] + w[i];
        uint32_t two = (cog_rotate(a, 2) ^ cog_rotate(a, 13) ^ cog_rotate(a, 22)) +
                       ((a & b) ^ (a & c) ^ (b & c));
        h = g, g = f, f = e, e = d + one, d = c, c = b, b = a, a = one + two;
    }
    s[0] += a, s[1] += b, s[2] += c, s[3] += d, s[4] += e, s[5] += f, s[6] += g, s[7] += h;
}

static inline void cog_sha256_add(cog_sha256 *hash, const void *data, size_t size) {
    for (size_t done = 0, part; done < size; done += part) {
        size_t used = (size_t)(hash->length % 64);
        part = size - done < 64 - used ? size - done : 64 - used;
        memcpy(hash->block + used, (const char *)data + done, part);
        if ((hash->length += part) % 64 == 0) cog_sha256_block(hash);
    }
}

static inline void cog_sha256_finish(cog_sha256 *hash, char hex[65]) {
    uint64_t bits = 8 * hash->length;
    cog_sha256_add(hash, "\x80", 1);
    while (hash->length % 64 != 56) cog_sha256_add(hash, "", 1);
    for (int shift = 56; shift >= 0; shift -= 8) {
        unsigned char byte = (unsigned char)(bits >> shift);
        cog_sha256_add(hash, &byte, 1);
    }
    for (int i = 0; i < 8; i++) snprintf(hex + 8 * i, 9, "%08x", (unsigned)hash->state[i]);
}

#endif
