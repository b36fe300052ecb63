// A dual active-set method for small, dense, convex problems: one member of a batch to a block.
// galahad_xp/backends/twins/dual_active_set.py states the method, and holds its array-API twin.
//
// Threads share out the terms, so every pass over the history is coalesced. Scalars that steer the
// iteration come from block reductions or from shared memory, so all threads take the same branches.
#include "block.cuh"
#include "tableau.cuh"

constexpr int MOST_TERMS = 512;
constexpr double DEPENDENT = 1e-11, FEASIBLE = 1e-12;  // as in the twin
constexpr double ROUNDING = 0x1p-52, NEAR_ROUNDING = 1e-13, LARGE_CORRECTION = 1e-8, FINER = 1e-3;
constexpr int NOT_DEFINITE = -1, MOST_ROUNDS = 30, FEW_WRONG = 2;

struct Best {
    double score;
    int term;
};

// The highest score in the block, with the least term among ties.
__device__ inline Best best_in_block(Best own) {
    const double score = block_reduce<Max>(own.score);
    return {score, (int)block_reduce<Min>(own.score == score ? own.term : MOST_TERMS)};
}

// What a block keeps in shared memory.
struct Terms {
    // `state` is the value of an inactive term, and minus the multiplier of an active one.
    double state[MOST_TERMS], column[MOST_TERMS], length[MOST_TERMS], causes[MOST_TERMS];
    int side[MOST_TERMS];
    bool unswept[MOST_TERMS];
};

// The method on one member. Each function but `add_column` leaves the threads synchronised.
struct Method {
    Terms& at;
    Tableau tableau;
    const double *H, *A, *g, *lower, *upper;
    double shift;
    int n, size, most_steps, steps, active;

    __device__ double value(int k) const { return !at.side[k] ? at.state[k] : at.side[k] < 0 ? lower[k] : upper[k]; }
    __device__ double violation(int k) const {
        return at.side[k] ? 0.0 : maximum(lower[k] - at.state[k], at.state[k] - upper[k]);
    }
    __device__ double wrong_sign(int k) const { return lower[k] < upper[k] ? -at.side[k] * at.state[k] : 0.0; }
    __device__ bool is_independent(int term) const {
        return at.length[term] > 0 && at.column[term] > DEPENDENT * at.length[term] * at.length[term];
    }

