// The first local minimiser of a piecewise quadratic along a ray. The specification is the
// array-API twin in galahad_xp/backends/twins/search.py.
//
// Nothing is sorted but the earliest few breakpoints. `shortlist` reads the terms once, and each of
// its blocks keeps the KEEP earliest of its share. `search` merges those lists with one block for
// each member of the batch, and scans them. Short rays need only `search`. If all KEEP are passed,
// it gives up: `list_breakpoints` then writes them all out, to be sorted. Breakpoints are ordered by
// (time, id), so ties fall the same way whatever the order of the threads.
#include "block.cuh"

constexpr int KEEP = 256;
// A power of two, with space for two more breakpoints from each thread while over KEEP are held.
constexpr int ROOM = 1024;
constexpr int LAST_ID = 0x7fffffff;
constexpr int UNFINISHED = -2;

struct Key {
    double time;
    int id;
    __device__ bool operator<(const Key& other) const {
        return time < other.time || (time == other.time && id < other.id);
    }
};

// The earliest breakpoints seen so far, in shared memory.
struct Earliest {
    double times[ROOM];
    int ids[ROOM];
    int count;

    __device__ Key at(int k) const { return {times[k], ids[k]}; }
    __device__ void set(int k, Key key) { times[k] = key.time, ids[k] = key.id; }

    // Bitonic sort, then drop all but the first KEEP.
    __device__ void trim() {
        const int held = count;
        int padded = 1;
        while (padded < held) padded *= 2;
        for (int k = held + threadIdx.x; k < padded; k += blockDim.x) set(k, {infinity(), LAST_ID});
        __syncthreads();
        for (int run = 2; run <= padded; run *= 2) {
            for (int gap = run / 2; gap > 0; gap /= 2) {
                for (int pair = threadIdx.x; pair < padded / 2; pair += blockDim.x) {
                    const int low = 2 * pair - (pair & (gap - 1));
                    const Key a = at(low), b = at(low + gap);
                    if ((b < a) == ((low & run) == 0)) set(low, b), set(low + gap, a);
                }
                __syncthreads();
            }
        }
        if (threadIdx.x == 0 && held > KEEP) count = KEEP;
        __syncthreads();
    }

    // Hold, in order, the KEEP earliest keys of items [begin, end) that are not past `limit`.
    template <typename Source>
    __device__ void select(const Source& source, int begin, int end, double limit) {
        Key cutoff = {limit, LAST_ID};
        if (threadIdx.x == 0) count = 0;
        __syncthreads();
        for (int first = begin; first < end; first += blockDim.x) {
            if (first + (int)threadIdx.x < end) {
                Key keys[2];
                source.keys(first + threadIdx.x, keys);
                for (int which = 0; which < 2; ++which) {
                    const Key key = keys[which];
                    if (key.time < infinity() && key < cutoff) set(atomicAdd(&count, 1), key);
                }
            }
            __syncthreads();
            const bool full = count > ROOM - 2 * MAX_THREADS;
            __syncthreads();
            if (full) {
                trim();
                cutoff = at(KEEP - 1);
            }
        }
        trim();
    }
};

// One member's terms. Term k meets the nearer of its bounds at breakpoint 2k, and the farther at 2k + 1.
template <typename Real>
struct Ray {
    const Real *value, *rate, *lower, *upper, *region;

    __device__ void keys(int k, Key* out) const {
        const Real speed = rate[k], from = value[k], low = lower[k], high = upper[k];
        const Real ahead = speed > 0 ? region[k] : -region[k];
        const Real near = ((speed > 0 ? low : high) - from) / speed, far = ((speed > 0 ? high : low) - from) / speed;
        out[0] = {speed != 0 && ahead < 0 ? maximum(near, 0.0) : infinity(), 2 * k};
        out[1] = {speed != 0 && ahead <= 0 ? maximum(far, 0.0) : infinity(), 2 * k + 1};
    }
};

struct Shortlists {
    const double* times;
    const int* ids;

    __device__ void keys(int k, Key* out) const { out[0] = {times[k], ids[k]}, out[1] = {infinity(), LAST_ID}; }
};

// Slopes only rise at a breakpoint, so none past the smooth minimiser can matter.
__device__ inline double farthest(double slope, double curvature) {
    return curvature > 0 ? -slope / curvature : infinity();
}

