/* The small matrix products inside a step. Each keeps a tile of its result in registers. */

#pragma once
#include "vectors.h"

enum { NODES = 15, TILE_ROWS = 5, TILE_VECTORS = REGISTERS / 8 };

/* Rows of floats, `stride` apart. */
typedef struct {
    float *start;
    count stride;
} Matrix;

INLINE float *row(Matrix matrix, count index) { return matrix.start + index * matrix.stride; }
INLINE Matrix from(Matrix matrix, count first_row, count first_column) {
    return (Matrix){row(matrix, first_row) + first_column, matrix.stride};
}

/* The columns of a tile. A packed matrix is stored in panels of this width, each with all its rows. */
count panel_width(count columns) {
    count width = TILE_VECTORS * LANES;
    while (columns % width) width /= 2;
    return width;
}

enum { SET = 0, ADD = 1, OF_PAIRS = PAIR == 2 ? 2 : 0 }; /* the flags of `how` */

/* `step` is the distance between the columns of `left`. */
INLINE void tile(const int rows, const int vectors, count inner, Matrix left, const int step, Matrix right,
                 Matrix result, int how) {
    vec sum[TILE_ROWS][TILE_VECTORS] = {0};
    UNROLLED EACH(i, rows) UNROLLED EACH(j, vectors) __builtin_prefetch(row(result, i) + j * LANES, 1);
    EACH(k, inner) {
        vec factor[TILE_VECTORS];
        UNROLLED EACH(j, vectors) factor[j] = AT(row(right, k) + j * LANES);
        UNROLLED EACH(i, rows) {
            vec value = splat(((word *)row(left, i))[k * step]);
            UNROLLED EACH(j, vectors) {
                if (how & OF_PAIRS) sum[i][j] = add_pairs(sum[i][j], value, factor[j]);
                else sum[i][j] += value * factor[j];
            }
        }
    }
    if (how & ADD) UNROLLED EACH(i, rows) UNROLLED EACH(j, vectors) sum[i][j] += AT(row(result, i) + j * LANES);
    UNROLLED EACH(i, rows) UNROLLED EACH(j, vectors) AT(row(result, i) + j * LANES) = sum[i][j];
}

INLINE void panel(const int vectors, count rows, count inner, Matrix left, Matrix right, Matrix result, int how) {
    count i = 0;
    for (; i + TILE_ROWS <= rows; i += TILE_ROWS)
        tile(TILE_ROWS, vectors, inner, from(left, i, 0), 1, right, from(result, i, 0), how);
    for (; i < rows; i++) tile(1, vectors, inner, from(left, i, 0), 1, right, from(result, i, 0), how);
}

/* A tile's shape and kind must be constants, or it would not stay in registers. */
INLINE void any_panel(count width, count rows, count inner, Matrix left, Matrix right, Matrix result, int how) {
    if (width == TILE_VECTORS * LANES) panel(TILE_VECTORS, rows, inner, left, right, result, how);
    else if (width == 2 * LANES) panel(2, rows, inner, left, right, result, how);
    else panel(1, rows, inner, left, right, result, how);
}

/* `left` (rows, inner) times packed `weights` (inner, columns). */
static void multiply(count rows, count inner, count columns, Matrix left, float *weights, Matrix result, int how) {
    count width = panel_width(columns);
    for (count j = 0; j < columns; j += width) {
        Matrix right = {weights + j * inner, width};
        if (how & OF_PAIRS) any_panel(width, rows, inner, left, right, from(result, 0, j), (how & ADD) | OF_PAIRS);
        else any_panel(width, rows, inner, left, right, from(result, 0, j), how & ADD);
    }
}

/* The (NODES, NODES) `adjacency` times the nodes' `values`. */
static void mix(count columns, float *adjacency, Matrix values, Matrix result) {
    count width = panel_width(columns);
    for (count j = 0; j < columns; j += width)
        any_panel(width, NODES, NODES, (Matrix){adjacency, NODES}, from(values, 0, j), from(result, 0, j), SET);
}

/* Add the gradient of `mix` to `d_adjacency` (NODES, NODES, LANES). The caller sums the lanes at the end. */
static void mix_gradient(count columns, Matrix d_result, Matrix values, float *d_adjacency) {
    enum { HIGH = 3, WIDE = REGISTERS == 32 ? 5 : 3 };
    for (count i = 0; i < NODES; i += HIGH)
        for (count j = 0; j < NODES; j += WIDE) {
            vec *corner = (vec *)d_adjacency + i * NODES + j, sum[HIGH][WIDE];
            UNROLLED EACH(a, HIGH) UNROLLED EACH(b, WIDE) sum[a][b] = corner[a * NODES + b];
            EACH_VECTOR(k, columns)
                UNROLLED EACH(a, HIGH) UNROLLED EACH(b, WIDE)
                    sum[a][b] += AT(row(d_result, i + a) + k) * AT(row(values, j + b) + k);
            UNROLLED EACH(a, HIGH) UNROLLED EACH(b, WIDE) corner[a * NODES + b] = sum[a][b];
        }
}
