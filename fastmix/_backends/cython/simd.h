/* The dialect's primitives in C. numba/primitives.py is the same in LLVM.
 *
 * The build defines REAL_BYTES, VECTOR_BYTES (0 for one lane of plain C) and WIDE_VECTORS.
 * A name is fm_<primitive>_<array>_<vector>, with whichever of the two it takes. */
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>
#ifdef _MSC_VER
#include <intrin.h>
#endif
#if VECTOR_BYTES && defined(__SSE2__)
#if VECTOR_BYTES == 16
#include <emmintrin.h> /* far quicker to compile */
#else
#include <immintrin.h>
#endif
#define X86_BYTES VECTOR_BYTES
#else
#define X86_BYTES 0
#endif

#ifdef __GNUC__
#undef CYTHON_INLINE /* so that @inline is an order, not a hint */
#define CYTHON_INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif
#define INLINE static CYTHON_INLINE
#define JOIN_(a, b, c) a##b##c
#define JOIN(a, b, c) JOIN_(a, b, c)

typedef long long fm_int;
#if REAL_BYTES == 4
typedef float real;
typedef uint32_t word;
enum { MANTISSA_BITS = 23, BIAS = 127 };
#define X86_SUFFIX _ps
#else
typedef double real;
typedef uint64_t word;
enum { MANTISSA_BITS = 52, BIAS = 1023 };
#define X86_SUFFIX _pd
#endif
#if X86_BYTES == 64
#define X86(name) JOIN(_mm512_, name, X86_SUFFIX)
#elif X86_BYTES == 32
#define X86(name) JOIN(_mm256_, name, X86_SUFFIX)
#else
#define X86(name) JOIN(_mm_, name, X86_SUFFIX)
#endif

/* ---- Scalars ---- */

#define fm_exp_float exp
#define fm_log_float log
#define fm_log1p_float log1p
#define fm_sin_float sin
#define fm_cos_float cos
#define fm_asin_float asin
#define fm_pow_float pow
#define fm_sqrt_float sqrt
#define fm_absolute_float fabs
#define fm_absolute_int llabs
#define fm_to_int_bool(x) ((fm_int)((x) != 0))
#define fm_to_int_float(x) ((fm_int)(x))
#define fm_to_float_int(x) ((double)(x))
#define fm_to_real_float(x) ((double)(real)(x))
#define fm_shift_left_int(x, by) ((fm_int)((uint64_t)(x) << (by)))
#if defined(__FMA__) || defined(__aarch64__)
#define fm_fma_float fma
#else
#define fm_fma_float(a, b, c) ((a) * (b) + (c))
#endif
#define fm_fnma_float(a, b, c) fm_fma_float(-(a), b, c)
INLINE fm_int fm_minimum_int(fm_int a, fm_int b) { return a < b ? a : b; }
INLINE fm_int fm_maximum_int(fm_int a, fm_int b) { return a > b ? a : b; }
INLINE double fm_minimum_float(double a, double b) { return a < b ? a : b; }
INLINE double fm_maximum_float(double a, double b) { return a > b ? a : b; }
INLINE fm_int fm_floor_divide_int(fm_int a, fm_int b) { return a / b - (a % b != 0 && (a ^ b) < 0); }
INLINE fm_int fm_modulo_int(fm_int a, fm_int b) { return a - fm_floor_divide_int(a, b) * b; }
INLINE fm_int fm_without_lowest_bit_int(uint64_t bits) { return (fm_int)(bits & (bits - 1)); }
#ifdef __GNUC__
#define fm_count_bits_int(bits) ((fm_int)__builtin_popcountll(bits))
INLINE fm_int fm_lowest_bit_int(uint64_t bits) { return bits ? __builtin_ctzll(bits) : 64; }
#define PREFETCH(address) __builtin_prefetch((void *)(address), 0, 2)
#else
INLINE fm_int fm_count_bits_int(uint64_t bits) {
    fm_int count = 0;
    for (; bits; bits &= bits - 1) count++;
    return count;
}
INLINE fm_int fm_lowest_bit_int(uint64_t bits) { return fm_count_bits_int(~bits & (bits - 1)); }
#define PREFETCH(address) ((void)0)
#endif

/* ---- Arrays: an address and a shape ---- */

