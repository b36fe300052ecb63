// A dual active-set method for small, dense, strictly convex problems: one member of a batch to a block.
// galahad_xp/backends/twins/dual_active_set.py states the method, and holds its array-API twin.
//
// Threads share out the terms, so every pass over the history is coalesced. Scalars that steer the
// iteration come from block reductions or from shared memory, so all threads take the same branches.
#include "block.cuh"

constexpr int MOST_TERMS = 512;
constexpr double SINGULAR = 1e-11, DEPENDENT = 1e-11, FEASIBLE = 1e-12;  // as in the twin
constexpr int NOT_DEFINITE = -1;

struct Best {
    double score;
    int term;
};

// The highest score in the block, with the least term among ties.
__device__ inline Best best_in_block(Best own) {
    const double score = block_reduce<Max>(own.score);
    return {score, (int)block_reduce<Min>(own.score == score ? own.term : MOST_TERMS)};
}

// The tableau is the shared Gram matrix, on the terms never yet swept, plus a sum of weighted outer products.
struct Tableau {
    const double* gram;
    double *history, *weights, *column;
    const bool* unswept;
    int size, width, rows;

    __device__ void load_column(int term) {
        __syncthreads();
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            double entry = gram && unswept[term] && unswept[k] ? gram[term * size + k] : 0.0;
            for (int j = 0; j < rows; ++j) entry += weights[j] * history[j * width + term] * history[j * width + k];
            column[k] = entry;
        }
        __syncthreads();
    }

    // Sweep on the column last loaded: with -1 the term joins the active set, and with 1 it leaves.
    __device__ void sweep(int term, double sign) {
        for (int j = threadIdx.x; j < rows; j += blockDim.x) history[j * width + term] = 0;
        for (int k = threadIdx.x; k < size; k += blockDim.x) history[rows * width + k] = k == term ? sign : column[k];
        if (threadIdx.x == 0) weights[rows] = -1 / column[term];
        ++rows;
    }

    // Add the tableau times `causes` to `state`. This uses up the weights.
    __device__ void respond(const double* causes, double* state, int n) {
        __syncthreads();
        for (int j = threadIdx.x; j < rows; j += blockDim.x) {
            double amount = 0;
            for (int k = 0; k < size; ++k) amount += history[j * width + k] * causes[k];
            weights[j] *= amount;
        }
        __syncthreads();
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            double change = 0;
            for (int j = 0; gram && unswept[k] && j < n; ++j) change += unswept[j] ? gram[j * size + k] * causes[j] : 0.0;
            for (int j = 0; j < rows; ++j) change += weights[j] * history[j * width + k];
            state[k] += change;
        }
    }

    // Make the first n rows L^-1 [I A' H], where H = LL'. Returns whether H is positive definite.
    __device__ bool factorize(const double* H, const double* A, int n) {
        for (int j = 0; j < n; ++j) {
            double* row = history + j * width;
            for (int k = threadIdx.x; k < width; k += blockDim.x) {
                double entry = k < n ? k == j : k < size ? A[(k - n) * n + j] : H[j * n + k - size];
                for (int i = 0; i < j; ++i) entry -= history[i * width + size + j] * history[i * width + k];
                row[k] = entry;
            }
            __syncthreads();
            const double pivot = row[size + j];
            __syncthreads();
            if (!(pivot > SINGULAR * H[j * n + j] && pivot > 0)) return false;
            for (int k = threadIdx.x; k < width; k += blockDim.x) row[k] /= sqrt(pivot);
            if (threadIdx.x == 0) weights[j] = 1;
            __syncthreads();
        }
        rows = n;
        return true;
    }
};

