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
        in_ = kept.Floats((floats_ + 2 * kSpectrum) * kLanes);
        out_ = in_ + floats_ * kLanes;
        rows_ = out_ + kSpectrum * kLanes;
    }

    // The unitary transforms of a frame's whitened samples. Returns their energy.
    double Whitened(const Frame& frame, size_t symbols, float* spectra) {
        double energy = 0;
        for (size_t first = 0; first < symbols; first += kLanes) {
            const size_t used = std::min(kLanes, symbols - first);
            const float* samples = reinterpret_cast<const float*>(frame.samples) + first * floats_;
            Read(samples, used);
            V sum = hn::Zero(D());
            for (size_t b = 0; b < antennas_; ++b) {
                const float* next = samples + (floats_ + b * kSpectrum) * kLanes;
                sum = hn::Add(sum, Forward(Mixed(frame.whitening + b), next));
                FromLanes(out_, kSpectrum, used, floats_,
                          spectra + first * floats_ + b * kSpectrum);
            }
            energy += Total(hn::IfThenElseZero(hn::FirstN(D(), used), sum));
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
            Forward({rows_, 1, 1}, rows_);
            FromLanes(out_, kSpectrum, used, floats_, spectra + a * kSpectrum);
        }
    }

private:
    void Read(const float* symbols, size_t used) {
        const float* runs[kLanes];
        for (size_t i = 0; i < kLanes; ++i) runs[i] = symbols + std::min(i, used - 1) * floats_;
        ToLanes(runs, floats_, in_);
    }

    // Every `apart`-th row, times a factor.
    struct Rows {
        const float* first;
        size_t apart;
        float factor;
    };

    // Unless there is an interferer, a column of the whitening has one real entry.
    Rows Mixed(const Sample* column) {
        constexpr float kUnitary = 0.125f;
        const size_t antennas = antennas_;
        size_t entries = 0, last = 0;
        for (size_t a = 0; a < antennas; ++a) {
            if (column[a * antennas] != Sample()) ++entries, last = a;
        }
        if (entries < 2 && column[last * antennas].imag() == 0) {
            return {in_ + last * kRow, antennas, column[last * antennas].real() * kUnitary};
        }
        float* HWY_RESTRICT rows = rows_;
        ClearRows(rows, 0, kSubcarriers);
        for (size_t a = 0; a < antennas; ++a) {
            const C weight = Splat(column[a * antennas]);
            const float* from = in_ + a * kRow;
            for (size_t n = 0; n < kSubcarriers; ++n) {
                StoreRow(TimesPlus(LoadRow(from, n * antennas), weight, LoadRow(rows, n)), rows, n);
            }
        }
        return {rows, 1, kUnitary};
    }

    // Returns the spectra's energy, and fetches `next` on the way.
    HWY_NOINLINE V Forward(Rows rows, const float* next) {
        V energy = hn::Zero(D());
        fft_.Transform(
            [=](size_t n)
                HWY_ATTR { return Times(LoadRow(rows.first, n * rows.apart), Splat(rows.factor)); },
            [&energy, next, to = out_](size_t k, C x) HWY_ATTR {
                FetchRow(next, k);
                energy = hn::Add(energy, Dot(x, x));
                Put(x, to + k * kLanes, kSubcarriers * kLanes);
            });
        return energy;
    }

    size_t antennas_, floats_;
    Fft fft_;
    float *in_, *out_, *rows_;
};

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
