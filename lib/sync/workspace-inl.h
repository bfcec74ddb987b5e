// What the scan and the measurement share: scratch memory, and the choice and scaling of antennas.
#if defined(DOPPLERBEAM_SYNC_WORKSPACE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_SYNC_WORKSPACE_INL_H
#undef DOPPLERBEAM_SYNC_WORKSPACE_INL_H
#else
#define DOPPLERBEAM_SYNC_WORKSPACE_INL_H
#endif

#include <gnuradio/dopplerbeam/sync.h>

#include <optional>

#include "fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::sync::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;
static_assert(kFrequencies % kLanes == 0);

// A V in memory.
struct alignas(sizeof(float) * kLanes) Reals {
    float lanes[kLanes];
};
HWY_INLINE V Get(const Reals& from) { return hn::Load(D(), from.lanes); }
HWY_INLINE void Put(V value, Reals& to) { hn::Store(value, D(), to.lanes); }

HWY_INLINE void SetLane(Sample value, float* rows, size_t row, size_t lane) {
    rows[row * kRow + lane] = value.real();
    rows[row * kRow + kLanes + lane] = value.imag();
}

HWY_INLINE C Conjugate(C a) { return {a.re, hn::Neg(a.im)}; }
HWY_INLINE V PowerPlus(C a, V sum) { return DotPlus(a, a, sum); }

// 1 / x, or 0 where x is too small to have an inverse.
HWY_INLINE V Inverse(V x) {
    const V tiny = Splat(1e-37f);
    return hn::IfThenElseZero(x > tiny, Splat(1.0f) / hn::Max(x, tiny));
}

// What scales the largest part of `count` rows to 1, so that no power overflows or vanishes.
HWY_INLINE V UnitScale(const float* rows, size_t count) {
    V largest = Splat(0.0f);
    for (size_t n = 0; n < count; ++n) {
        const C value = LoadRow(rows, n);
        largest = hn::Max(largest, hn::Max(hn::Abs(value.re), hn::Abs(value.im)));
    }
    return Inverse(largest);
}

// The antenna that stands for share `index` of `shares` equal shares of the array: the first that
// is not all zero in `rows` rows.
HWY_INLINE size_t LiveAntenna(const Sample* samples, size_t rows, size_t antennas, size_t index,
                              size_t shares) {
    const size_t last = (index + 1) * antennas / shares - 1;
    for (size_t antenna = index * antennas / shares; antenna < last; ++antenna) {
        for (size_t n = 0; n < rows; ++n) {
            if (samples[n * antennas + antenna] != Sample()) return antenna;
        }
    }
    return last;
}

// This thread's `Worker` for transforms of `length` points and up to `antennas` antennas. It is
// kept between calls, because new memory costs more than most calls' work.
template <typename Worker>
Worker& WorkerFor(size_t length, size_t antennas) {
    thread_local std::optional<Worker> worker;
    thread_local size_t worker_length = 0, worker_antennas = 0;
    if (!worker || length != worker_length || antennas > worker_antennas) {
        worker.emplace(length, antennas);
        worker_length = length;
        worker_antennas = antennas;
    }
    return *worker;
}

}  // namespace gr::dopplerbeam::sync::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