    // With no term active. Returns whether H + shift I is positive definite.
    __device__ bool start() {
        __syncthreads();
        tableau.rows = steps = active = 0;
        if (!tableau.gram && !tableau.factorize(H, A, n, shift)) return false;
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            double square = tableau.gram ? tableau.gram[k * size + k] : 0.0;
            for (int j = 0; j < tableau.rows; ++j) {
                const double entry = tableau.history[j * tableau.width + k];
                square += entry * entry;
            }
            at.length[k] = sqrt(square), at.side[k] = 0, at.unswept[k] = true;
        }
        __syncthreads();
        return true;
    }

    // Sweep on the column last loaded. The term joins the active ones on this side, or leaves them if that is 0.
    __device__ void move(int term, int side, double state) {
        __syncthreads();
        tableau.sweep(term, side ? -1.0 : 1.0);
        if (threadIdx.x == 0) at.side[term] = side, at.state[term] = state;
        active += side ? 1 : -1;
        __syncthreads();
    }

    __device__ void add_column(double amount) {
        __syncthreads();
        for (int k = threadIdx.x; k < size; k += blockDim.x) at.state[k] += amount * at.column[k];
    }

    // Make active those of the guessed terms that have a bound, and do not depend on the ones before them.
    __device__ void hold(const double* guess) {
        for (int term = 0; term < size && active < n; ++term) {
            const int side = guess[term] < 0 ? -1 : guess[term] > 0 ? 1 : 0;
            if (!side || !(fabs(side < 0 ? lower[term] : upper[term]) < infinity())) continue;
            tableau.load_column(term);
            if (is_independent(term)) move(term, side, 0.0);
        }
    }

    __device__ int count_wrong_signs() const {
        double count = 0;
        for (int k = threadIdx.x; k < size; k += blockDim.x) count += wrong_sign(k) > 0;
        return (int)block_reduce<Sum>(count);
    }

    // Let go of the terms whose multipliers have the wrong sign, the worst first.
    __device__ void release_wrong_signs() {
        for (; active && steps < most_steps; ++steps) {
            Best worst = {0.0, MOST_TERMS};
            for (int k = threadIdx.x; k < size; k += blockDim.x)
                if (wrong_sign(k) * at.length[k] > worst.score) worst = {wrong_sign(k) * at.length[k], k};
            worst = best_in_block(worst);
            if (!(worst.score > 0)) return;
            tableau.load_column(worst.term);
            const double bound = value(worst.term), distance = -at.state[worst.term] / at.column[worst.term];
            add_column(distance);
            move(worst.term, 0, bound + distance);
        }
    }

    // Raise the term's multiplier until it is met. An active term whose own falls to 0 leaves.
    __device__ bool meet(int term) {
        const double sign = at.state[term] < lower[term] ? 1.0 : -1.0, bound = sign > 0 ? lower[term] : upper[term];
        for (double multiplier = 0; steps < most_steps;) {
            tableau.load_column(term);
            const double full = is_independent(term) ? sign * (bound - at.state[term]) / at.column[term] : infinity();
            Best nearest = {-infinity(), MOST_TERMS};
            for (int k = threadIdx.x; k < size; k += blockDim.x) {
                const double fall = -at.side[k] * sign * at.column[k], room = maximum(at.side[k] * at.state[k], 0.0);
                const bool blocks = lower[k] < upper[k] && fall * at.length[k] > DEPENDENT * at.length[term];
                if (blocks && -room / fall > nearest.score) nearest = {-room / fall, k};
            }
            nearest = best_in_block(nearest);
            const bool joins = full <= -nearest.score;
            const double step = sign * (joins ? full : -nearest.score);
            if (!(fabs(step) < infinity())) return false;
            add_column(step);
            multiplier += step;
            ++steps;
            if (joins) {
                move(term, (int)-sign, -multiplier);
                return true;
            }
            tableau.load_column(nearest.term);
            move(nearest.term, 0, value(nearest.term));
        }
        return false;
    }

    // Meet the most violated term, again and again. Returns whether all are met.
    __device__ bool meet_terms(double share) {
        double largest = 0;
        for (int k = threadIdx.x; k < size; k += blockDim.x)
            if (at.length[k] > 0) largest = maximum(largest, fabs(value(k)) / at.length[k]);
        largest = share * block_reduce<Max>(largest);
        while (true) {
            Best worst = {0.0, MOST_TERMS};
            for (int k = threadIdx.x; k < size; k += blockDim.x) {
                const double miss = violation(k) / at.length[k];
                if (at.length[k] > 0 && miss > worst.score) worst = {miss, k};
            }
            worst = best_in_block(worst);
            if (!(worst.score > FEASIBLE * largest)) return true;
            largest = maximum(largest, worst.score);
            if (!meet(worst.term)) return false;
        }
    }

    // An inactive variable needs the force that cancels its residual, and an active row the move onto its bound.
    // An active variable's residual is all of its multiplier. Returns the error, as the twin's proximal steps do.
    __device__ double find_causes() {
        // `column` is to hold x and the rows' multipliers.
        __syncthreads();
        for (int k = threadIdx.x; k < size; k += blockDim.x)
            at.column[k] = k < n ? value(k) : at.side[k] ? -at.state[k] : 0.0;
        __syncthreads();
        double error = 0, scale = 0;
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            double sum = 0;
            if (k < n) {
                for (int j = 0; j < n; ++j) sum -= H[j * n + k] * at.column[j];
                sum -= g[k];
                for (int i = n; i < size; ++i) sum += at.column[i] * A[(i - n) * n + k];
                at.causes[k] = at.side[k] ? 0.0 : sum;
                if (at.side[k]) at.state[k] = sum;
                scale = maximum(scale, fabs(g[k]));
            } else {
                for (int j = 0; j < n; ++j) sum += A[(k - n) * n + j] * at.column[j];
                at.causes[k] = at.side[k] ? value(k) - sum : 0.0;
                if (!at.side[k]) at.state[k] = sum;
            }
            error = maximum(maximum(error, fabs(at.causes[k])), maximum(violation(k), wrong_sign(k)));
            scale = maximum(scale, maximum(fabs(at.state[k]), fabs(value(k))));
        }
        error = block_reduce<Max>(error);
        scale = block_reduce<Max>(scale);
        return error ? error / scale : 0.0;
    }

    // Returns whether some variable moved so far, for its size, that it may still lack digits.
    __device__ bool refine() {
        find_causes();
        tableau.respond(at.causes, at.state, n);
        double moved = 0;
        for (int k = threadIdx.x; k < n; k += blockDim.x)
            moved += !at.side[k] && fabs(at.state[k] - at.column[k]) > LARGE_CORRECTION * fabs(at.state[k]);
        return block_reduce<Sum>(moved) > 0;
    }

    // Refinement against the true H moves the proximal term's centre to x. Returns whether that came to an end.
    __device__ bool take_proximal_steps() {
        double last_error = infinity();
        for (int round = 0; round < MOST_ROUNDS; ++round) {
            const double error = find_causes();
            const bool has_stalled = error > last_error / 2;
            if (error <= (has_stalled ? NEAR_ROUNDING : ROUNDING)) return true;
            if (steps == most_steps || !(error < infinity())) return false;
            last_error = error;
            tableau.respond(at.causes, at.state, n);
            release_wrong_signs();
            meet_terms(has_stalled ? FINER : 1.0);
        }
        return false;
    }

    // From the working set as it stands. Returns whether that led to a solution.
    __device__ bool go_on() {
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            const double force = k < n ? -g[k] : 0.0;
            at.causes[k] = at.side[k] ? value(k) : force;
            at.state[k] = at.side[k] ? force : 0.0;
        }
        tableau.respond(at.causes, at.state, n);
        if (active && count_wrong_signs() > active / 2 + FEW_WRONG) return false;
        release_wrong_signs();
        const bool all_met = meet_terms(1.0);
        if (shift) return take_proximal_steps();
        if (refine()) refine();
        return all_met && (steps < most_steps || !count_wrong_signs());
    }

    // From a guess at the sides, which may be null. Returns the number of steps, or NOT_DEFINITE.
    __device__ int solve(const double* guess) {
        for (; start(); guess = nullptr) {
            if (guess) hold(guess);
            const bool is_warm = active;
            if (go_on()) return steps;
            if (!is_warm) return shift ? NOT_DEFINITE : steps;
        }
        return NOT_DEFINITE;
    }
};

