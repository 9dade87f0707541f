/* The dialect's primitives on bytes. numba/bytes.py is the same in LLVM.
 *
 * Only the tile of `dot_bytes` depends on whether the CPU has dot products. So it alone is built more than
 * once, and is picked when the module is loaded. Its sums are exact, and so the same from each build. */

/* As in _dialect/declarations.py. */
enum { BYTE_BIAS = 90, RUN_WORDS = 16 };
enum { TILE_ROWS = 6, WIDE = WIDE_VECTORS * LANES };

/* `block` has n rows of words, which are `stride` apart. */
#define TILE_PARAMETERS const int32_t *block, fm_int stride, fm_int n, const fm_label2 *all, const fm_label1 *picks, int32_t *out
#define TAKE_ROWS                                                                       \
    const int32_t *rows[TILE_ROWS];                                                     \
    UNROLLED for (int t = 0; t < TILE_ROWS; t++)                                        \
        rows[t] = fm_row_label2(*all, picks->data[fm_minimum_int(t, picks->shape[0] - 1)]).data;
typedef void tile_function(TILE_PARAMETERS);

static void plain_tile(TILE_PARAMETERS) {
    TAKE_ROWS
    for (int t = 0; t < TILE_ROWS; t++) {
        int32_t sums[WIDE] = {0};
        for (fm_int j = 0; j < n; j++) {
            const uint8_t *lanes = (const uint8_t *)(block + j * stride);
            const int8_t *row = (const int8_t *)(rows[t] + j);
            for (int i = 0; i < WIDE; i++)
                for (int b = 0; b < 4; b++) sums[i] += (lanes[4 * i + b] - BYTE_BIAS) * row[b];
        }
        for (int i = 0; i < WIDE; i++) out[t * WIDE + i] = sums[i];
    }
}

static tile_function *byte_tile = plain_tile;

#if VECTOR_BYTES && REAL_BYTES == 4
typedef VECTOR_OF(int32_t) ints;
typedef uint8_t octets __attribute__((vector_size(VECTOR_BYTES)));
#define SPREAD(word) ((word) - (ints){0})
#define EACH_SUM UNROLLED for (int t = 0; t < TILE_ROWS; t++) UNROLLED for (int v = 0; v < WIDE_VECTORS; v++)
#define OUT (*(label_lanes *)(out + t * WIDE + v * LANES))

/* A step adds to two vectors of sums. It is in assembly, since GCC spills the sums of the intrinsics. */
#define ADD_WORDS(first, stop, bias, step)                                              \
    for (fm_int j = first; j < stop; j++) {                                             \
        ints lanes[WIDE_VECTORS];                                                       \
        UNROLLED for (int v = 0; v < WIDE_VECTORS; v++)                                 \
            lanes[v] = (ints)((octets) * (label_lanes *)(block + j * stride + v * LANES) - bias); \
        UNROLLED for (int t = 0; t < TILE_ROWS; t++) UNROLLED for (int v = 0; v < WIDE_VECTORS; v += 2) { \
            ints word = SPREAD(rows[t][j]);                                             \
            step(sums[t][v], sums[t][v + 1], lanes[v], lanes[v + 1], word);             \
        }                                                                               \
    }
#define PAIR_STEP(code, kind, a, b, x, y, word) \
    __asm__(code : "+&" kind(a), "+" kind(b) : kind(x), kind(y), kind(word))
#define WHOLE_TILE(start, bias, step)                                                   \
    TAKE_ROWS                                                                           \
    ints sums[TILE_ROWS][WIDE_VECTORS];                                                 \
    EACH_SUM sums[t][v] = SPREAD(start);                                                \
    ADD_WORDS(0, n, bias, step)                                                         \
    EACH_SUM OUT = sums[t][v];

#if X86_BYTES >= 32
#include <cpuid.h>

/* Sums of 16 bits, which wrap on the way and are widened after each run. */
#define HALVES_STEP(a, b, x, y, word)                                                   \
    ints pairs;                                                                         \
    __asm__("vpmaddubsw %3, %4, %2\n\tvpmaddubsw %3, %5, %3\n\tvpaddw %2, %0, %0\n\tvpaddw %3, %1, %1" \
            : "+v"(a), "+v"(b), "=&v"(pairs), "+v"(word) : "v"(x), "v"(y))
