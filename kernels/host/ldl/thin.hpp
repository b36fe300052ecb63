// Factorise and solve with the thin columns, whose time goes on loops and indices and not on arithmetic.
#pragma once

#include "arithmetic.hpp"
#include "crew.hpp"

namespace gx::ldl {
namespace {

// work(below), with the commonest lengths as constants, so that its loops are unrolled.
template <class Work>
GX_INLINE void with_length(Int below, Work work) {
    switch (below) {
        case 1: return work(Constant<1>());
        case 2: return work(Constant<2>());
        case 3: return work(Constant<3>());
        case 4: return work(Constant<4>());
        default: return work(Index(below));
    }
}

template <class Work>
void each_inner_part(const Layout& layout, const Crew& crew, Work work) {
    if (layout.thin_parts.size() == 1) return;
    crew.share(layout.thin_parts.size() - 1, 1, [&](Index first, Index end) {
        for (Index k = first; k < end; ++k) work(layout.thin_parts[k]);
    });
}

// Each column updates all later ones as soon as it is done.
template <class Real>
void factorize_thin(const Layout& layout, const ThinPart& part, Real* values, Pivots pivots) {
    const std::uint32_t* target = layout.targets.data() + part.first_target;
    Real* head = values + part.first_entry;
    Int column = part.first_column;
    for (Int number = part.first_run; number < part.end_run; ++number) {
        const Run run = layout.runs[number];
        with_length(run.below, [&](auto below) {
            for (const Int end = column + run.columns; column < end; ++column, head += below + 1) {
                const double inverse = pivots.set(column, head[0]);
                double scaled[THIN_MOST];
                for (Index i = 0; i < below; ++i) {
                    const double entry = head[i + 1];
                    head[i + 1] = Real(scaled[i] = entry * inverse);
                    for (Index j = 0; j <= i; ++j, ++target)
                        values[*target] = Real(minus_product(values[*target], entry, scaled[j]));
                }
            }
        });
    }
}

template <class Real>
void forward_thin(const Layout& layout, const ThinPart& part, const Real* values, double* x) {
    const Int* rows = layout.rows.data() + part.first_entry;
    values += part.first_entry;
    Int column = part.first_column;
    for (Int number = part.first_run; number < part.end_run; ++number) {
        const Run run = layout.runs[number];
        with_length(run.below, [&](auto below) {
            for (const Int end = column + run.columns; column < end; ++column) {
                const double known = x[column];
                for (Index i = 1; i <= below; ++i) x[rows[i]] = minus_product(x[rows[i]], values[i], known);
                rows += below + 1;
                values += below + 1;
            }
        });
    }
}

// It also divides by the pivots.
template <class Real>
void backward_thin(const Layout& layout, const ThinPart& part, const Real* values, const double* inverses, double* x) {
    const Int* rows = layout.rows.data() + part.end_entry;
    values += part.end_entry;
    Int column = part.end_column - 1;
    for (Int number = part.end_run - 1; number >= part.first_run; --number) {
        const Run run = layout.runs[number];
        with_length(run.below, [&](auto below) {
            for (const Int end = column - run.columns; column > end; --column) {
                rows -= below + 1;
                values -= below + 1;
                double unknown = x[column] * inverses[column];
                // The nearest row is the last to become known.
                for (Index i = below; i >= 1; --i) unknown = minus_product(unknown, values[i], x[rows[i]]);
                x[column] = unknown;
            }
        });
    }
}

}  // namespace
}  // namespace gx::ldl
