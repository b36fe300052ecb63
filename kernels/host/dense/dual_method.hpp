// The dual active-set method on one problem after another. backends/twins/dual_active_set.py states it in plain form.
#pragma once

#include "tableau.hpp"

namespace gx {
namespace {

// As in the twin.
constexpr double DEPENDENT = 1e-11, FEASIBLE = 1e-12;
constexpr Index NOT_DEFINITE = -1;

struct DenseProblem {
    const double *H, *A, *g, *lower, *upper;
};

class DualMethod {
   public:
    DualMethod(Index n, Index size, const double* gram, Index most_steps)
        : n(n), size(size), width(padded(size)), most_steps(most_steps), tableau(n, size, gram, most_steps),
          vectors(VECTORS, size) {}

    // Returns the number of steps, or NOT_DEFINITE.
    Index solve(const DenseProblem& problem, double* x, double* multipliers) {
        clear(vectors[0], VECTORS * width);
        copy_padded(lower, problem.lower, size);
        copy_padded(upper, problem.upper, size);
        Index steps = NOT_DEFINITE;
        if (tableau.start(problem.H, problem.A)) {
            for (Index j = 0; j < n; ++j) causes[j] = -problem.g[j];
            tableau.multiply_unswept(state, causes);
            steps = iterate(measure_terms());
            refine(problem);
        }
        find_values();
        std::memcpy(x, values, n * sizeof(double));
        for (Index k = 0; k < width; k += LANES) {
            const Mask is_equality = equal(load(loose_side + k), Lanes{}) & ~equal(load(side + k), Lanes{});
            const Mask has_multiplier = less(Lanes{}, load(side + k) * load(state + k)) | is_equality;
            store(scratch + k, where(has_multiplier, -load(state + k), Lanes{}));
        }
        std::memcpy(multipliers, scratch, size * sizeof(double));
        return steps;
    }

   private:
    struct Step {
        Index term;
        double length;
    };

    static constexpr int VECTORS = 10;
    const Index n, size, width, most_steps;
    Tableau tableau;
    const Table vectors;
    double* const lower = vectors[0];
    double* const upper = vectors[1];
    double* const state = vectors[2];       // the value of an inactive term, and minus the multiplier of an active one
    double* const side = vectors[3];        // -1 at the lower bound, 1 at the upper, and 0 if inactive
    double* const loose_side = vectors[4];  // the same, but 0 for an equality, which never leaves
    double* const per_length = vectors[5];  // 1 over the term's length in the norm of H^-1
    double* const urgency = vectors[6];     // the same, but 0 for an active term
    double* const causes = vectors[7];
    double* const values = vectors[8];
    double* const scratch = vectors[9];

    double bound(Index term) const { return side[term] < 0 ? lower[term] : upper[term]; }

    void set_side(Index term, double value) {
        side[term] = value;
        loose_side[term] = lower[term] < upper[term] ? value : 0.0;
        urgency[term] = value ? 0.0 : per_length[term];
    }

    void find_values() {
        for (Index k = 0; k < n; k += LANES) {
            const Lanes bounds = where(less(load(side + k), Lanes{}), load(lower + k), load(upper + k));
            store(values + k, where(equal(load(side + k), Lanes{}), load(state + k), bounds));
        }
    }

    // Find the terms' lengths, and return the largest value for its length.
    double measure_terms() {
        tableau.find_diagonal(scratch);
        Lanes largest = {};
        for (Index k = 0; k < width; k += LANES) {
            const Lanes squares = load(scratch + k);
            const Lanes inverses = where(less(Lanes{}, squares), 1 / sqrt(squares), Lanes{});
            store(per_length + k, inverses);
            store(urgency + k, inverses);
            largest = maximum(largest, fabs(load(state + k)) * inverses);
        }
        return max_of(largest)[0];
    }

    Index iterate(double largest) {
        Index term = -1;  // the one that is being met, if any
        double sign = 0, multiplier = 0;
        for (Index steps = 0; steps < most_steps; ++steps) {
            if (term < 0) {
                const Largest worst = most_violated();
                if (!(worst.value > FEASIBLE * largest)) return steps;
                if (worst.value > largest) largest = worst.value;
                term = worst.place;
                sign = __builtin_copysign(1.0, lower[term] - state[term]);
                multiplier = 0;
            }
            // The term's multiplier grows until the term is met, or until an active one's multiplier falls to 0.
            const double* column = tableau.column(term);
            const double gap = (sign > 0 ? lower : upper)[term] - state[term];
            const bool independent = column[term] * per_length[term] * per_length[term] > DEPENDENT;
            const Step step = first_to_block(column, sign, {term, independent ? sign * gap / column[term] : inf});
            if (!(__builtin_fabs(step.length) < inf)) return steps;
            subtract_multiple(state, -sign * step.length, column, 0, width);
            multiplier += sign * step.length;
            if (step.term == term) {
                state[term] = -multiplier;
                set_side(term, -sign);
                tableau.sweep(term, -1);
                term = -1;
            } else {
                state[step.term] = bound(step.term);
                set_side(step.term, 0);
                tableau.column(step.term);
                tableau.sweep(step.term, 1);
            }
        }
        return most_steps;
    }

    // The first of the inactive terms that are furthest outside their bounds, for their lengths.
    Largest most_violated() const {
        return find_largest(width, [this](Index k) {
            return greater(load(lower + k) - load(state + k), load(state + k) - load(upper + k)) * load(urgency + k);
        });
    }

    // The active term whose multiplier falls to 0 first, if that comes before the full step, and otherwise that step.
    Step first_to_block(const double* column, double sign, Step full) const {
        Step first = full;
        const Lanes signed_step = broadcast(sign * full.length);
        for (Index start = 0; start < width; start += LANES) {
            const Lanes after = plus_product(load(state + start), signed_step, load(column + start));
            if (!any(less(load(loose_side + start) * after, Lanes{}))) continue;
            const Lanes fall = -sign * load(loose_side + start) * load(column + start);
            const Mask blocks = less(DEPENDENT * load(per_length + start), fall * per_length[full.term]);
            const Lanes room = maximum(load(side + start) * load(state + start), Lanes{}) / fall;
            const Largest least = largest_of(where(blocks & equal(room, room), -room, broadcast(-inf)), lane_numbers());
            if (-least.value < first.length) first = {start + least.place, -least.value};
        }
        return first;
    }

    // An inactive variable gets the force that cancels its residual, and an active row moves onto its bound.
    void refine(const DenseProblem& problem) {
        find_values();
        multiply_rows(causes, problem.H, n, n, values, n);
        for (Index j = 0; j < n; ++j) causes[j] = -(causes[j] + problem.g[j]);
        for (Index i = n; i < size; ++i) {
            if (!side[i]) continue;
            const double* row = problem.A + (i - n) * n;
            copy_padded(scratch, row, n);
            subtract_multiple(causes, state[i], scratch, 0, n);
            double value;
            multiply_block<1>(&value, row, n, values, n);
            causes[i] = bound(i) - value;
        }
        // An active variable's residual is all of its multiplier.
        for (Index k = 0; k < n; k += LANES) {
            const Mask is_held = less(lane_numbers(), broadcast(double(n - k))) & ~equal(load(side + k), Lanes{});
            store(state + k, where(is_held, load(causes + k), load(state + k)));
            store(causes + k, where(is_held, Lanes{}, load(causes + k)));
        }
        tableau.multiply(scratch, causes);
        subtract_multiple(state, -1, scratch, 0, width);
    }
};

}  // namespace
}  // namespace gx
