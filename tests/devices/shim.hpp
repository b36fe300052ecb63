// Runs unmodified CUDA source on the CPU. Blocks run one after another. The threads of a block are
// fibres, or, with -DREAL_THREADS, operating-system threads that the sanitizers can watch.
#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __shared__ static
#define __launch_bounds__(...)

struct Index { unsigned x; };
static Index blockIdx, blockDim, gridDim;

namespace shim {
constexpr unsigned MOST_THREADS = 1024, LANES = 32;
static void (*body)();

#ifdef REAL_THREADS
static thread_local Index thread;
// Barriers are used in turns. With one, ThreadSanitizer orders a late leaver after an early arriver at the next.
static pthread_barrier_t block_barrier[2], warp_barrier[MOST_THREADS / LANES][2];
static thread_local unsigned block_turn, warp_turn;

inline void wait_for_block() { pthread_barrier_wait(&block_barrier[block_turn ^= 1]); }
inline void wait_for_warp() { pthread_barrier_wait(&warp_barrier[thread.x / LANES][warp_turn ^= 1]); }

inline void* run_thread(void* index) {
    thread.x = (unsigned)(size_t)index;
    body();
    return nullptr;
}

inline bool run_block(bool) {
    pthread_t threads[MOST_THREADS];
    for (int turn = 0; turn < 2; ++turn) {
        pthread_barrier_init(&block_barrier[turn], nullptr, blockDim.x);
        for (auto& barriers : warp_barrier) pthread_barrier_init(&barriers[turn], nullptr, LANES);
    }
    for (size_t t = 0; t < blockDim.x; ++t) pthread_create(&threads[t], nullptr, run_thread, (void*)t);
    for (size_t t = 0; t < blockDim.x; ++t) pthread_join(threads[t], nullptr);
    return true;
}
#else
enum State { READY, AT_BLOCK, AT_WARP, DONE };
constexpr size_t STACK = 1 << 16;
static Index thread;
static jmp_buf scheduler, fibres[MOST_THREADS];
static State states[MOST_THREADS];
static unsigned created;

// Switching by _longjmp avoids the system call that swapcontext makes.
inline void pause(State state) {
    states[thread.x] = state;
    if (!_setjmp(fibres[thread.x])) _longjmp(scheduler, 1);
}
inline void wait_for_block() { pause(AT_BLOCK); }
inline void wait_for_warp() { pause(AT_WARP); }

inline void run_fibre() {
    for (;;) {
        pause(DONE);
        body();
    }
}

__attribute__((noinline)) inline void create_fibre() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(STACK), 0, STACK};
    makecontext(&context, run_fibre, 0);
    thread.x = created++;
    if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) inline void resume(unsigned t) {
    thread.x = t;
    if (!_setjmp(scheduler)) _longjmp(fibres[t], 1);
}

inline bool all_in(State state, unsigned first, unsigned count) {
    for (unsigned t = first; t < first + count; ++t) if (states[t] != state) return false;
    return true;
}

// Each warp runs as far as it can before the next starts. False if threads part ways at a barrier.
inline bool run_block(bool backwards) {
    while (created < blockDim.x) create_fibre();
    do {
        for (unsigned k = 0; k < blockDim.x; k += LANES) {
            unsigned first = backwards ? blockDim.x - LANES - k : k;
            do {
                for (unsigned lane = 0; lane < LANES; ++lane) resume(first + (backwards ? LANES - 1 - lane : lane));
            } while (all_in(AT_WARP, first, LANES));
        }
    } while (all_in(AT_BLOCK, 0, blockDim.x));
    return all_in(DONE, 0, blockDim.x);
}
#endif

template <typename T> constexpr char code = '?';
template <> constexpr char code<double> = 'd';
template <> constexpr char code<float> = 'f';
template <> constexpr char code<int> = 'i';
template <> constexpr char code<long long> = 'l';
template <typename T> constexpr char code<const T> = code<T>;
template <typename T> constexpr char code<T*> = code<T> - 'a' + 'A';

// NumPy's type character for each parameter, in upper case for a pointer.
template <typename... Parameters>
const char* signature(void (*)(Parameters...)) {
    static const char codes[] = {code<Parameters>..., 0};
    return codes;
}

template <typename... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
    struct InOrder {  // braces fix the order in which the arguments are taken
        InOrder(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
    };
    InOrder{kernel, *static_cast<Parameters*>(*arguments++)...};
}
}  // namespace shim

#define threadIdx (shim::thread)

inline void __syncthreads() { shim::wait_for_block(); }

template <typename T>
T __shfl_xor_sync(unsigned, T value, int lanes) {
    // Two sets of slots, used in turns, spare a second wait.
    static T slots[2][shim::MOST_THREADS];
    static unsigned turns[shim::MOST_THREADS];
    T* slot = slots[turns[threadIdx.x] ^= 1];
    slot[threadIdx.x] = value;
    shim::wait_for_warp();
    return slot[threadIdx.x ^ lanes];
}

inline int atomicAdd(int* address, int value) { return __atomic_fetch_add(address, value, __ATOMIC_RELAXED); }

inline double __longlong_as_double(long long bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#define EXPORT_KERNEL(...)                                                                    \
    extern "C" const char* kernel_signature() { return shim::signature(&__VA_ARGS__); }       \
    extern "C" int run_kernel(int blocks, int threads, int backwards, void** given) {         \
        static void** arguments;                                                              \
        arguments = given, gridDim.x = blocks, blockDim.x = threads;                          \
        shim::body = [] { shim::call(&__VA_ARGS__, arguments); };                             \
        for (int k = 0; k < blocks; ++k) {                                                    \
            blockIdx.x = backwards ? blocks - 1 - k : k;                                      \
            if (!shim::run_block(backwards)) return 1;                                        \
        }                                                                                     \
        return 0;                                                                             \
    }
