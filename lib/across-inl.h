// Gives each lane a run of memory of its own, such as a symbol. Include after hwy/highway.h.
#if defined(DOPPLERBEAM_ACROSS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_ACROSS_INL_H
#undef DOPPLERBEAM_ACROSS_INL_H
#else
#define DOPPLERBEAM_ACROSS_INL_H
#endif

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE::lanes {

// Vector j of `to` gets float j of each lane's run, so complex number n becomes row n.
// `floats` is a multiple of kLanes.
inline void ToLanes(const float* const (&runs)[kLanes], size_t floats, float* HWY_RESTRICT to) {
    for (size_t first = 0; first < floats; first += kLanes) {
        V tile[kLanes];
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i) tile[i] = hn::LoadU(D(), runs[i] + first);
        Transpose(tile);
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i) hn::Store(tile[i], D(), to + (first + i) * kLanes);
    }
}

// The reverse, for the first `used` lanes, whose runs lie `apart`.
inline void FromLanes(const float* from, size_t floats, size_t used, size_t apart,
                      float* HWY_RESTRICT to) {
    for (size_t first = 0; first < floats; first += kLanes) {
        V tile[kLanes];
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i) tile[i] = hn::Load(D(), from + (first + i) * kLanes);
        Transpose(tile);
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i) {
            if (i < used) hn::StoreU(tile[i], D(), to + i * apart + first);
        }
    }
}

// The processor's own prefetching does not follow that many short runs. So the loop over the rows
// calls this with each number, and fetches as much of the memory from `next` on as that row holds.
HWY_INLINE void FetchRow(const void* next, size_t row) {
    constexpr size_t kLine = 64;
    const uintptr_t first = reinterpret_cast<uintptr_t>(next) + row * kRow * sizeof(float);
    for (size_t byte = 0; byte < kRow * sizeof(float); byte += kLine) {
        __builtin_prefetch(reinterpret_cast<const void*>(first + byte), 0, 2);
    }
}

// Aligned memory that a thread keeps from call to call, since fresh pages cost more than the work.
class Kept {
public:
    // Not initialised, and valid until the next call.
    float* Floats(size_t count) {
        const size_t rows = count / kRow + 1;
        if (rows > rows_) {
            memory_ = AllocateRows(rows);
            rows_ = rows;
        }
        return memory_.get();
    }

private:
    Scratch memory_;
    size_t rows_ = 0;
};

}  // namespace gr::dopplerbeam::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
