// Solve with [H A'; A 0] + diag(d) by eliminating the rows, or the variables of a diagonal H, and factorising the rest.
// linalg/elimination.py states both in plain form.
#pragma once

#include "cholesky.hpp"
#include "matrix.hpp"

namespace gx {
namespace {

// What does not depend on d. The complement is base + sign * diag(d) + coupling' @ diag(weights) @ coupling.
struct SchurSystem {
    static constexpr const char* handle_name = "galahad_xp.SchurSystem";

    const Index kept, eliminated;              // how many unknowns
    const Index kept_start, eliminated_start;  // where they are among all
    const double sign;                         // that of the kept unknowns' diagonal
    const Table coupling;                      // A or A', with a row for each eliminated unknown
    const std::unique_ptr<double[]> curvature;  // H if the variables are kept, and otherwise its diagonal

    SchurSystem(const Matrix& H, const Matrix& A, bool keeps_variables)
        : kept(keeps_variables ? A.columns : A.rows), eliminated(A.rows + A.columns - kept),
          kept_start(keeps_variables ? 0 : eliminated), eliminated_start(keeps_variables ? kept : 0),
          sign(keeps_variables ? 1 : -1), coupling(eliminated, kept),
          curvature(new double[keeps_variables ? kept * kept : eliminated]()) {
        clear(coupling[0], eliminated * coupling.stride);
        for (Index i = 0; i < A.rows; ++i)
            A.each_in_row(i, [&](Index j, double value) {
                (keeps_variables ? coupling[i][j] : coupling[j][i]) += value;
            });
        for (Index i = 0; i < H.rows; ++i) {
            if (keeps_variables) {
                H.each_in_row(i, [&](Index j, double value) { curvature[i * kept + j] += value; });
            } else if (H.is_dense()) {
                curvature[i] = H.dense_row(i)[i];
            } else {
                H.each_in_row(i, [&](Index, double value) { curvature[i] += value; });
            }
        }
    }

    bool keeps_variables() const { return sign > 0; }
    Index size() const { return kept + eliminated; }
};

class SchurFactors {
    // The coupling is multiplied out in slices of about this many numbers, which stay in the first cache.
    static constexpr Index SLICE = 1536, LEAST_SLICE_ROWS = 16;

   public:
    static constexpr const char* handle_name = "galahad_xp.SchurFactors";

    const SchurSystem& system;

    // `owner` keeps the system alive.
    SchurFactors(const SchurSystem& system, Object owner)
        : system(system), owner(std::move(owner)), factor(system.kept), weights(new double[system.eliminated]) {}

    // Returns whether the eliminated diagonal and the complement are both definite.
    bool factorize(const double* diagonal) {
        const double* pivots = diagonal + system.eliminated_start;
        if (system.keeps_variables()) {
            for (Index j = 0; j < system.eliminated; ++j) weights[j] = -1 / pivots[j];
        } else {
            for (Index j = 0; j < system.eliminated; ++j) weights[j] = 1 / (system.curvature[j] + pivots[j]);
        }
        for (Index j = 0; j < system.eliminated; ++j)
            if (!(0 <= weights[j] && weights[j] < inf)) return false;
        factor.fill(system.keeps_variables() ? system.curvature.get() : nullptr);
        for (Index i = 0; i < system.kept; ++i) factor.upper[i][i] += system.sign * diagonal[system.kept_start + i];
        add_coupling();
        return factor.factorize();
    }

    void solve(const double* rhs, double* solution) const {
        const Rows coupling = system.coupling;
        const Index count = system.eliminated;
        const double sign = system.sign, *given = rhs + system.eliminated_start;
        double* found = solution + system.eliminated_start;
        const Table work(1, coupling.stride);
        double* kept = work[0];

        clear(kept, coupling.stride);
        for (Index i = 0; i < system.kept; ++i) kept[i] = sign * rhs[system.kept_start + i];
        for (Index j = 0; j < count; ++j) found[j] = -weights[j] * given[j];
        subtract_rows(kept, found, coupling, count, 0, coupling.stride);
        factor.solve(kept);
        multiply_rows(found, coupling[0], coupling.stride, count, kept, coupling.stride);
        for (Index j = 0; j < count; ++j) found[j] = sign * weights[j] * (found[j] - given[j]);
        std::memcpy(solution + system.kept_start, kept, system.kept * sizeof(double));
    }

   private:
    const Object owner;
    Cholesky factor;
    const std::unique_ptr<double[]> weights;

    void add_coupling() {
        const Index width = system.coupling.stride, slice_rows = LEAST_SLICE_ROWS + SLICE / (width + 1);
        const Table weighted(slice_rows, width);
        for (Index first = 0; first < system.eliminated; first += slice_rows) {
            const Index count = lesser(slice_rows, system.eliminated - first);
            const Rows slice = system.coupling.from(first, 0);
            for (Index j = 0; j < count; ++j) {
                double* to = weighted[j];
                const double weight = -weights[first + j];
                for (Index k = 0; k < width; k += LANES) store(to + k, weight * load(slice[j] + k));
            }
            for (Index i = 0; i < factor.height; i += BLOCK)
                subtract_products(factor.upper.from(i, 0), slice.from(0, i), weighted, count, i, width);
        }
    }
};

}  // namespace
}  // namespace gx