template <typename Real>
__global__ void __launch_bounds__(MAX_THREADS) shortlist(
    const Real* value, const Real* rate, const Real* lower, const Real* upper, const Real* region,
    const Real* slope, const Real* curvature, int size, int blocks, double* times, int* ids) {
    __shared__ Earliest earliest;
    const long long member = blockIdx.x / blocks, block = blockIdx.x % blocks, at = member * size;
    const Ray<Real> ray = {value + at, rate + at, lower + at, upper + at, region + at};
    // Shares start on a warp's edge, so that loads coalesce.
    const long long share = ((size + blocks - 1) / blocks + WARP - 1) / WARP * WARP, end = (block + 1) * share;
    earliest.select(ray, block * share, end < size ? end : size, farthest(slope[member], curvature[member]));
    for (int k = threadIdx.x; k < KEEP; k += blockDim.x) {
        const Key key = k < earliest.count ? earliest.at(k) : Key{infinity(), LAST_ID};
        times[(long long)blockIdx.x * KEEP + k] = key.time;
        ids[(long long)blockIdx.x * KEEP + k] = key.id;
    }
}

// `blocks` is that of `shortlist`, or 0 if it was not run. Writes four numbers for each member.
template <typename Real>
__global__ void __launch_bounds__(MAX_THREADS) search(
    const Real* value, const Real* rate, const Real* lower, const Real* upper, const Real* region,
    const Real* slope, const Real* curvature, int size, int blocks, const double* times, const int* ids,
    const Real* weight, double* found) {
    __shared__ Earliest earliest;
    __shared__ double jumps[KEEP];
    const long long member = blockIdx.x, at = member * size;
    const Ray<Real> ray = {value + at, rate + at, lower + at, upper + at, region + at};
    const double bend = curvature[member], limit = farthest(slope[member], bend);
    double linear = slope[member], step = 0;
    Key passed = {0.0, -1};
    int stop = -1;
    if (linear < 0 || (linear == 0 && bend < 0)) {
        if (blocks > 0) {
            const long long first = member * blocks * KEEP;
            earliest.select(Shortlists{times + first, ids + first}, 0, blocks * KEEP, limit);
        } else {
            earliest.select(ray, 0, size, limit);
        }
        const int count = earliest.count;
        for (int k = threadIdx.x; k < count; k += blockDim.x) {
            const long long term = at + earliest.ids[k] / 2;
            jumps[k] = weight[term] * (rate[term] < 0 ? -rate[term] : rate[term]);
        }
        __syncthreads();
        // Every thread makes the same short scan: the sums are then the twin's, and nothing needs broadcasting.
        int k = 0;
        for (; k < count && linear + jumps[k] + bend * earliest.times[k] < 0; ++k) {
            linear += jumps[k];
            passed = earliest.at(k);
        }
        if (k == KEEP) stop = UNFINISHED;
        step = maximum(farthest(linear, bend), passed.time);
        if (k < count) {
            const Key next = earliest.at(k);
            stop = linear + bend * next.time > 0 ? -1 : next.id;
            step = stop < 0 ? minimum(step, next.time) : next.time;
        }
    }
    if (threadIdx.x == 0) {
        double* out = found + 4 * member;
        out[0] = step, out[1] = stop, out[2] = passed.time, out[3] = passed.id;
    }
}

// Each member gets 2 * size + 1 times and jumps, by id. The last is at infinity.
template <typename Real>
__global__ void __launch_bounds__(MAX_THREADS) list_breakpoints(
    const Real* value, const Real* rate, const Real* lower, const Real* upper, const Real* region,
    const Real* weight, int size, long long members, double* times, double* jumps) {
    const long long stride = (long long)gridDim.x * blockDim.x;
    for (long long term = (long long)blockIdx.x * blockDim.x + threadIdx.x; term < members * size; term += stride) {
        const long long member = term / size, at = member * size, out = 2 * term + member;
        const Ray<Real> ray = {value + at, rate + at, lower + at, upper + at, region + at};
        Key keys[2];
        ray.keys(term - at, keys);
        const Real speed = rate[term] < 0 ? -rate[term] : rate[term];
        times[out] = keys[0].time, times[out + 1] = keys[1].time;
        jumps[out] = jumps[out + 1] = speed == 0 ? 0 : weight[term] * speed;
        if (term - at == size - 1) times[out + 2] = infinity(), jumps[out + 2] = 0;
    }
}
