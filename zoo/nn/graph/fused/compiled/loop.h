/* The time loop over one chunk of a packing.Plan.

A task is one direction of a block of sequences. It runs through the chunk on its own and has its own sums of
gradients, so the number of threads does not change the result. A chunk's tensors are (2, rows, width), with the
rows ordered by step, sequence and node. Its masks are the torch loop's, ordered by step, node and sequence. */

#pragma once
#include "products.h"

#ifdef _OPENMP
#include <omp.h>
#else
static int omp_get_thread_num(void) { return 0; }
#endif

enum { BLOCK = 4, GAP = 16 }; /* the gap keeps the rows of a scratch matrix in different sets of the cache */

/* Every argument of every kernel. build.py reads the members' names and types from here. */
typedef struct {
    count sequences, frames, features, hidden, threads;
    count first_step, steps, rows;
    count *order, *lengths, *active;
    float *scratch;

    /* The layer's (sequences, frames, NODES, width) tensors, and its (2, sequences, NODES, hidden) state. */
    float *inputs, *outputs, *d_inputs, *d_outputs;
    float *h, *c, *d_h, *d_c;

    /* Weights, with the direction first. Matrices are packed; a backward pass gets their transposes. */
    float *of_hidden, *adjacency, *adjacency_transposed, *bias;
    float *of_pool, *of_query, *of_key, *of_score, *key_bias, *score_bias;

    /* The chunk's tensors. A forward pass without `previous` saves nothing. */
    uint8_t *input_mask, *hidden_mask;
    stored *gathered, *projected, *previous, *hidden_part, *key;
    float *old_c, *score, *pooled, *query;

    /* From these, torch computes the gradients of the large weights. */
    stored *d_projected, *d_hidden_part, *d_key, *unscaled;
    float *d_shared, *d_query;

    /* The gradients of the small weights, for each task. */
    float *d_adjacency, *d_bias, *d_of_score, *d_score_bias;
} Arguments;

/* One task at one step. */
typedef struct {
    count direction, task, time, active;
    count first, sequences, rows; /* the block's first sequence, how many still run, and their rows */
    count step_row, row;          /* where the step and the block begin in the chunk's tensors */
    float *scratch;
} Step;

typedef void Kernel(const Arguments *, Step);

count lanes(void) { return LANES; }
count pair(void) { return PAIR; }
count blocks(count sequences) { return (sequences + BLOCK - 1) / BLOCK; }
count scratch_size(count hidden) { return 16 * BLOCK * NODES * (hidden + GAP); }

INLINE Matrix scratch(Step *step, count rows, count columns) {
    Matrix matrix = {step->scratch, columns + GAP};
    step->scratch += rows * matrix.stride;
    return matrix;
}

/* The block's rows of a state. */
INLINE Matrix state(const Arguments *a, Step step, float *all) {
    return (Matrix){all + (step.direction * a->sequences + step.first) * NODES * a->hidden, a->hidden};
}

/* Where row `r` of the block lies in the layer's input. The backward direction starts at a sequence's last frame. */
INLINE count input_row(const Arguments *a, Step step, count r) {
    count sequence = step.first + r / NODES, frame = step.direction ? a->lengths[sequence] - 1 - step.time : step.time;
    return (a->order[sequence] * a->frames + frame) * NODES + r % NODES;
}

INLINE count output_start(const Arguments *a, Step step, count r) {
    return (2 * input_row(a, step, r) + step.direction) * a->hidden;
}

INLINE const uint8_t *mask_row(const uint8_t *mask, count width, Step step, count r) {
    return mask ? mask + (step.step_row + r % NODES * step.active + step.first + r / NODES) * width : 0;
}

INLINE void load_rows(const stored *all, count width, Step step, Matrix to) {
    EACH(r, step.rows) EACH_VECTOR(k, width) AT(row(to, r) + k) = load(all + (step.row + r) * width + k);
}

INLINE void store_rows(stored *all, count width, Step step, Matrix values) {
    EACH(r, step.rows) EACH_VECTOR(k, width) store(all + (step.row + r) * width + k, AT(row(values, r) + k));
}

/* The block's rows times its direction's `weights`, in pairs of bfloat16 if the processor has them. */
static void project_rows(Step step, count inner, count columns, Matrix left, float *weights, Matrix result, int how) {
    if (OF_PAIRS) {
        Matrix pairs = scratch(&step, step.rows, inner / PAIR);
        EACH(r, step.rows) EACH_VECTOR(k, inner) store((stored *)row(pairs, r) + k, AT(row(left, r) + k));
        left = pairs;
    }
    weights += step.direction * inner / PAIR * columns;
    multiply(step.rows, inner / PAIR, columns, left, weights, result, how | OF_PAIRS);
}

static void run_task(const Arguments *a, Kernel kernel, count direction, count block, int reverse) {
    Step step = {.direction = direction, .task = direction * blocks(a->sequences) + block, .first = block * BLOCK};
    step.scratch = a->scratch + omp_get_thread_num() * scratch_size(a->hidden);
    count passed = 0;
    EACH(turn, a->steps) {
        count index = reverse ? a->steps - 1 - turn : turn;
        step.time = a->first_step + index;
        step.active = a->active[index];
        step.step_row = direction * a->rows + (reverse ? a->rows - passed - step.active * NODES : passed);
        step.row = step.step_row + step.first * NODES;
        step.sequences = least(BLOCK, step.active - step.first);
        step.rows = step.sequences * NODES;
        passed += step.active * NODES;
        if (step.sequences > 0) kernel(a, step);
    }
}

enum { FORWARD, REVERSE };

static void run(const Arguments *a, Kernel kernel, int reverse) {
    count running = blocks(a->active[0]);
#pragma omp parallel for num_threads(a->threads) schedule(dynamic)
    EACH(task, 2 * running) run_task(a, kernel, task / running, task % running, reverse);
}

static void gather_step(const Arguments *a, Step step) {
    count width = a->features;
    EACH(r, step.rows) {
        const float *input = a->inputs + input_row(a, step, r) * width;
        const uint8_t *mask = mask_row(a->input_mask, width, step, r);
        stored *gathered = a->gathered + (step.row + r) * width;
        EACH_VECTOR(k, width) store(gathered + k, kept(AT(input + k), mask, k));
    }
}

static void scatter_step(const Arguments *a, Step step) {
    count width = a->features;
    EACH(r, step.rows) {
        float *d_input = a->d_inputs + input_row(a, step, r) * width;
        const uint8_t *mask = mask_row(a->input_mask, width, step, r);
        const stored *gathered = a->gathered + (step.row + r) * width;
        EACH_VECTOR(k, width) AT(d_input + k) += kept(load(gathered + k), mask, k);
    }
}

/* Fill `gathered` with the chunk's inputs, after dropout. */
void gather(const Arguments *a) { run(a, gather_step, FORWARD); }

/* The gradient of `gather`: add `gathered` to `d_inputs`. Both directions reach each row, so they share a thread. */
void scatter(const Arguments *a) {
    count running = blocks(a->active[0]);
#pragma omp parallel for num_threads(a->threads) schedule(dynamic)
    EACH(block, running) EACH(direction, 2) run_task(a, scatter_step, direction, block, FORWARD);
}
