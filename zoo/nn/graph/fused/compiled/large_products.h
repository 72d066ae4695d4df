/* A chunk's products, for the widths and processors at which torch's own are slower. */

#pragma once
#include "products.h"

#if defined(PAIRS) || !defined(BFLOAT16)

enum { HEIGHT = 120, DEPTH = 128, SPAN = 256, STRIP = 16, WIDEST = TILE_VECTORS * LANES };

/* `left` (2, rows, inner) times packed `weights` (2, inner, columns). */
void project(count threads, count rows, count inner, count columns, stored *left, float *weights, stored *result) {
    count parts = (rows + HEIGHT - 1) / HEIGHT, words = inner / PAIR, width = panel_width(columns);
#pragma omp parallel for num_threads(threads) schedule(dynamic)
    EACH(task, 2 * parts) {
        count direction = task / parts, first = task % parts * HEIGHT, start = direction * rows + first;
        count height = least(HEIGHT, rows - first);
        Matrix source = {(float *)(left + start * inner), words};
        _Alignas(64) float exact[HEIGHT * WIDEST];
        for (count j = 0; j < columns; j += width) {
            stored *to = result + start * columns + j;
            Matrix part = OF_PAIRS ? (Matrix){exact, width} : (Matrix){(float *)to, columns};
            multiply(height, words, width, source, weights + (direction * columns + j) * words, part, OF_PAIRS);
            if (OF_PAIRS) EACH(r, height) EACH_VECTOR(k, width) store(to + r * columns + k, AT(row(part, r) + k));
        }
    }
}

/* The words of one row, or the pairs of two rows. `left` is the number of rows that remain. */
INLINE vec words_of(const stored *values, count stride, count left) {
    if (!OF_PAIRS) return load(values);
    bits pairs = (bits)load(values) >> 16;
    if (left > 1) pairs |= (bits)load(values + stride);
    return (vec)pairs;
}

INLINE void add_strip(const int vectors, count depth, float *strip, Matrix right, Matrix total) {
    for (count i = 0; i < STRIP; i += 4)
        tile(4, vectors, depth, (Matrix){strip + i, 1}, STRIP, right, from(total, i, 0), ADD | OF_PAIRS);
}

/* Add `left` (2, rows, high) transposed, times `right` (2, rows, wide), to `total` (2, high, wide). */
void add_product(count threads, count rows, count high, count wide, stored *left, stored *right, float *total) {
    count width = panel_width(wide), parts = (high + SPAN - 1) / SPAN;
#pragma omp parallel for num_threads(threads) schedule(dynamic)
    EACH(task, 2 * parts) {
        count direction = task / parts, first = task % parts * SPAN, span = least(SPAN, high - first);
        _Alignas(64) float strips[SPAN / STRIP][DEPTH + 1][STRIP], columns[DEPTH * WIDEST];
        Matrix packed = {columns, width};
        for (count r = 0; r < rows; r += DEPTH * PAIR) {
            count depth = least(DEPTH, (rows - r + PAIR - 1) / PAIR), start = direction * rows + r;
            EACH(k, depth) EACH_VECTOR(i, span) {
                const stored *values = left + (start + k * PAIR) * high + first + i;
                EACH(next, PAIR) __builtin_prefetch(values + (4 + next) * high);
                AT(&strips[i / STRIP][k][i % STRIP]) = words_of(values, high, rows - r - k * PAIR);
            }
            for (count j = 0; j < wide; j += width) {
                EACH(k, depth) EACH_VECTOR(i, width)
                    AT(row(packed, k) + i) = words_of(right + (start + k * PAIR) * wide + j + i, wide, rows - r - k * PAIR);
                for (count i = 0; i < span; i += STRIP) {
                    Matrix part = {total + (direction * high + first + i) * wide + j, wide};
                    float *strip = *strips[i / STRIP];
                    if (width == WIDEST) add_strip(TILE_VECTORS, depth, strip, packed, part);
                    else if (width == 2 * LANES) add_strip(2, depth, strip, packed, part);
                    else add_strip(1, depth, strip, packed, part);
                }
            }
        }
    }
}

#endif
