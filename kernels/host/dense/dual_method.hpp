// The dual active-set method on one problem after another. backends/twins/dual_active_set.py states it in plain form.
#pragma once

#include "dual_iteration.hpp"

namespace gx {
namespace {

// As in the twin.
constexpr Index NOT_DEFINITE = -1, MOST_ROUNDS = 30, FEW_WRONG = 2;
constexpr double ROUNDING = 0x1p-52, NEAR_ROUNDING = 1e-13, LARGE_CORRECTION = 1e-8, FINER = 1e-3;
// Beyond its share, a kept tableau may have this many sweeps that have been undone.
constexpr Index FEW_STALE = 8;

struct DenseProblem {
    const double *g, *lower, *upper;
    Index most_steps;
};

class DualMethod : DualIteration {
   public:
    // `gram` may be null. No problem may ask for more than `most_steps`.
    DualMethod(Index n, Index size, const double* gram, double shift, Index most_steps)
        : DualIteration(n, size, gram, 2 * n + FEW_STALE + most_steps), shift(shift) {}

    // They serve the problems that follow. Returns whether H + shift I is positive definite.
    bool take_matrices(const double* new_H, const double* new_A) {
        H = new_H;
        A = new_A;
        is_definite = tableau.take_matrices(H, A, shift);
        has_tableau = false;
        if (is_definite) measure_terms();
        return is_definite;
    }

    // From a guess at the sides, which may be null. These three return the number of steps, or NOT_DEFINITE.
    Index solve(const DenseProblem& next, const double* guess) {
        take(next);
        return solve_from(guess);
    }

    // From the last problem's sides, and from its tableau if that still holds and is not mostly history.
    Index follow(const DenseProblem& next) {
        take(next);
        if (!is_solved) return solve_from(nullptr);
        const bool is_short = active <= n && tableau.sweeps() - active <= active / 2 + FEW_STALE;
        if (has_tableau && is_short && keep_sides()) return go_on() ? steps : solve_from(nullptr);
        std::memcpy(last_side, side, size * sizeof(double));
        return solve_from(last_side);
    }

    // The next of a long sequence. It follows the last problem only if following paid, or would have, for that one.
    Index resume(const DenseProblem& next, const double* guess) {
        if (is_definite) tableau.form_gram_if_it_pays();
        std::memcpy(last_side, side, size * sizeof(double));
        const bool follows = !guess && changes <= detours + (has_tableau ? active : -1);
        const Index taken = follows ? follow(next) : solve(next, guess);
        Lanes moved = {};
        for (Index k = 0; k < width; k += LANES) moved += fabs(load(side + k) - load(last_side + k));
        changes = Index(sum_of(moved)[0]);
        return taken;
    }

    // The last answer, which is 0 if there was none.
    void write(double* x, double* multipliers) {
        find_values();
        std::memcpy(x, values, n * sizeof(double));
        for (Index k = 0; k < width; k += LANES) {
            const Mask is_equality = equal(load(loose_side + k), Lanes{}) & is_active(k);
            const Mask has_multiplier = less(Lanes{}, load(side + k) * load(state + k)) | is_equality;
            store(scratch + k, where(has_multiplier, -load(state + k), Lanes{}));
        }
        std::memcpy(multipliers, scratch, size * sizeof(double));
    }

   private:
    const double shift;
    const double *H = nullptr, *A = nullptr;
    DenseProblem problem = {};
    bool is_definite = false, has_tableau = false, is_solved = false;
    Index changes = 0;  // between the last two working sets
    Index detours = 0;  // the steps of the last cold solve, beyond one for each active term

    void take(const DenseProblem& next) {
        problem = next;
        most_steps = next.most_steps;
        copy_padded(lower, next.lower, size);
        copy_padded(upper, next.upper, size);
    }

    Index solve_from(const double* guess) {
        if (!is_definite) return give_up();
        tableau.undo_sweeps();
        has_tableau = true;
        clear_sides();
        if (guess) hold(guess);
        const bool is_warm = active;
        go_on();
        if (is_warm) return is_solved ? steps : solve_from(nullptr);
        detours = steps - active;
        return shift && !is_solved ? give_up() : steps;
    }

    Index give_up() {
        is_solved = false;
        clear_sides();
        clear(state, width);
        return NOT_DEFINITE;
    }

    // Find which active terms are now equalities. Returns whether each still has its bound.
    bool keep_sides() {
        Mask is_lost = {};
        for (Index k = 0; k < width; k += LANES) {
            store(loose_side + k, where(less(load(lower + k), load(upper + k)), load(side + k), Lanes{}));
            is_lost |= is_active(k) & ~less(fabs(bounds(k)), broadcast(inf));
        }
        return !any(is_lost);
    }

