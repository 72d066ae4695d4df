/* Arithmetic on short vectors, in the extension that GCC and Clang share. Every width here is a multiple of 16. */

#pragma once
#include <stdint.h>
#include <string.h>
#ifdef PAIRS
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
enum { LANES = 16, REGISTERS = 32 };
#elif defined(__AVX__)
enum { LANES = 8, REGISTERS = 16 };
#elif defined(__aarch64__)
enum { LANES = 4, REGISTERS = 32 };
#else
enum { LANES = 4, REGISTERS = 16 };
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define VECTOR_OF(type) type __attribute__((vector_size(LANES * sizeof(type)), aligned(1), may_alias))

typedef int64_t count;
typedef VECTOR_OF(float) vec;
typedef VECTOR_OF(uint32_t) bits;
typedef VECTOR_OF(uint16_t) halves;
typedef VECTOR_OF(uint8_t) bytes;

typedef float __attribute__((may_alias)) word; /* a float, or a pair of bfloat16 */

#define AT(pointer) (*(vec *)(pointer))
#define EACH(i, stop) for (count i = 0; i < (stop); i++)
#define EACH_VECTOR(i, stop) for (count i = 0; i < (stop); i += LANES)

INLINE count least(count one, count other) { return one < other ? one : other; }
INLINE vec splat(float value) { return value - (vec){0}; } /* compiles to a plain broadcast */
INLINE vec where(bits condition, vec yes, vec no) { return (vec)((condition & (bits)yes) | (~condition & (bits)no)); }

INLINE float total(vec values) {
    float lane[LANES];
    AT(lane) = values;
    UNROLLED for (int half = LANES / 2; half; half /= 2) UNROLLED EACH(i, half) lane[i] += lane[i + half];
    return lane[0];
}

/* Zero where the dropout mask is. Without a mask, nothing is dropped. */
INLINE vec kept(vec values, const uint8_t *mask, count i) {
    if (!mask) return values;
    return (vec)((bits)values & -__builtin_convertvector(__builtin_convertvector(*(bytes *)(mask + i), halves), bits));
}

/* What torch's large products read and write: float32, or bfloat16 under autocast. */
#ifdef BFLOAT16
typedef uint16_t stored;
INLINE vec load(const stored *from) { return (vec)(__builtin_convertvector(*(halves *)from, bits) << 16); }
INLINE void store(stored *to, vec values) {
#ifdef PAIRS
    *(halves *)to = (halves)_mm512_cvtneps_pbh(values);
#else
    bits exact = (bits)values, nearest = exact + 0x7fff + ((exact >> 16) & 1);
    *(halves *)to = __builtin_convertvector((bits)where((bits)(values == values), (vec)nearest, values) >> 16, halves);
#endif
}
#else
typedef float stored;
INLINE vec load(const stored *from) { return AT(from); }
INLINE void store(stored *to, vec values) { AT(to) = values; }
#endif

/* With -DPAIRS, the processor multiplies two pairs of bfloat16 in the time of one float. A pair passes as a float. */
#ifdef PAIRS
enum { PAIR = 2 };
INLINE vec add_pairs(vec sum, vec one, vec other) { return _mm512_dpbf16_ps(sum, (__m512bh)one, (__m512bh)other); }
#else
enum { PAIR = 1 };
#define add_pairs(sum, one, other) (sum + one * other)
#endif

/* To 2e-7, and NaN stays NaN. exp(-x) is 2^n exp(r), with n whole and r small enough for Taylor's series. */
INLINE vec sigmoid(vec x) {
    const float rounder = 12582912.0f + 127; /* adding it leaves n + 127, a float's exponent, in the lowest bits */
    x = where((bits)(x > 40), splat(40), where((bits)(x < -40), splat(-40), x));
    vec shifted = rounder - x * 1.44269504f;
    vec r = (rounder - shifted) * 0.693147181f - x;
    vec series = 1 + r * (1 + r * (1 / 2.f + r * (1 / 6.f + r * (1 / 24.f + r * (1 / 120.f + r * (1 / 720.f))))));
    return 1 / (1 + series * (vec)((bits)shifted << 23));
}

INLINE vec tanh_of(vec x) { return 2 * sigmoid(x + x) - 1; }
