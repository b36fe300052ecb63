// A piece of a row of a matrix, and what the scaling sweeps do with the sizes of its entries.
#pragma once

#include "lanes.hpp"

namespace gx {
namespace {

// With `columns`, every entry is present. Without, they are side by side from `first` on, and a 0 is absent.
struct Piece {
    const double* values;
    const std::int32_t* columns;
    Index first, size;
};

// What an entry counts as in a sum.
struct Presence {
    static double stored(double) { return 1; }
    static double of(double value) { return value != 0; }
    static Lanes of(Lanes values) { return where(equal(values, Lanes{}), Lanes{}, broadcast(1)); }
};

struct Size {
    static double stored(double value) { return of(value); }
    static double of(double value) { return __builtin_fabs(value); }
    static Lanes of(Lanes values) { return fabs(values); }
};

struct Value {
    static double stored(double value) { return value; }
    template <class T>
    static T of(T values) { return values; }
};

// The sum of weight * x over the piece.
template <class Weight>
GX_INLINE double gather(const Piece& piece, const double* x) {
    const auto [values, columns, first, size] = piece;
    double total = 0;
    Index k = 0;
    if (columns) {
        double odd = 0;
        for (; k + 2 <= size; k += 2) {
            total += Weight::stored(values[k]) * x[columns[k]];
            odd += Weight::stored(values[k + 1]) * x[columns[k + 1]];
        }
        if (k < size) total += Weight::stored(values[k]) * x[columns[k]];
        return total + odd;
    }
    Lanes totals = {};
    for (; k + LANES <= size; k += LANES) totals += Weight::of(load(values + k)) * load(x + first + k);
    for (; k < size; ++k) total += Weight::of(values[k]) * x[first + k];
    return total + sum_of(totals)[0];
}

// sums += amount * weight
template <class Weight>
GX_INLINE void scatter(const Piece& piece, double amount, double* sums) {
    const auto [values, columns, first, size] = piece;
    Index k = 0;
    if (columns) {
        for (; k < size; ++k) sums[columns[k]] += amount * Weight::stored(values[k]);
        return;
    }
    sums += first;
    for (; k + LANES <= size; k += LANES) store(sums + k, load(sums + k) + amount * Weight::of(load(values + k)));
    for (; k < size; ++k) sums[k] += amount * Weight::of(values[k]);
}

GX_INLINE double larger(double a, double b) { return a > b ? a : b; }

// The largest of size * unit * factor over the piece. Each also raises its column's peak.
GX_INLINE double raise_peaks(const Piece& piece, const double* units, double factor, double* peaks) {
    const auto [values, columns, first, size] = piece;
    double most = 0;
    auto raise = [&](double value, Index column) {
        const double entry = Size::of(value) * units[column] * factor;
        most = larger(entry, most);
        peaks[column] = larger(entry, peaks[column]);
    };
    Index k = 0;
    if (columns) {
        for (; k < size; ++k) raise(values[k], columns[k]);
        return most;
    }
    Lanes mosts = {};
    for (; k + LANES <= size; k += LANES) {
        const Lanes entries = fabs(load(values + k)) * load(units + first + k) * factor;
        mosts = maximum(entries, mosts);
        store(peaks + first + k, maximum(entries, load(peaks + first + k)));
    }
    for (; k < size; ++k) raise(values[k], first + k);
    return larger(most, max_of(mosts)[0]);
}

// log |v|, or 0 where v is 0. With |v| = 2^e (1 + t) / (1 - t), it is e log 2 + 2 (t + t^3 / 3 + t^5 / 5 + ...).
GX_INLINE Lanes log_of_sizes(Lanes values) {
    constexpr double LOG_TWO = 0.6931471805599453, ROOT_HALF = 0.7071067811865476;
    constexpr int LAST_POWER = 19;  // |t| < 0.172, so the next term is below rounding
    typedef std::uint64_t Unsigned __attribute__((vector_size(8 * LANES)));
    Lanes sizes = where(equal(values, Lanes{}), broadcast(1), fabs(values));
    const Mask subnormal = less(sizes, broadcast(0x1p-1022));
    sizes = where(subnormal, sizes * 0x1p64, sizes);

    const Unsigned one = (Unsigned)broadcast(1);
    const Unsigned biased = ((Unsigned)sizes + one - (Unsigned)broadcast(ROOT_HALF)) >> 52;
    const Lanes near_one = (Lanes)((Unsigned)sizes + one - (biased << 52));
    const Lanes bias = where(subnormal, broadcast(1023 + 64), broadcast(1023));
    const Lanes exponent = (Lanes)(biased | (Unsigned)broadcast(0x1p52)) - 0x1p52 - bias;

    const Lanes t = (near_one - 1) / (near_one + 1);
    Lanes series = {};
    for (int power = LAST_POWER; power > 0; power -= 2) series = series * (t * t) + 2.0 / power;
    return exponent * LOG_TWO + t * series;
}

GX_INLINE void write_logs(const double* values, Index size, double* logs) {
    Index k = 0;
    for (; k + LANES <= size; k += LANES) store(logs + k, log_of_sizes(load(values + k)));
    if (k == size) return;
    Lanes last = {};
    for (int lane = 0; lane < LANES; ++lane) last[lane] = k + lane < size ? values[k + lane] : 0;
    last = log_of_sizes(last);
    for (int lane = 0; k + lane < size; ++lane) logs[k + lane] = last[lane];
}

}  // namespace
}  // namespace gx
