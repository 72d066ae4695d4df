/* FusedLSTM and FusedAttention of cells.py, on the rows of one block. */

#pragma once
#include "loop.h"

/* Apply the step's dropout mask to a hidden state, or to its gradient. */
static void drop(const Arguments *a, Step step, Matrix h) {
    EACH(r, step.rows) {
        const uint8_t *mask = mask_row(a->hidden_mask, a->hidden, step, r);
        EACH_VECTOR(k, a->hidden) AT(row(h, r) + k) = kept(AT(row(h, r) + k), mask, k);
    }
}

/* The four gates of one sequence. The candidate's weights are doubled, so its tanh is 2 sigmoid - 1. */
static void lstm_gates(const Arguments *a, Step step, Matrix unmixed, Matrix gates) {
    count H = a->hidden;
    const float *bias = a->bias + step.direction * 4 * H;
    EACH(g, 4) mix(H, a->adjacency + (step.direction * 4 + g) * NODES * NODES, from(unmixed, 0, g * H), from(gates, 0, g * H));
    EACH(n, NODES) {
        float *gate = row(gates, n);
        EACH_VECTOR(k, 4 * H) AT(gate + k) = sigmoid(AT(gate + k) + AT(bias + k));
    }
}

/* Scale each node of `h` by one plus its score. */
static void attend(const Arguments *a, Step step, Matrix h) {
    count H = a->hidden, square = step.direction * H * H, saved = step.row / NODES * H;
    Matrix pooled = a->previous ? (Matrix){a->pooled + saved, H} : scratch(&step, BLOCK, H);
    Matrix query = a->previous ? (Matrix){a->query + saved, H} : scratch(&step, BLOCK, H);
    Matrix shared = scratch(&step, BLOCK, H), key = scratch(&step, step.rows, H);
    const float *of_score = a->of_score + step.direction * H;

    EACH(s, step.sequences) EACH_VECTOR(k, H) {
        vec sum = splat(0);
        EACH(n, NODES) sum += AT(row(h, s * NODES + n) + k);
        AT(row(pooled, s) + k) = sum;
        AT(row(shared, s) + k) = AT(a->key_bias + step.direction * H + k);
    }
    multiply(step.sequences, H, H, pooled, a->of_pool + square, query, SET);
    EACH(s, step.sequences) EACH_VECTOR(k, H) {
        vec value = AT(row(query, s) + k);
        AT(row(query, s) + k) = where((bits)(value < 0), splat(0), value);
    }
    multiply(step.sequences, H, H, query, a->of_query + square, shared, ADD);
    project_rows(step, H, H, h, a->of_key, key, SET);

    float score[BLOCK * (NODES + 1)] = {0};
    EACH(r, step.rows) {
        float *own = row(key, r), *common = row(shared, r / NODES);
        vec sum = splat(0);
        EACH_VECTOR(k, H) sum += AT(of_score + k) * (AT(own + k) = tanh_of(AT(own + k) + AT(common + k)));
        score[r] = total(sum) + a->score_bias[step.direction * NODES + r % NODES];
    }
    EACH_VECTOR(r, step.rows) AT(score + r) = sigmoid(AT(score + r));
    EACH(r, step.rows) EACH_VECTOR(k, H) AT(row(h, r) + k) *= 1 + score[r];
    if (a->previous) {
        store_rows(a->key, H, step, key);
        memcpy(a->score + step.row, score, step.rows * sizeof(float));
    }
}

/* Turn `d_h` from the gradient of `attend`'s result into that of `h`, its argument. */
static void attend_backward(const Arguments *a, Step step, Matrix h, Matrix d_h) {
    count H = a->hidden, square = step.direction * H * H, saved = step.row / NODES * H;
    Matrix query = {a->query + saved, H}, d_query = {a->d_query + saved, H}, d_shared = {a->d_shared + saved, H};
    Matrix d_pooled = scratch(&step, BLOCK, H), d_key = scratch(&step, step.rows, H);
    const float *of_score = a->of_score + step.direction * H;
    float *d_of_score = a->d_of_score + step.task * H;

    memset(d_shared.start, 0, step.sequences * H * sizeof(float));
    EACH(r, step.rows) {
        float score = a->score[step.row + r], *d_node = row(d_h, r), *d_common = row(d_shared, r / NODES);
        const stored *keys = a->key + (step.row + r) * H;
        vec sum = splat(0);
        EACH_VECTOR(k, H) sum += AT(d_node + k) * AT(row(h, r) + k);
        float d_score = total(sum) * score * (1 - score);
        a->d_score_bias[step.task * NODES + r % NODES] += d_score;
        EACH_VECTOR(k, H) {
            vec key = load(keys + k);
            AT(d_of_score + k) += d_score * key;
            AT(d_common + k) += AT(row(d_key, r) + k) = d_score * AT(of_score + k) * (1 - key * key);
            AT(d_node + k) *= 1 + score;
        }
    }
    store_rows(a->d_key, H, step, d_key);
    store_rows(a->unscaled, H, step, h);
    multiply(step.sequences, H, H, d_shared, a->of_query + square, d_query, SET);
    EACH(s, step.sequences) EACH_VECTOR(k, H)
        AT(row(d_query, s) + k) = where((bits)(AT(row(query, s) + k) > 0), AT(row(d_query, s) + k), splat(0));
    multiply(step.sequences, H, H, d_query, a->of_pool + square, d_pooled, SET);
    EACH(r, step.rows) EACH_VECTOR(k, H) AT(row(d_h, r) + k) += AT(row(d_pooled, r / NODES) + k);
    project_rows(step, H, H, d_key, a->of_key, d_h, ADD);
}