#if X86_BYTES == 64
#define WIDENED(halves) (ints) _mm512_madd_epi16((__m512i)halves, _mm512_set1_epi16(1))
#else
#define WIDENED(halves) (ints) _mm256_madd_epi16((__m256i)halves, _mm256_set1_epi16(1))
#endif
static void halves_tile(TILE_PARAMETERS) {
    TAKE_ROWS
    EACH_SUM OUT = SPREAD(0);
    for (fm_int first = 0, run = 0; first < n; first += RUN_WORDS, run++) {
        ints sums[TILE_ROWS][WIDE_VECTORS];
        fm_int stop = fm_minimum_int(first + RUN_WORDS, n);
        EACH_SUM sums[t][v] = SPREAD(rows[t][n + 1 + run]);
        ADD_WORDS(first, stop, 0, HALVES_STEP)
        EACH_SUM OUT += WIDENED(sums[t][v]);
        __asm__("" ::: "memory"); /* Or GCC keeps a second copy of `out` on the stack. */
    }
}

#if __GNUC__ >= 11 || __clang_major__ >= 13 /* Older assemblers lack the instruction. */
#define KNOWS_VNNI
#if X86_BYTES == 64
#define VNNI_STEP(...) PAIR_STEP("vpdpbusd %4, %2, %0\n\tvpdpbusd %4, %3, %1", "v", __VA_ARGS__)
#else
#define VNNI_STEP(...) PAIR_STEP("%{vex%} vpdpbusd %4, %2, %0\n\t%{vex%} vpdpbusd %4, %3, %1", "x", __VA_ARGS__)
#endif
static void vnni_tile(TILE_PARAMETERS) { WHOLE_TILE(rows[t][n], 0, VNNI_STEP) }
#endif

__attribute__((constructor)) static void pick_tile(void) {
    byte_tile = halves_tile;
#ifdef KNOWS_VNNI
    unsigned a = 0, b = 0, c = 0, d = 0;
    __get_cpuid_count(7, X86_BYTES == 64 ? 0 : 1, &a, &b, &c, &d);
    if (X86_BYTES == 64 ? c >> 11 & 1 : a >> 4 & 1) byte_tile = vnni_tile;
#endif
}

#elif defined(__aarch64__) && (defined(__ARM_FEATURE_DOTPROD) || defined(__linux__))
#define SDOT_STEP(...) PAIR_STEP("sdot %0.4s, %2.16b, %4.16b\n\tsdot %1.4s, %3.16b, %4.16b", "w", __VA_ARGS__)
#ifdef __ARM_FEATURE_DOTPROD
#define HAS_SDOT 1
#else
#include <sys/auxv.h>
#define HAS_SDOT (getauxval(AT_HWCAP) >> 20 & 1)
#ifdef __clang__
__attribute__((target("dotprod")))
#else
__attribute__((target("arch=armv8.2-a+dotprod")))
#endif
#endif
#ifndef __clang__ /* GCC would load all six words first, and spill sums to make room. */
__attribute__((optimize("no-schedule-insns")))
#endif
static void sdot_tile(TILE_PARAMETERS) { WHOLE_TILE(0, BYTE_BIAS, SDOT_STEP) }

__attribute__((constructor)) static void pick_tile(void) {
    if (HAS_SDOT) byte_tile = sdot_tile;
}
#endif
#endif

INLINE int fm_multiplies_bytes_bool(void) { return byte_tile != plain_tile; }

INLINE void fm_dot_bytes_label2(fm_label2 block, fm_int i, fm_label2 rows, fm_label1 picks, fm_label1 out) {
    byte_tile(block.data + i, block.shape[1], block.shape[0], &rows, &picks, out.data);
}

INLINE void fm_store_bytes_label1_vec(fm_label1 words, fm_int start, fm_vec value) {
    int8_t *bytes = (int8_t *)words.data + start;
#if X86_BYTES == 32 && REAL_BYTES == 4 /* GCC would narrow one lane at a time. */
    __m256i whole = _mm256_cvttps_epi32(value);
    __m128i halves = _mm_packs_epi32(_mm256_castsi256_si128(whole), _mm256_extracti128_si256(whole, 1));
    _mm_storel_epi64((__m128i *)bytes, _mm_packs_epi16(halves, halves));
#else
    typedef VECTOR_OF(int8_t) byte_lanes;
    byte_lanes narrow = CONVERT(CONVERT(value, label_lanes), byte_lanes);
    memcpy(bytes, &narrow, LANES);
#endif
}