// `shared` says that `gram` is given for every member. H and A each come with their step between members.
// `work` has `capacity` * (size + n + 1) numbers for each block.
__global__ void __launch_bounds__(MAX_THREADS, 1) dense_active_set(
    const double* H, long long H_step, const double* A, long long A_step, const double* gram, int shared,
    const double* gs, const double* lowers, const double* uppers, int members, int n, int size, int capacity,
    double* work, double* xs, double* multipliers, int* steps) {
    // `state` is the value of an inactive term, and minus the multiplier of an active one.
    __shared__ double state[MOST_TERMS], column[MOST_TERMS], length[MOST_TERMS];
    __shared__ int side[MOST_TERMS];
    __shared__ bool unswept[MOST_TERMS];
    const int width = shared ? size : size + n;
    double* history = work + (long long)blockIdx.x * capacity * (size + n + 1);

    for (long long member = blockIdx.x; member < members; member += gridDim.x) {
        const double *g = gs + member * n, *lower = lowers + member * size, *upper = uppers + member * size;
        Tableau tableau = {shared ? gram : nullptr, history, history + capacity * width, column, unswept, size, width, 0};
        const bool definite = shared || tableau.factorize(H + member * H_step, A + member * A_step, n);
        for (int j = threadIdx.x; j < tableau.rows; j += blockDim.x) {
            column[j] = 0;
            for (int i = 0; i <= j; ++i) column[j] += history[j * width + i] * g[i];
        }
        __syncthreads();
        double largest = 0;
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            double value = 0, square = shared ? gram[k * size + k] : 0.0;
            for (int j = 0; j < n && definite; ++j) {
                const double entry = shared ? gram[j * size + k] : history[j * width + k];
                value -= entry * (shared ? g[j] : column[j]);
                if (!shared) square += entry * entry;
            }
            state[k] = value, length[k] = sqrt(square), side[k] = 0, unswept[k] = true;
            if (square > 0) largest = maximum(largest, fabs(value) / length[k]);
        }
        largest = block_reduce<Max>(largest);

        const int first = tableau.rows;
        bool stuck = false;
        while (definite && !stuck) {
            Best worst = {0.0, MOST_TERMS};
            for (int k = threadIdx.x; k < size; k += blockDim.x) {
                const double miss = maximum(lower[k] - state[k], state[k] - upper[k]) / length[k];
                if (!side[k] && length[k] > 0 && miss > worst.score) worst = {miss, k};
            }
            worst = best_in_block(worst);
            if (!(worst.score > FEASIBLE * largest)) break;
            largest = maximum(largest, worst.score);
            const int term = worst.term;
            const double sign = state[term] < lower[term] ? 1.0 : -1.0, bound = sign > 0 ? lower[term] : upper[term];

            // Raise its multiplier until it is met; any active multiplier that largestes 0 first leaves.
            for (double multiplier = 0;;) {
                tableau.load_column(term);
                const bool independent = column[term] > DEPENDENT * length[term] * length[term];
                const double full = independent ? sign * (bound - state[term]) / column[term] : infinity();
                Best nearest = {-infinity(), MOST_TERMS};
                for (int k = threadIdx.x; k < size; k += blockDim.x) {
                    const double fall = -side[k] * sign * column[k], room = maximum(side[k] * state[k], 0.0);
                    const bool blocks = lower[k] < upper[k] && fall * length[k] > DEPENDENT * length[term];
                    if (blocks && -room / fall > nearest.score) nearest = {-room / fall, k};
                }
                nearest = best_in_block(nearest);
                const bool joins = full <= -nearest.score;
                const double step = sign * (joins ? full : -nearest.score);
                if (!(fabs(step) < infinity()) || tableau.rows == capacity) {
                    stuck = true;
                    break;
                }
                for (int k = threadIdx.x; k < size; k += blockDim.x) state[k] += step * column[k];
                multiplier += step;
                const int moved = joins ? term : nearest.term;
                if (!joins) tableau.load_column(moved);
                tableau.sweep(moved, joins ? -1.0 : 1.0);
                __syncthreads();
                if (threadIdx.x == 0) {
                    state[moved] = joins ? -multiplier : side[moved] < 0 ? lower[moved] : upper[moved];
                    side[moved] = joins ? (int)-sign : 0, unswept[moved] = false;
                }
                __syncthreads();
                if (joins) break;
            }
        }
        if (definite) {
            // One step of iterative refinement. `column` now holds x and the rows' multipliers, and `length` the causes.
            const double *hessian = H + member * H_step, *normals = A + member * A_step;
            __syncthreads();
            for (int k = threadIdx.x; k < size; k += blockDim.x) {
                const double held_at = side[k] < 0 ? lower[k] : upper[k];
                column[k] = k < n ? (side[k] ? held_at : state[k]) : (side[k] ? -state[k] : 0.0);
            }
            __syncthreads();
            for (int k = threadIdx.x; k < size; k += blockDim.x) {
                double cause = 0;
                if (k < n) {
                    for (int j = 0; j < n; ++j) cause -= hessian[j * n + k] * column[j];
                    cause -= g[k];
                    for (int i = n; i < size; ++i) cause += column[i] * normals[(i - n) * n + k];
                    if (side[k]) state[k] = cause, cause = 0;
                } else if (side[k]) {
                    for (int j = 0; j < n; ++j) cause -= normals[(k - n) * n + j] * column[j];
                    cause += side[k] < 0 ? lower[k] : upper[k];
                }
                length[k] = cause;
            }
            tableau.respond(length, state, n);
        }
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            const bool has_multiplier = side[k] * state[k] > 0 || (side[k] && lower[k] == upper[k]);
            multipliers[member * size + k] = has_multiplier ? -state[k] : 0.0;
            if (k < n) xs[member * n + k] = side[k] == 0 ? state[k] : side[k] < 0 ? lower[k] : upper[k];
        }
        if (threadIdx.x == 0) steps[member] = definite ? tableau.rows - first : NOT_DEFINITE;
        __syncthreads();
    }
}
