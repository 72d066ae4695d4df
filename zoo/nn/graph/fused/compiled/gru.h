/* FusedGRU of cells.py, on the rows of one block. */

#pragma once
#include "loop.h"

typedef struct {
    vec reset, update, candidate;
} GruGates;

INLINE GruGates gru_gates(count H, const stored *input, const float *bias, const float *mixed) {
    vec reset = sigmoid(load(input) + AT(bias) + AT(mixed));
    vec update = sigmoid(load(input + H) + AT(bias + H) + AT(mixed + H));
    return (GruGates){reset, update, tanh_of(load(input + 2 * H) + AT(bias + 2 * H) + reset * AT(mixed + 2 * H))};
}

static void gru_step(const Arguments *a, Step step) {
    count H = a->hidden;
    Matrix h = state(a, step, a->h), unmixed = scratch(&step, step.rows, 3 * H), mixed = scratch(&step, NODES, 3 * H);
    const float *bias = a->bias + step.direction * 3 * H;

    project_rows(step, H, 3 * H, h, a->of_hidden, unmixed, SET);
    if (a->previous) {
        store_rows(a->previous, H, step, h);
        store_rows(a->hidden_part, 3 * H, step, unmixed);
    }
    EACH(r, step.rows) {
        if (r % NODES == 0) mix(3 * H, a->adjacency + step.direction * NODES * NODES, from(unmixed, r, 0), mixed);
        float *output = a->outputs + output_start(a, step, r);
        EACH_VECTOR(k, H) {
            GruGates g = gru_gates(H, a->projected + (step.row + r) * 3 * H + k, bias + k, row(mixed, r % NODES) + k);
            AT(output + k) = AT(row(h, r) + k) = g.candidate + g.update * (AT(row(h, r) + k) - g.candidate);
        }
    }
}

static void gru_step_backward(const Arguments *a, Step step) {
    count H = a->hidden, square = step.direction * NODES * NODES;
    Matrix d_h = state(a, step, a->d_h), unmixed = scratch(&step, step.rows, 3 * H), mixed = scratch(&step, NODES, 3 * H);
    const float *bias = a->bias + step.direction * 3 * H;
    float *d_bias = a->d_bias + step.task * 3 * H;

    /* Sequence by sequence, `mixed` and then `unmixed` are replaced by their gradients. */
    load_rows(a->hidden_part, 3 * H, step, unmixed);
    for (count first = 0; first < step.rows; first += NODES) {
        Matrix part = from(unmixed, first, 0);
        mix(3 * H, a->adjacency + square, part, mixed);
        for (count r = first; r < first + NODES; r++) {
            const float *d_output = a->d_outputs + output_start(a, step, r);
            EACH_VECTOR(k, H) {
                count start = (step.row + r) * 3 * H + k;
                float *m = row(mixed, r - first) + k;
                GruGates g = gru_gates(H, a->projected + start, bias + k, m);
                vec d_new = AT(row(d_h, r) + k) + AT(d_output + k), old = load(a->previous + (step.row + r) * H + k);
                vec d_candidate = d_new * (1 - g.update) * (1 - g.candidate * g.candidate);
                vec d_gate[] = {d_candidate * AT(m + 2 * H) * g.reset * (1 - g.reset),
                                d_new * (old - g.candidate) * g.update * (1 - g.update), d_candidate};
                UNROLLED EACH(i, 3) {
                    store(a->d_projected + start + i * H, d_gate[i]);
                    AT(d_bias + i * H + k) += d_gate[i];
                    AT(m + i * H) = d_gate[i];
                }
                AT(m + 2 * H) *= g.reset;
                AT(row(d_h, r) + k) = d_new * g.update;
            }
        }
        mix_gradient(3 * H, mixed, part, a->d_adjacency + step.task * NODES * NODES * LANES);
        mix(3 * H, a->adjacency_transposed + square, mixed, part);
    }
    store_rows(a->d_hidden_part, 3 * H, step, unmixed);
    project_rows(step, 3 * H, H, unmixed, a->of_hidden, d_h, ADD);
}

void gru(const Arguments *a) { run(a, gru_step, FORWARD); }
void gru_backward(const Arguments *a) { run(a, gru_step_backward, REVERSE); }
