// A frame's spectra: the transforms, in which each lane takes a symbol.
#if defined(DOPPLERBEAM_LONE_SPECTRA_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_LONE_SPECTRA_INL_H
#undef DOPPLERBEAM_LONE_SPECTRA_INL_H
#else
#define DOPPLERBEAM_LONE_SPECTRA_INL_H
#endif

#include <gnuradio/dopplerbeam/lone.h>

#include "across-inl.h"
#include "fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

using namespace dopplerbeam::HWY_NAMESPACE::lanes;

// Floats in one antenna's spectrum: the real parts, and then the imaginary parts.
constexpr size_t kSpectrum = 2 * kSubcarriers;

HWY_INLINE V Get(const float* from) { return hn::Load(D(), from); }
HWY_INLINE void Put(V x, float* to) { hn::Store(x, D(), to); }
// Complex numbers whose imaginary parts lie `apart` after the real ones.
HWY_INLINE C GetC(const float* from, size_t apart = kSubcarriers) {
    return {Get(from), Get(from + apart)};
}
HWY_INLINE void Put(C x, float* to, size_t apart = kSubcarriers) {
    Put(x.re, to);
    Put(x.im, to + apart);
}

// Spectra are (symbols, antennas, kSpectrum).
class Transforms {
public:
    explicit Transforms(size_t antennas)
        : antennas_(antennas), floats_(antennas * kSpectrum), fft_(kSubcarriers) {
        thread_local Kept kept;
        in_ = kept.Floats((2 * floats_ + kSpectrum) * kLanes);
        out_ = in_ + floats_ * kLanes;
        rows_ = out_ + floats_ * kLanes;
    }

    // The unitary transforms of a frame's whitened samples. Returns their energy.
    double Whitened(const Frame& frame, size_t symbols, float* spectra) {
        double energy = 0;
        for (size_t first = 0; first < symbols; first += kLanes) {
            const size_t used = std::min(kLanes, symbols - first);
            Read(reinterpret_cast<const float*>(frame.samples) + first * floats_, used);
            V sum = hn::Zero(D());
            for (size_t b = 0; b < antennas_; ++b) {
                Mix(frame.whitening + b);
                sum = hn::Add(sum, Energy());
                Forward(b);
            }
            energy += Total(hn::IfThenElseZero(hn::FirstN(D(), used), sum));
            FromLanes(out_, floats_, used, spectra + first * floats_);
        }
        return energy;
    }

    // Replaces up to kLanes symbols' slopes, times their cells, by the interference between
    // carriers that they cause. The symbols have been advanced cyclically by `centre` samples.
    void Spread(float* spectra, size_t used, size_t centre) {
        Read(spectra, used);
        float ramp[kSubcarriers];
        for (size_t n = 0; n < kSubcarriers; ++n) {
            const float time = (n + centre) % kSubcarriers - (kSubcarriers - 1) / 2.0f;
            ramp[n] = time / (kSubcarriers * kSubcarriers);
        }
        for (size_t a = 0; a < antennas_; ++a) {
            const float* from = in_ + a * kSpectrum * kLanes;
            fft_.Inverse([=](size_t k)
                             HWY_ATTR { return GetC(from + k * kLanes, kSubcarriers * kLanes); },
                         [&ramp, rows = rows_](size_t n, C x)
                             HWY_ATTR { StoreRow(Times(x, Splat(ramp[n])), rows, n); });
            Forward(a);
        }
        FromLanes(out_, floats_, used, spectra);
    }

private:
    void Read(const float* symbols, size_t used) {
        const float* runs[kLanes];
        for (size_t i = 0; i < kLanes; ++i) runs[i] = symbols + std::min(i, used - 1) * floats_;
        ToLanes(runs, floats_, in_);
    }

    // Unless there is an interferer, a column of the whitening has one entry.
    void Mix(const Sample* column) {
        float* HWY_RESTRICT rows = rows_;
        const size_t antennas = antennas_;
        bool begun = false;
        for (size_t a = 0; a < antennas; ++a) {
            if (column[a * antennas] == Sample()) continue;
            const C weight = Splat(column[a * antennas] * 0.125f);
            const float* from = in_ + a * kRow;
            for (size_t n = 0; n < kSubcarriers; ++n) {
                const C x = Times(LoadRow(from, n * antennas), weight);
                StoreRow(begun ? Plus(x, LoadRow(rows, n)) : x, rows, n);
            }
            begun = true;
        }
        if (!begun) ClearRows(rows, 0, kSubcarriers);
    }

    V Energy() const {
        V sums[4] = {hn::Zero(D()), hn::Zero(D()), hn::Zero(D()), hn::Zero(D())};
        for (size_t n = 0; n < kSubcarriers; n += 4) {
#pragma GCC unroll 4
            for (size_t i = 0; i < 4; ++i) {
                sums[i] = DotPlus(LoadRow(rows_, n + i), LoadRow(rows_, n + i), sums[i]);
            }
        }
        const V sum = hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3]));
        return hn::Mul(sum, Splat(kSubcarriers));
    }

    HWY_NOINLINE void Forward(size_t antenna) {
        fft_.Transform([rows = rows_](size_t n) HWY_ATTR { return LoadRow(rows, n); },
                       [to = out_ + antenna * kSpectrum * kLanes](size_t k, C x)
                           HWY_ATTR { Put(x, to + k * kLanes, kSubcarriers * kLanes); });
    }

    size_t antennas_, floats_;
    Fft fft_;
    float *in_, *out_, *rows_;
};

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
