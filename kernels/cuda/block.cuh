// What every kernel shares. NVRTC has no standard headers, so this relies on none.
#pragma once

// Blocks have a power of two of threads, from one warp up to this many.
constexpr int MAX_THREADS = 256;
constexpr int WARP = 32;

__device__ inline double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }

// As in NumPy, a NaN on either side wins.
__device__ inline double maximum(double a, double b) { return a > b || a != a ? a : b; }
__device__ inline double minimum(double a, double b) { return a < b || a != a ? a : b; }

struct Sum {
    __device__ static double identity() { return 0.0; }
    __device__ static double join(double a, double b) { return a + b; }
};

struct Max {
    __device__ static double identity() { return -infinity(); }
    __device__ static double join(double a, double b) { return maximum(a, b); }
};

struct Min {
    __device__ static double identity() { return infinity(); }
    __device__ static double join(double a, double b) { return minimum(a, b); }
};

// Join one value from each thread of the block, in a fixed order. Every thread gets the result.
template <typename Op>
__device__ double block_reduce(double value) {
    __shared__ double of_warp[MAX_THREADS / WARP];
    for (int lanes = WARP / 2; lanes > 0; lanes /= 2) {
        value = Op::join(value, __shfl_xor_sync(0xffffffffu, value, lanes));
    }
    if (threadIdx.x % WARP == 0) of_warp[threadIdx.x / WARP] = value;
    __syncthreads();
    value = of_warp[0];
    for (unsigned warp = 1; warp < blockDim.x / WARP; ++warp) value = Op::join(value, of_warp[warp]);
    __syncthreads();
    return value;
}

// Join the results that the blocks of an earlier launch left.
template <typename Op>
__device__ double join_partials(const double* partials, int count) {
    double value = Op::identity();
    for (int k = threadIdx.x; k < count; k += blockDim.x) value = Op::join(value, partials[k]);
    return block_reduce<Op>(value);
}
