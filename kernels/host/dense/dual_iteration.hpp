// The working set of the dual active-set method, and the steps that change it.
// backends/twins/dual_iteration.py states them in plain form.
#pragma once

#include "tableau.hpp"

namespace gx {
namespace {

// As in the twin.
constexpr double DEPENDENT = 1e-11, FEASIBLE = 1e-12;

class DualIteration {
   protected:
    DualIteration(Index n, Index size, const double* gram, Index most_sweeps)
        : n(n), size(size), width(padded(size)), tableau(n, size, gram, most_sweeps), vectors(VECTORS, size) {
        clear(vectors[0], VECTORS * width);
    }

    static constexpr int VECTORS = 11;
    const Index n, size, width;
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
    double* const last_side = vectors[10];  // for the problem before
    Index steps = 0, most_steps = 0, active = 0;

    double bound(Index term) const { return side[term] < 0 ? lower[term] : upper[term]; }
    Mask is_variable(Index k) const { return less(lane_numbers(), broadcast(double(n - k))); }
    Mask is_active(Index k) const { return ~equal(load(side + k), Lanes{}); }
    Lanes bounds(Index k) const { return where(less(load(side + k), Lanes{}), load(lower + k), load(upper + k)); }
    Lanes violations(Index k) const {
        return greater(load(lower + k) - load(state + k), load(state + k) - load(upper + k));
    }

    void measure_terms() {
        tableau.find_diagonal(scratch);
        for (Index k = 0; k < width; k += LANES) {
            const Lanes squares = load(scratch + k);
            store(per_length + k, where(less(Lanes{}, squares), 1 / sqrt(squares), Lanes{}));
        }
    }

    void clear_sides() {
        for (Index k = 0; k < width; k += LANES) {
            store(side + k, Lanes{});
            store(loose_side + k, Lanes{});
            store(urgency + k, load(per_length + k));
        }
        active = 0;
    }

    // Make active those of the guessed terms that have a bound, and do not depend on the ones before them.
    void hold(const double* guess) {
        for (Index term = 0; term < size && active < n; ++term) {
            const double wanted = guess[term] < 0 ? -1 : guess[term] > 0 ? 1 : 0;
            if (!wanted || !(__builtin_fabs((wanted < 0 ? lower : upper)[term]) < inf)) continue;
            if (is_independent(term, tableau.column(term))) join(term, wanted);
        }
    }

    // The largest value for its length.
    double largest_value() const {
        Lanes largest = {};
        for (Index k = 0; k < width; k += LANES)
            largest = maximum(largest, fabs(where(is_active(k), bounds(k), load(state + k))) * load(per_length + k));
        return max_of(largest)[0];
    }

    // Let go of the terms whose multipliers have the wrong sign, the worst first.
    void release_wrong_signs() {
        for (; steps < most_steps; ++steps) {
            const Largest worst = find_largest(width, [this](Index k) {
                const Lanes wrong = -load(loose_side + k) * load(state + k);
                return where(less(Lanes{}, wrong), wrong / load(per_length + k), Lanes{});
            });
            if (!(worst.value > 0)) return;
            const Index term = worst.place;
            const double* column = tableau.column(term);
            const double move = -state[term] / column[term];
            subtract_multiple(state, -move, column, width);
            state[term] = bound(term) + move;
            leave(term);
        }
    }

    // Meet the most violated term, again and again. Returns whether all are met.
    bool meet_terms(double largest) {
        Index term = -1;  // the one that is being met, if any
        double sign = 0, multiplier = 0;
        for (;; ++steps) {
            if (term < 0) {
                const auto worst = find_largest(width, [this](Index k) { return violations(k) * load(urgency + k); });
                if (!(worst.value > FEASIBLE * largest)) return true;
                if (worst.value > largest) largest = worst.value;
                term = worst.place;
                sign = __builtin_copysign(1.0, lower[term] - state[term]);
                multiplier = 0;
            }
            if (steps == most_steps) return false;
            // The term's multiplier grows until the term is met, or until an active one's multiplier falls to 0.
            const double* column = tableau.column(term);
            const double gap = (sign > 0 ? lower : upper)[term] - state[term];
            const Step full = {term, is_independent(term, column) ? sign * gap / column[term] : inf};
            const Step step = first_to_block(column, sign, full);
            if (!(__builtin_fabs(step.length) < inf)) return false;
            subtract_multiple(state, -sign * step.length, column, width);
            multiplier += sign * step.length;
            if (step.term == term) {
                state[term] = -multiplier;
                join(term, -sign);
                term = -1;
            } else {
                state[step.term] = bound(step.term);
                tableau.column(step.term);
                leave(step.term);
            }
        }
    }

   private:
    struct Step {
        Index term;
        double length;
    };

    bool is_independent(Index term, const double* column) const {
        return column[term] * per_length[term] * per_length[term] > DEPENDENT;
    }

    // These two sweep on the term, whose column must be the last one asked for.
    void join(Index term, double new_side) {
        side[term] = new_side;
        loose_side[term] = lower[term] < upper[term] ? new_side : 0.0;
        urgency[term] = 0;
        ++active;
        tableau.sweep(term, -1);
    }

    void leave(Index term) {
        side[term] = loose_side[term] = 0;
        urgency[term] = per_length[term];
        --active;
        tableau.sweep(term, 1);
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
};

}  // namespace
}  // namespace gx