// `shared` says that `gram` is given for every member, and `guessed` that `sides` are. H and A each come with their
// step between members. `work` has `capacity` * (size + n + 2) numbers for each block.
__global__ void __launch_bounds__(MAX_THREADS, 1) dense_active_set(
    const double* H, long long H_step, const double* A, long long A_step, const double* gram, int shared,
    const double* gs, const double* lowers, const double* uppers, const double* sides, int guessed, double shift,
    int members, int n, int size, int most_steps, int capacity, double* work, double* xs, double* multipliers,
    int* steps) {
    __shared__ Terms at;
    const int width = shared ? size : size + n;
    double *history = work + (long long)blockIdx.x * capacity * (size + n + 2), *weights = history + capacity * width;
    const Tableau tableau = {shared ? gram : nullptr, history, weights, weights + capacity,
                             at.column, at.unswept, size, width, 0};

    for (long long member = blockIdx.x; member < members; member += gridDim.x) {
        const long long first = member * size;
        Method method = {at, tableau, H + member * H_step, A + member * A_step, gs + member * n, lowers + first,
                         uppers + first, shift, n, size, most_steps, 0, 0};
        const int taken = method.solve(guessed ? sides + first : nullptr);
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            const bool has_multiplier = taken != NOT_DEFINITE && at.side[k] && !(method.wrong_sign(k) > 0);
            multipliers[first + k] = has_multiplier ? -at.state[k] : 0.0;
            if (k < n) xs[member * n + k] = taken == NOT_DEFINITE ? 0.0 : method.value(k);
        }
        if (threadIdx.x == 0) steps[member] = taken;
    }
}