static int borrow(PyObject *array, int rank, void **data, fm_int *shape) {
    Py_buffer view;
    if (PyObject_GetBuffer(array, &view, PyBUF_ND) < 0) return -1;
    *data = view.buf;
    for (int axis = 0; axis < rank; axis++) shape[axis] = view.shape[axis];
    PyBuffer_Release(&view); /* The caller's reference keeps the memory alive. */
    return 0;
}

#define ARRAY(name, item, rank, row_size)                                               \
    typedef struct { item *data; fm_int shape[rank]; } fm_##name;                       \
    INLINE int fm_borrow_##name(PyObject *array, fm_##name *a) {                        \
        void *data = NULL;                                                              \
        int status = borrow(array, rank, &data, a->shape);                              \
        a->data = data;                                                                 \
        return status;                                                                  \
    }                                                                                   \
    INLINE fm_##name fm_nothing_##name(void) { return (fm_##name){0}; }                 \
    INLINE fm_int fm_extent_##name(fm_##name a, int axis) { return a.shape[axis]; }     \
    INLINE fm_##name fm_window_##name(fm_##name a, fm_int start, fm_int stop) {         \
        a.data += start * (row_size);                                                   \
        a.shape[0] = stop - start;                                                      \
        return a;                                                                       \
    }

#define ARRAYS(name, item, scalar)                                                      \
    ARRAY(name##1, item, 1, 1)                                                          \
    ARRAY(name##2, item, 2, a.shape[1])                                                 \
    ARRAY(name##3, item, 3, a.shape[1] * a.shape[2])                                    \
    INLINE scalar fm_read_##name##1(fm_##name##1 a, fm_int i) { return a.data[i]; }     \
    INLINE void fm_write_##name##1(fm_##name##1 a, fm_int i, scalar x) { a.data[i] = (item)x; } \
    INLINE void fm_prefetch_##name##1(fm_##name##1 a, fm_int i) {                       \
        PREFETCH((uintptr_t)a.data + i * sizeof(item));                                 \
    }                                                                                   \
    INLINE fm_##name##1 fm_row_##name##2(fm_##name##2 a, fm_int i) {                    \
        return (fm_##name##1){a.data + i * a.shape[1], {a.shape[1]}};                   \
    }                                                                                   \
    INLINE fm_##name##2 fm_row_##name##3(fm_##name##3 a, fm_int i) {                    \
        return (fm_##name##2){a.data + i * a.shape[1] * a.shape[2], {a.shape[1], a.shape[2]}}; \
    }

ARRAYS(real, real, double)
ARRAYS(double, double, double)
ARRAYS(label, int32_t, fm_int)
ARRAYS(index, int64_t, fm_int)
ARRAYS(flag, uint8_t, _Bool)

INLINE fm_real1 fm_flattened_real2(fm_real2 a) { return (fm_real1){a.data, {a.shape[0] * a.shape[1]}}; }
INLINE fm_real3 fm_as_stack_double3(fm_double3 a) {
    return (fm_real3){(real *)a.data, {a.shape[0], a.shape[1], a.shape[2]}};
}
INLINE void *first_line(fm_index1 words) { return (void *)(((uintptr_t)words.data + 63) & ~(uintptr_t)63); }
INLINE fm_real3 fm_stack_in_index1(fm_index1 words, fm_int depth, fm_int rows, fm_int columns) {
    return (fm_real3){first_line(words), {depth, rows, columns}};
}
INLINE fm_double3 fm_double_stack_in_index1(fm_index1 words, fm_int depth, fm_int rows, fm_int columns) {
    return (fm_double3){first_line(words), {depth, rows, columns}};
}
INLINE fm_label1 fm_labels_in_index1(fm_index1 words, fm_int length) {
    return (fm_label1){first_line(words), {length}};
}

INLINE int fm_replace_if_index1(fm_index1 a, fm_int i, fm_int expected, fm_int value) {
#ifdef _MSC_VER
    return _InterlockedCompareExchange64(a.data + i, value, expected) == expected;
#else
    return __sync_bool_compare_and_swap(a.data + i, expected, value);
#endif
}

/* ---- One register ---- */

#if VECTOR_BYTES
enum { LANES = VECTOR_BYTES / REAL_BYTES };
#define VECTOR_OF(item) item __attribute__((vector_size(LANES * sizeof(item))))
#define IN_MEMORY __attribute__((aligned(4), may_alias))
#define CONVERT(value, type) __builtin_convertvector(value, type)
#define LANE(value, i) (value)[i]
#else
enum { LANES = 1 };
#define VECTOR_OF(item) item
#define IN_MEMORY
#define CONVERT(value, type) ((type)(value))
#define LANE(value, i) (value)
#endif
#define EACH_LANE for (int i = 0; i < LANES; i++)

typedef VECTOR_OF(real) fm_vec;
typedef VECTOR_OF(word) words;
typedef VECTOR_OF(real) IN_MEMORY real_lanes;
typedef VECTOR_OF(double) IN_MEMORY double_lanes;
typedef VECTOR_OF(int32_t) IN_MEMORY label_lanes;
typedef union { fm_vec reals; words bits; } either_view;
INLINE words as_words(fm_vec v) { return (either_view){.reals = v}.bits; }
INLINE fm_vec as_reals(words w) { return (either_view){.bits = w}.reals; }

INLINE fm_vec fm_splat_vec(double x) { return (real)x - (fm_vec){0}; }
INLINE fm_vec fm_add_vec(fm_vec a, fm_vec b) { return a + b; }
INLINE fm_vec fm_subtract_vec(fm_vec a, fm_vec b) { return a - b; }
INLINE fm_vec fm_multiply_vec(fm_vec a, fm_vec b) { return a * b; }
INLINE fm_vec fm_divide_vec(fm_vec a, fm_vec b) { return a / b; }
INLINE fm_vec fm_negate_vec(fm_vec a) { return -a; }
INLINE fm_vec fm_absolute_vec(fm_vec a) { return as_reals(as_words(a) & ((word)-1 >> 1)); }
INLINE double fm_lane_vec(fm_vec a, fm_int i) { return LANE(a, i); }
INLINE fm_vec fm_lane_numbers_vec(void) {
    static const real numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return *(const real_lanes *)numbers;
}

/* Adding 2^mantissa leaves a whole number in the low bits, which then become the exponent. */
#define EXPONENT_OFFSET ((real)((word)1 << MANTISSA_BITS) + BIAS)
INLINE fm_vec fm_power_of_two_vec(fm_vec n) { return as_reals(as_words(n + EXPONENT_OFFSET) << MANTISSA_BITS); }
INLINE fm_vec fm_binary_exponent_vec(fm_vec a) {
    return as_reals(as_words(a) >> MANTISSA_BITS | (word)(BIAS + MANTISSA_BITS) << MANTISSA_BITS) - EXPONENT_OFFSET;
}

#if X86_BYTES == 64
typedef uint16_t fm_vecmask;
#define COMPARE(a, sign, b, predicate) JOIN(_mm512_cmp, X86_SUFFIX, _mask)(a, b, predicate)
INLINE fm_vec fm_where_vec(fm_vecmask m, fm_vec yes, fm_vec no) { return X86(mask_blend)(m, no, yes); }
INLINE fm_int fm_lane_bits_vec(fm_vecmask m) { return m; }
#else
typedef words fm_vecmask;
#if VECTOR_BYTES
#define COMPARE(a, sign, b, predicate) (words)(a sign b)
#else
#define COMPARE(a, sign, b, predicate) (word)0 - (a sign b)
#endif
INLINE fm_vec fm_where_vec(fm_vecmask m, fm_vec yes, fm_vec no) {
#if X86_BYTES == 32
    return X86(blendv)(no, yes, as_reals(m));
#else
    return as_reals((m & as_words(yes)) | (~m & as_words(no)));
#endif
}
INLINE fm_int fm_lane_bits_vec(fm_vecmask m) {
#if X86_BYTES
    return X86(movemask)(as_reals(m));
#else
    fm_int bits = 0;
    EACH_LANE bits |= (LANE(m, i) & 1) << i;
    return bits;
#endif
}
#endif
INLINE fm_vecmask fm_less_vec(fm_vec a, fm_vec b) { return COMPARE(a, <, b, _CMP_LT_OQ); }
INLINE fm_vecmask fm_less_equal_vec(fm_vec a, fm_vec b) { return COMPARE(a, <=, b, _CMP_LE_OQ); }
INLINE fm_vecmask fm_greater_vec(fm_vec a, fm_vec b) { return fm_less_vec(b, a); }
INLINE fm_vecmask fm_greater_equal_vec(fm_vec a, fm_vec b) { return fm_less_equal_vec(b, a); }
INLINE fm_vecmask fm_equal_vec(fm_vec a, fm_vec b) { return COMPARE(a, ==, b, _CMP_EQ_OQ); }
INLINE fm_vecmask fm_not_equal_vec(fm_vec a, fm_vec b) { return COMPARE(a, !=, b, _CMP_NEQ_UQ); }
INLINE fm_vecmask fm_both_vec(fm_vecmask a, fm_vecmask b) { return a & b; }
INLINE fm_vecmask fm_either_vec(fm_vecmask a, fm_vecmask b) { return a | b; }

#if X86_BYTES
INLINE fm_vec fm_sqrt_vec(fm_vec a) { return X86(sqrt)(a); }
INLINE fm_vec fm_minimum_vec(fm_vec a, fm_vec b) { return X86(min)(a, b); }
INLINE fm_vec fm_maximum_vec(fm_vec a, fm_vec b) { return X86(max)(a, b); }
#else
INLINE fm_vec fm_sqrt_vec(fm_vec a) { EACH_LANE LANE(a, i) = (real)sqrt(LANE(a, i)); return a; }
INLINE fm_vec fm_minimum_vec(fm_vec a, fm_vec b) { return fm_where_vec(fm_less_vec(a, b), a, b); }
INLINE fm_vec fm_maximum_vec(fm_vec a, fm_vec b) { return fm_where_vec(fm_less_vec(b, a), a, b); }
#endif

INLINE fm_vec fm_fma_vec(fm_vec a, fm_vec b, fm_vec c) {
#if X86_BYTES >= 32
    return X86(fmadd)(a, b, c);
#elif defined(__aarch64__)
    EACH_LANE LANE(c, i) = _Generic((real)0, float: fmaf, double: fma)(LANE(a, i), LANE(b, i), LANE(c, i));
    return c;
#else
    return a * b + c;
#endif
}
INLINE fm_vec fm_fnma_vec(fm_vec a, fm_vec b, fm_vec c) { return fm_fma_vec(-a, b, c); }

#define FIRST_LANES(count) fm_less_vec(fm_lane_numbers_vec(), fm_splat_vec((double)(count)))
INLINE fm_vec fm_load_first_real1_vec(fm_real1 a, fm_int start, fm_int count) {
#if X86_BYTES == 64
    return X86(maskz_loadu)(FIRST_LANES(count), a.data + start);
#elif X86_BYTES == 32
    return X86(maskload)(a.data + start, (__m256i)FIRST_LANES(count));
#else
    fm_vec value = {0};
    EACH_LANE if (i < count) LANE(value, i) = a.data[start + i];
    return value;
#endif
}
INLINE void fm_store_first_real1_vec(fm_real1 a, fm_int start, fm_int count, fm_vec value) {
#if X86_BYTES == 64
    X86(mask_storeu)(a.data + start, FIRST_LANES(count), value);
#elif X86_BYTES == 32
    /* AVX2's masked store is slow on some CPUs, so it is kept for the end of a row. */
    if (count >= LANES) *(real_lanes *)(a.data + start) = value;
    else X86(maskstore)(a.data + start, (__m256i)FIRST_LANES(count), value);
#else
    EACH_LANE if (i < count) a.data[start + i] = LANE(value, i);
#endif
}
INLINE fm_vec fm_gather_real1_vec(fm_real1 table, fm_label1 positions, fm_int start) {
#if X86_BYTES == 64
    typedef long long indices __attribute__((vector_size(sizeof(label_lanes))));
    return X86(i32gather)((indices) * (label_lanes *)(positions.data + start), table.data, REAL_BYTES);
#else
    fm_vec value = {0};
    EACH_LANE LANE(value, i) = table.data[positions.data[start + i]];
    return value;
#endif
}
INLINE void fm_add_to_double1_vec(fm_double1 sums, fm_int start, fm_vec value) {
    *(double_lanes *)(sums.data + start) += CONVERT(value, double_lanes);
}

/* Lane i of a SHUFFLE is lane from(i, x) of a followed by b. Clang is fast only if that is a constant. */
#define FOR_2(from, x, i) from((i), x), from((i + 1), x)
#define FOR_4(from, x, i) FOR_2(from, x, i), FOR_2(from, x, i + 2)
#define FOR_8(from, x, i) FOR_4(from, x, i), FOR_4(from, x, i + 4)
#define FOR_16(from, x, i) FOR_8(from, x, i), FOR_8(from, x, i + 8)
#if VECTOR_BYTES == 16 * REAL_BYTES
#define FOR_LANES FOR_16
#elif VECTOR_BYTES == 8 * REAL_BYTES
#define FOR_LANES FOR_8
#elif VECTOR_BYTES == 4 * REAL_BYTES
#define FOR_LANES FOR_4
#else
#define FOR_LANES FOR_2
#endif

#if !VECTOR_BYTES
#define SHUFFLE(a, b, from, x) (a)
#elif defined(__clang__)
#define SHUFFLE(a, b, from, x) __builtin_shufflevector(a, b, FOR_LANES(from, x, 0))
#else
#define SHUFFLE(a, b, from, x) __builtin_shuffle(a, b, (words){FOR_LANES(from, x, 0)})
#endif
#define SWAPPED(i, half) ((i ^ half) % LANES)
#define INTERLEAVED(i, first) (first + i / 2 + i % 2 * LANES)
#define EVERY_OTHER(i, first) (first + 2 * i)

INLINE fm_vec fm_even_lanes_vec(fm_vec early, fm_vec late) { return SHUFFLE(early, late, EVERY_OTHER, 0); }
INLINE fm_vec fm_odd_lanes_vec(fm_vec early, fm_vec late) {
    return LANES == 1 ? late : SHUFFLE(early, late, EVERY_OTHER, 1);
}

/* Each round interleaves row r with row r + LANES / 2; log2(LANES) rounds transpose. */
INLINE void transpose(fm_vec *rows) {
    fm_vec mixed[LANES];
    UNROLLED for (int round = 1; round < LANES; round *= 2) {
        UNROLLED for (int r = 0; r < LANES / 2; r++) {
            mixed[2 * r] = SHUFFLE(rows[r], rows[r + LANES / 2], INTERLEAVED, 0);
            mixed[2 * r + 1] = SHUFFLE(rows[r], rows[r + LANES / 2], INTERLEAVED, LANES / 2);
        }
        UNROLLED for (int r = 0; r < LANES; r++) rows[r] = mixed[r];
    }
}

INLINE void fm_transpose_tile_real2(fm_real2 source, fm_int i, fm_int j, fm_real2 target) {
    fm_vec rows[LANES];
    UNROLLED for (int r = 0; r < LANES; r++) rows[r] = *(real_lanes *)(fm_row_real2(source, i + r).data + j);
    transpose(rows);
    UNROLLED for (int r = 0; r < LANES; r++) *(real_lanes *)(fm_row_real2(target, j + r).data + i) = rows[r];
}

INLINE void fm_transpose_narrow_real2(fm_real2 source, fm_int i, fm_real2 target) {
    fm_int d = source.shape[1];
    fm_vec rows[LANES];
    UNROLLED for (int r = 0; r < LANES; r++) rows[r] = fm_load_first_real1_vec(fm_row_real2(source, i + r), 0, d);
    transpose(rows);
    UNROLLED for (int r = 0; r < LANES; r++) if (r < d) *(real_lanes *)(fm_row_real2(target, r).data + i) = rows[r];
}

/* ---- Several registers as one value: each operation is applied to every part ---- */

#if WIDE_VECTORS == 4
#define PARTS(f, name) f(name, 0), f(name, 1), f(name, 2), f(name, 3)
#define FOLD(f, a) f(f(a.part0, a.part2), f(a.part1, a.part3))
#else
#define PARTS(f, name) f(name, 0), f(name, 1)
#define FOLD(f, a) f(a.part0, a.part1)
#endif
#define PART(name, i) name##i
typedef struct { fm_vec PARTS(PART, part); } fm_wide;
typedef struct { fm_vecmask PARTS(PART, part); } fm_widemask;

#define ON_A(f, i) f(a.part##i)
#define ON_AB(f, i) f(a.part##i, b.part##i)
#define ON_ABC(f, i) f(a.part##i, b.part##i, c.part##i)
#define LIFT(result, name, on, ...) \
    INLINE result fm_##name##_wide(__VA_ARGS__) { return (result){PARTS(on, fm_##name##_vec)}; }
#define UNARY(name) LIFT(fm_wide, name, ON_A, fm_wide a)
#define BINARY(name) LIFT(fm_wide, name, ON_AB, fm_wide a, fm_wide b)
#define COMPARISON(name) LIFT(fm_widemask, name, ON_AB, fm_wide a, fm_wide b)
UNARY(negate) UNARY(absolute) UNARY(sqrt) UNARY(power_of_two) UNARY(binary_exponent)
BINARY(add) BINARY(subtract) BINARY(multiply) BINARY(divide) BINARY(minimum) BINARY(maximum)
COMPARISON(less) COMPARISON(less_equal) COMPARISON(greater) COMPARISON(greater_equal)
COMPARISON(equal) COMPARISON(not_equal)
LIFT(fm_widemask, both, ON_AB, fm_widemask a, fm_widemask b)
LIFT(fm_widemask, either, ON_AB, fm_widemask a, fm_widemask b)
LIFT(fm_wide, fma, ON_ABC, fm_wide a, fm_wide b, fm_wide c)
LIFT(fm_wide, fnma, ON_ABC, fm_wide a, fm_wide b, fm_wide c)
LIFT(fm_wide, where, ON_ABC, fm_widemask a, fm_wide b, fm_wide c)

#define ON_X(f, i) f(x)
#define COUNTING(f, i) f() + (real)(i * LANES)
#define READING(f, i) f(a, start + i * LANES)
#define WRITING(f, i) f(a, start + i * LANES, value.part##i)
#define MERGING(f, i) bits |= (uint64_t)f(a.part##i) << (i * LANES)
LIFT(fm_wide, splat, ON_X, double x)
LIFT(fm_wide, lane_numbers, COUNTING, void)
INLINE fm_int fm_lane_bits_wide(fm_widemask a) {
    uint64_t bits = 0;
    PARTS(MERGING, fm_lane_bits_vec);
    return (fm_int)bits;
}
INLINE double fm_lane_wide(fm_wide a, fm_int i) {
    fm_vec parts[] = {PARTS(PART, a.part)};
    return fm_lane_vec(parts[(uint64_t)i / LANES], (uint64_t)i % LANES);
}
INLINE void fm_add_to_double1_wide(fm_double1 a, fm_int start, fm_wide value) { PARTS(WRITING, fm_add_to_double1_vec); }

#define LOAD_AND_STORE(name)                                                            \
    INLINE fm_vec fm_load_##name##1_vec(fm_##name##1 a, fm_int start) {                 \
        return CONVERT(*(name##_lanes *)(a.data + start), fm_vec);                      \
    }                                                                                   \
    INLINE void fm_store_##name##1_vec(fm_##name##1 a, fm_int start, fm_vec value) {    \
        *(name##_lanes *)(a.data + start) = CONVERT(value, name##_lanes);               \
    }                                                                                   \
    LIFT(fm_wide, load_##name##1, READING, fm_##name##1 a, fm_int start)                \
    INLINE void fm_store_##name##1_wide(fm_##name##1 a, fm_int start, fm_wide value) {  \
        PARTS(WRITING, fm_store_##name##1_vec);                                         \
    }
LOAD_AND_STORE(real) LOAD_AND_STORE(double) LOAD_AND_STORE(label)
#define fm_load_like_real1_vec(like, a, start) fm_load_real1_vec(a, start)
#define fm_load_like_real1_wide(like, a, start) fm_load_real1_wide(a, start)

#define REDUCTION(name, combine)                                                        \
    INLINE double fm_##name##_vec(fm_vec a) {                                           \
        if (LANES > 8) a = combine(a, SHUFFLE(a, a, SWAPPED, 8));                       \
        if (LANES > 4) a = combine(a, SHUFFLE(a, a, SWAPPED, 4));                       \
        if (LANES > 2) a = combine(a, SHUFFLE(a, a, SWAPPED, 2));                       \
        if (LANES > 1) a = combine(a, SHUFFLE(a, a, SWAPPED, 1));                       \
        return LANE(a, 0);                                                              \
    }                                                                                   \
    INLINE double fm_##name##_wide(fm_wide a) { return fm_##name##_vec(FOLD(combine, a)); }
REDUCTION(total, fm_add_vec) REDUCTION(smallest, fm_minimum_vec) REDUCTION(largest, fm_maximum_vec)

#include "bytes.h"
