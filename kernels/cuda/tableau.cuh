// The tableau of the dual active-set method. The threads of a block share out its terms.
#pragma once

constexpr double SINGULAR = 1e-11;  // as in the twin

// The tableau is the shared Gram matrix, on the terms never yet swept, plus a sum of weighted outer products.
struct Tableau {
    const double* gram;
    double *history, *weights, *amounts, *column;
    bool* unswept;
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
        if (threadIdx.x == 0) weights[rows] = -1 / column[term], unswept[term] = false;
        ++rows;
    }

    // Add the tableau times `causes` to `state`. An inactive row of A must have no cause.
    __device__ void respond(const double* causes, double* state, int n) {
        __syncthreads();
        for (int j = threadIdx.x; j < rows; j += blockDim.x) {
            double amount = 0;
            for (int k = 0; k < size; ++k) amount += history[j * width + k] * causes[k];
            amounts[j] = weights[j] * amount;
        }
        __syncthreads();
        for (int k = threadIdx.x; k < size; k += blockDim.x) {
            double change = 0;
            for (int j = 0; gram && unswept[k] && j < n; ++j)
                change += unswept[j] ? gram[j * size + k] * causes[j] : 0.0;
            for (int j = 0; j < rows; ++j) change += amounts[j] * history[j * width + k];
            state[k] += change;
        }
        __syncthreads();
    }

    // Make the first n rows L^-1 [I A' LL'], where LL' = H + shift I. Returns whether that is positive definite.
    __device__ bool factorize(const double* H, const double* A, int n, double shift) {
        for (int j = 0; j < n; ++j) {
            double* row = history + j * width;
            for (int k = threadIdx.x; k < width; k += blockDim.x) {
                double entry = k < n ? k == j : k < size ? A[(k - n) * n + j] : H[j * n + k - size];
                if (k == size + j) entry += shift;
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
