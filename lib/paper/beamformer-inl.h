// One symbol's beams. Lanes are moments in time, so the transform needs no shuffles of its own.
#if defined(DOPPLERBEAM_BEAMFORMER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_BEAMFORMER_INL_H
#undef DOPPLERBEAM_BEAMFORMER_INL_H
#else
#define DOPPLERBEAM_BEAMFORMER_INL_H
#endif

#include <gnuradio/dopplerbeam/paper.h>

#include "fft-inl.h"
#include "paper/square_beamformer-inl.h"
#include "paper/twin_beamformer-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::paper::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

constexpr size_t kLineSamples = 64 / sizeof(Complex);

class Beamformer {
public:
    Beamformer(size_t samples, size_t antennas, size_t branches, const Complex* steering)
        : samples_(samples),
          antennas_(antennas),
          branches_(branches),
          steering_(steering),
          fft_(antennas, branches),
          spare_(AllocateRows(branches + 1)) {
        ClearRows(spare_.get(), 0, branches + 1);
        if (steering) steered_ = AllocateRows(branches);
    }

    // (samples, branches) `beams` of the antennas from `first` to `end` of (samples, antennas)
    // `symbol`.
    // `next` is the symbol to fetch ahead at the end, or null.
    void Form(const Complex* symbol, const Complex* weights, size_t first, size_t end,
              const Complex* next, Complex* beams) {
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3
        if (antennas_ == SquareBeamformer::kAntennas && !steering_)
            return square_.Form(symbol, samples_, weights, first, end, next, beams);
#endif
        Complex* spare = reinterpret_cast<Complex*>(spare_.get());
        for (size_t n = 0; n < samples_; n += kLanes) {
            const size_t count = std::min(kLanes, samples_ - n);
            const Complex* from = symbol + n * antennas_;
            // A tile reads whole vectors, which must not reach past the symbol.
            if ((n + kLanes - 1) * antennas_ + RoundUp(antennas_, kColumns) >
                samples_ * antennas_) {
                std::copy_n(from, count * antennas_, spare);
                from = spare;
            }
            const Complex* ahead =
                n + 2 * kLanes <= samples_ ? symbol + (n + kLanes) * antennas_ : next;
            Gather(from, weights, first, end, ahead);
            float* rows = steering_ ? Steer(first, end) : fft_.Forward();
            ClearRows(rows, antennas_, branches_);
            Scatter(rows, count == kLanes ? beams + n * branches_ : spare);
            if (count < kLanes) std::copy_n(spare, count * branches_, beams + n * branches_);
        }
    }

private:
    // Antennas in a tile.
    static constexpr size_t kColumns = std::max<size_t>(kLanes / 2, 1);

    HWY_INLINE static void LoadColumns(const Complex* from, size_t step, C (&columns)[kColumns]) {
#if HWY_TARGET == HWY_SCALAR
        static_cast<void>(step);
        columns[0] = LoadComplex(from);
#else
        V tile[kLanes];
#pragma GCC unroll 16
        for (size_t i = 0; i < kLanes; ++i)
            tile[i] = hn::LoadU(D(), reinterpret_cast<const float*>(from + i * step));
        Transpose(tile);
#pragma GCC unroll 8
        for (size_t i = 0; i < kColumns; ++i) columns[i] = {tile[2 * i], tile[2 * i + 1]};
#endif
    }

    // Tiles stride across memory, which defeats the processor's own prefetching.
    void Gather(const Complex* from, const Complex* weights, size_t first, size_t end,
                const Complex* ahead) {
        float* rows = fft_.input();
        const size_t antennas = antennas_;
        for (size_t tile = first - first % kColumns; tile < end; tile += kColumns) {
            if (ahead) {
                for (size_t i = 0; i < kLanes * kColumns; i += kLineSamples)
                    __builtin_prefetch(ahead + tile * kLanes + i, 0, 2);
            }
            C columns[kColumns];
            LoadColumns(from + tile, antennas, columns);
#pragma GCC unroll 8
            for (size_t i = 0; i < kColumns; ++i) {
                if (tile + i < end)
                    StoreRow(Times(columns[i], Splat(weights[tile + i])), rows, tile + i);
            }
        }
        ClearRows(rows, 0, first);
        ClearRows(rows, end, antennas);
    }

    float* Steer(size_t first, size_t end) {
        constexpr size_t kBeams = 4;
        const float* rows = fft_.input();
        for (size_t beam = 0; beam < antennas_; beam += kBeams) {
            C sums[kBeams] = {ZeroC(), ZeroC(), ZeroC(), ZeroC()};
            for (size_t antenna = first; antenna < end; ++antenna) {
                const C x = LoadRow(rows, antenna);
#pragma GCC unroll 8
                for (size_t i = 0; i < kBeams; ++i) {
                    const Complex* vector =
                        steering_ + std::min(beam + i, antennas_ - 1) * antennas_;
                    sums[i] = TimesPlus(x, Splat(vector[antenna]), sums[i]);
                }
            }
#pragma GCC unroll 8
            for (size_t i = 0; i < kBeams; ++i) StoreRow(sums[i], steered_.get(), beam + i);
        }
        return steered_.get();
    }

    void Scatter(const float* rows, Complex* beams) const {
        float* to = reinterpret_cast<float*>(beams);
        const size_t step = 2 * branches_;
        for (size_t column = 0; column < step; column += kLanes) {
            V tile[kLanes];
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i)
                tile[i] = hn::Load(D(), rows + (column + i) * kLanes);
            Transpose(tile);
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i) hn::StoreU(tile[i], D(), to + i * step + column);
        }
    }

    size_t samples_, antennas_, branches_;
    const Complex* steering_;
    Fft fft_;
    Scratch spare_, steered_;
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3
    SquareBeamformer square_;
#endif
};

}  // namespace gr::dopplerbeam::paper::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
