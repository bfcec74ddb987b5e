// Between symbols of (samples, antennas) and rows in which each lane is one symbol.
#if defined(DOPPLERBEAM_SYMBOLS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_SYMBOLS_INL_H
#undef DOPPLERBEAM_SYMBOLS_INL_H
#else
#define DOPPLERBEAM_SYMBOLS_INL_H
#endif

#include <vector>

#include "lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::HWY_NAMESPACE::lanes {

// Rows of the calling thread that outlive the call, since fresh pages would cost more than the
// work.
template <typename Owner>
float* KeptRows(size_t rows) {
    thread_local Scratch scratch;
    thread_local size_t kept = 0;
    if (rows > kept) {
        scratch = AllocateRows(rows);
        kept = rows;
    }
    return scratch.get();
}

// Walks through the floats of (samples, antennas), and gives each one's vector among rows that
// hold antenna after antenna, `apart` rows from each other.
class Walk {
public:
    Walk(size_t antennas, size_t apart) : leap_(apart * kRow), end_(antennas * leap_) {}

    // The real part's offset. The imaginary part follows it.
    HWY_INLINE size_t Next() {
        const size_t offset = antenna_ + sample_;
        if ((antenna_ += leap_) == end_) {
            antenna_ = 0;
            sample_ += kRow;
        }
        return offset;
    }

private:
    const size_t leap_, end_;
    size_t antenna_ = 0, sample_ = 0;
};

// Fills the rows from `used` symbols. The other lanes repeat the last. `samples` is a multiple of
// kLanes.
template <typename Symbol>
HWY_INLINE void ToLanes(Symbol symbol, size_t used, size_t samples, size_t antennas, size_t apart,
                        float* rows) {
    const float* from[kLanes];
    for (size_t lane = 0; lane < kLanes; ++lane)
        from[lane] = reinterpret_cast<const float*>(symbol(std::min(lane, used - 1)));
    Walk walk(antennas, apart);
    for (size_t i = 0, offset = 0; i < 2 * samples * antennas; i += kLanes) {
        V tile[kLanes];
#pragma GCC unroll 16
        for (size_t lane = 0; lane < kLanes; ++lane) tile[lane] = hn::LoadU(D(), from[lane] + i);
        Transpose(tile);
#pragma GCC unroll 16
        for (size_t j = 0; j < kLanes; ++j) {
            offset = (kLanes > 1 ? j : i) % 2 ? offset + kLanes : walk.Next();
            hn::Store(tile[j], D(), rows + offset);
        }
    }
}

// The way back, into `used` symbols that follow each other.
HWY_INLINE void FromLanes(const float* rows, size_t used, size_t samples, size_t antennas,
                          size_t apart, std::complex<float>* symbols) {
    const size_t floats = 2 * samples * antennas;
    float* to = reinterpret_cast<float*>(symbols);
    Walk walk(antennas, apart);
    for (size_t i = 0, offset = 0; i < floats; i += kLanes) {
        V tile[kLanes];
#pragma GCC unroll 16
        for (size_t j = 0; j < kLanes; ++j) {
            offset = (kLanes > 1 ? j : i) % 2 ? offset + kLanes : walk.Next();
            tile[j] = hn::Load(D(), rows + offset);
        }
        Transpose(tile);
#pragma GCC unroll 16
        for (size_t lane = 0; lane < kLanes; ++lane) {
            if (lane < used) hn::StoreU(tile[lane], D(), to + lane * floats + i);
        }
    }
}

HWY_INLINE std::complex<float> LaneOf(const float* rows, size_t row, size_t lane) {
    return {rows[row * kRow + lane], rows[row * kRow + kLanes + lane]};
}

// exp(j 2 pi (first + step n)) for each n of `turns`, whose size is a multiple of kLanes.
HWY_INLINE void FillTurns(float first, float step, std::vector<std::complex<float>>& turns) {
    for (size_t n = 0; n < turns.size(); n += kLanes) {
        StoreComplex(Cis(hn::MulAdd(hn::Iota(D(), n), Splat(step), Splat(first))), &turns[n]);
    }
}

}  // namespace gr::dopplerbeam::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