    // From the working set as it stands. Returns whether that led to a solution.
    bool go_on() {
        steps = 0;
        is_solved = false;
        find_state();
        if (active && is_far()) return false;
        if (active) release_wrong_signs();
        const bool all_met = meet_terms(largest_value());
        if (shift) return is_solved = take_proximal_steps();
        if (refine()) refine();
        return is_solved = all_met && (steps < most_steps || !count_wrong_signs());
    }

    // The minimiser with the active terms on their bounds.
    void find_state() {
        clear(causes, width);
        for (Index j = 0; j < n; ++j) causes[j] = -problem.g[j];
        if (!active) return tableau.multiply(state, causes);
        for (Index k = 0; k < width; k += LANES) {
            store(scratch + k, where(is_active(k), load(causes + k), Lanes{}));
            store(causes + k, where(is_active(k), bounds(k), load(causes + k)));
        }
        tableau.multiply(state, causes);
        subtract_multiple(state, -1, scratch, width);
    }

    Index count_wrong_signs() const {
        Lanes count = {};
        for (Index k = 0; k < width; k += LANES)
            count += where(less(load(loose_side + k) * load(state + k), Lanes{}), broadcast(1), Lanes{});
        return Index(sum_of(count)[0]);
    }

    // Whether it would take longer to mend the working set than to build one.
    bool is_far() const { return count_wrong_signs() > active / 2 + FEW_WRONG; }

    void find_values() {
        for (Index k = 0; k < n; k += LANES) store(values + k, where(is_active(k), bounds(k), load(state + k)));
    }

    // An inactive variable needs the force that cancels its residual, and an active row the move onto its bound.
    void find_causes() {
        find_values();
        clear(causes, width);
        multiply_rows(causes, H, n, n, values, n);
        for (Index j = 0; j < n; ++j) causes[j] = -(causes[j] + problem.g[j]);
        for (Index i = n; i < size; ++i) {
            if (!side[i]) continue;
            const double* row = A + (i - n) * n;
            copy_padded(scratch, row, n);
            subtract_multiple(causes, state[i], scratch, n);
            double value;
            multiply_block<1>(&value, row, n, values, n);
            causes[i] = bound(i) - value;
        }
        // An active variable's residual is all of its multiplier.
        for (Index k = 0; k < n; k += LANES) {
            const Mask is_held = is_variable(k) & is_active(k);
            store(state + k, where(is_held, load(causes + k), load(state + k)));
            store(causes + k, where(is_held, Lanes{}, load(causes + k)));
        }
    }

    // Returns whether some variable moved so far, for its size, that it may still lack digits.
    bool refine() {
        find_causes();
        tableau.multiply_for_answer(scratch, causes);
        subtract_multiple(state, -1, scratch, width);
        Mask moved = {};
        for (Index k = 0; k < n; k += LANES) {
            const Mask is_large = less(LARGE_CORRECTION * fabs(load(state + k)), fabs(load(scratch + k)));
            moved |= is_large & is_variable(k) & ~is_active(k);
        }
        return any(moved);
    }

    // Refinement against the true H moves the proximal term's centre to x. Returns whether that came to an end.
    bool take_proximal_steps() {
        double last_error = inf;
        for (Index round = 0; round < MOST_ROUNDS; ++round) {
            find_causes();
            multiply_rows(scratch + n, A, n, size - n, values, n);
            for (Index i = n; i < size; ++i) state[i] = side[i] ? state[i] : scratch[i];
            const double error = relative_error();
            const bool has_stalled = error > last_error / 2;
            if (error <= (has_stalled ? NEAR_ROUNDING : ROUNDING)) return true;
            if (steps == most_steps || !(error < inf)) return false;
            last_error = error;
            tableau.multiply(scratch, causes);
            subtract_multiple(state, -1, scratch, width);
            release_wrong_signs();
            meet_terms((has_stalled ? FINER : 1) * largest_value());
        }
        return false;
    }

    // The largest residual, violation or wrong multiplier, as a share of the largest value, multiplier or entry of g.
    double relative_error() {
        clear(scratch, width);
        copy_padded(scratch, problem.g, n);
        Lanes error = {}, scale = {};
        for (Index k = 0; k < width; k += LANES) {
            const Lanes fault = where(is_active(k), -load(loose_side + k) * load(state + k), violations(k));
            error = maximum(error, maximum(fabs(load(causes + k)), fault));
            scale = maximum(scale, maximum(fabs(load(state + k)), fabs(load(scratch + k))));
            scale = maximum(scale, where(is_active(k), fabs(bounds(k)), Lanes{}));
        }
        const double largest = max_of(error)[0];
        return largest ? largest / max_of(scale)[0] : 0.0;
    }
};

}  // namespace
}  // namespace gx