/* It adds the hidden state's projection to `projected`, which the backward pass then reads. */
static void lstm_step(const Arguments *a, Step step) {
    count H = a->hidden;
    Matrix h = state(a, step, a->h), c = state(a, step, a->c);
    Matrix unmixed = scratch(&step, step.rows, 4 * H), gates = scratch(&step, NODES, 4 * H);

    if (a->hidden_mask) drop(a, step, h);
    load_rows(a->projected, 4 * H, step, unmixed);
    project_rows(step, H, 4 * H, h, a->of_hidden, unmixed, ADD);
    if (a->previous) {
        store_rows(a->previous, H, step, h);
        store_rows(a->projected, 4 * H, step, unmixed);
        memcpy(a->old_c + step.row * H, c.start, step.rows * H * sizeof(float));
    }
    for (count first = 0; first < step.rows; first += NODES) {
        lstm_gates(a, step, from(unmixed, first, 0), gates);
        EACH(n, NODES) EACH_VECTOR(k, H) {
            const float *gate = row(gates, n) + k;
            vec input = AT(gate), forget = AT(gate + H), candidate = 2 * AT(gate + 2 * H) - 1, out = AT(gate + 3 * H);
            vec memory = AT(row(c, first + n) + k) = forget * AT(row(c, first + n) + k) + input * candidate;
            AT(row(h, first + n) + k) = out * tanh_of(memory);
        }
    }
    if (a->of_key) attend(a, step, h);
    EACH(r, step.rows) {
        float *output = a->outputs + output_start(a, step, r);
        EACH_VECTOR(k, H) AT(output + k) = tanh_of(AT(row(h, r) + k));
    }
}

static void lstm_step_backward(const Arguments *a, Step step) {
    count H = a->hidden;
    Matrix d_h = state(a, step, a->d_h), d_c = state(a, step, a->d_c), old_c = {a->old_c + step.row * H, H};
    Matrix unmixed = scratch(&step, step.rows, 4 * H), gates = scratch(&step, step.rows, 4 * H);
    Matrix tanh_c = scratch(&step, step.rows, H), h = scratch(&step, step.rows, H);
    float *d_bias = a->d_bias + step.task * 4 * H;

    load_rows(a->projected, 4 * H, step, unmixed);
    for (count first = 0; first < step.rows; first += NODES)
        lstm_gates(a, step, from(unmixed, first, 0), from(gates, first, 0));
    EACH(r, step.rows) {
        count start = output_start(a, step, r);
        EACH_VECTOR(k, H) {
            const float *gate = row(gates, r) + k;
            vec memory = AT(gate + H) * AT(row(old_c, r) + k) + AT(gate) * (2 * AT(gate + 2 * H) - 1);
            vec output = AT(a->outputs + start + k);
            AT(row(h, r) + k) = AT(gate + 3 * H) * (AT(row(tanh_c, r) + k) = tanh_of(memory));
            AT(row(d_h, r) + k) += AT(a->d_outputs + start + k) * (1 - output * output);
        }
    }
    if (a->of_key) attend_backward(a, step, h, d_h);

    /* From here, `gates` holds the gradients of the sigmoids' arguments, and then `unmixed` holds its own. */
    for (count first = 0; first < step.rows; first += NODES) {
        for (count r = first; r < first + NODES; r++) EACH_VECTOR(k, H) {
            float *gate = row(gates, r) + k;
            vec value[] = {AT(gate), AT(gate + H), AT(gate + 2 * H), AT(gate + 3 * H)};
            vec squashed = AT(row(tanh_c, r) + k), d_hidden = AT(row(d_h, r) + k);
            vec d_memory = AT(row(d_c, r) + k) + d_hidden * value[3] * (1 - squashed * squashed);
            vec d_value[] = {d_memory * (2 * value[2] - 1), d_memory * AT(row(old_c, r) + k), d_memory * 2 * value[0],
                             d_hidden * squashed};
            AT(row(d_c, r) + k) = d_memory * value[1];
            UNROLLED EACH(g, 4) AT(d_bias + g * H + k) += AT(gate + g * H) = d_value[g] * value[g] * (1 - value[g]);
        }
        EACH(g, 4) {
            Matrix d_mixed = from(gates, first, g * H), part = from(unmixed, first, g * H);
            mix_gradient(H, d_mixed, part, a->d_adjacency + (step.task * 4 + g) * NODES * NODES * LANES);
            mix(H, a->adjacency_transposed + (step.direction * 4 + g) * NODES * NODES, d_mixed, part);
        }
    }
    store_rows(a->d_projected, 4 * H, step, unmixed);
    project_rows(step, 4 * H, H, unmixed, a->of_hidden, d_h, SET);
    if (a->hidden_mask) drop(a, step, d_h);
}

void lstm(const Arguments *a) { run(a, lstm_step, FORWARD); }
void lstm_backward(const Arguments *a) { run(a, lstm_step_backward, REVERSE); }
