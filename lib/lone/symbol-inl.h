// One symbol's detection and its measurement of the channel, with subcarriers in the lanes.
#if defined(DOPPLERBEAM_LONE_SYMBOL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_LONE_SYMBOL_INL_H
#undef DOPPLERBEAM_LONE_SYMBOL_INL_H
#else
#define DOPPLERBEAM_LONE_SYMBOL_INL_H
#endif

#include <cmath>

#include "lone/spectra-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

// Subcarriers on one side, and the vectors of them whose sums stay in registers together.
constexpr size_t kSide = kSubcarriers / 2, kAtOnce = 2;
// A subcarrier's gain counts as this at least, which keeps its cell finite.
constexpr float kLeastGain = 1e-12f;

// The levels on one axis of BPSK or square QAM of unit power.
struct Levels {
    size_t count, axes;
    float step;

    explicit Levels(size_t bits)
        : count(bits < 2 ? 2 : size_t{1} << bits / 2),
          axes(bits < 2 ? 1 : 2),
          step(std::sqrt(12.0f / (axes * (count * count - 1)))) {}

    HWY_INLINE V Nearest(V x) const {
        const V rank =
            hn::Min(hn::Floor(hn::Mul(hn::Abs(x), Splat(1 / step))), Splat(count / 2 - 1));
        return hn::CopySign(hn::MulAdd(rank, Splat(step), Splat(step / 2)), x);
    }
};

// Near enough to exp(-16 x) for x from 0: (1 - x)^16, which stops short of denormal numbers.
HWY_INLINE V Decay(V x) {
    V y = hn::Max(hn::Sub(Splat(1), x), Splat(1.0f / 16));
    for (int i = 0; i < 4; ++i) y = hn::Mul(y, y);
    return y;
}

// The mean of levels whose log-likelihood is 2 pull level - precision level^2. Their mean square is
// added to `power`. kPairs is half their number.
template <size_t kPairs>
HWY_INLINE V SoftLevel(V pull, V precision, float step, V& power) {
    const V size = hn::Abs(pull);
    V near[kPairs];
    for (size_t i = 0; i < kPairs; ++i) {
        const float level = (i + 0.5f) * step;
        near[i] =
            hn::NegMulAdd(size, Splat(level / 8), hn::Mul(precision, Splat(level * level / 16)));
    }
    V least = near[0], total = hn::Zero(D()), first = total, second = total;
    for (size_t i = 1; i < kPairs; ++i) least = hn::Min(least, near[i]);
    for (size_t i = 0; i < kPairs; ++i) {
        const float level = (i + 0.5f) * step;
        const V excess = hn::Sub(near[i], least);
        const V same = Decay(excess), opposite = Decay(hn::MulAdd(size, Splat(level / 4), excess));
        total = hn::Add(total, hn::Add(same, opposite));
        first = hn::MulAdd(hn::Sub(same, opposite), Splat(level), first);
        second = hn::MulAdd(hn::Add(same, opposite), Splat(level * level), second);
    }
    const V share = hn::Div(Splat(1), total);
    power = hn::MulAdd(second, share, power);
    return hn::CopySign(hn::Mul(first, share), pull);
}

// What is believed of a symbol's cells beforehand. Those of variance 0 are known, or empty.
struct Beliefs {
    const Sample* means;
    const float* variances;
    size_t bits;
};

// What is decided of them: their (kSpectrum,) means, and their mean squares.
struct Decisions {
    float *means, *squares;
};

class Symbol {
public:
    // An even number of a profile's `modes` are in use, and a symbol's taps are (antennas, 2,
    // width).
    Symbol(const Band& band, size_t profile, size_t modes, size_t width, size_t antennas)
        : used_(band.used),
          modes_(band.modes.data() + profile * kModes * kSide),
          transposed_(band.transposed.data() + profile * kModes * kSubcarriers),
          count_(modes),
          width_(width),
          antennas_(antennas) {
        thread_local Kept kept;
        channel_ = kept.Floats(antennas * kSpectrum);
        for (size_t k : used_) in_use_[k] = 1;
    }

    // After Combine: the sum over the antennas of conj(channel) times the spectrum, and that of the
    // channel's power; and the inverse of the power of noise with the channel's error.
    HWY_ALIGN float matched[kSpectrum], gain[kSubcarriers], precision[kSubcarriers] = {};

    // The (antennas, kSpectrum) channel of some taps. The even modes are the same on both sides of
    // the carrier, and the odd ones opposite.
    void Respond(const float* taps, float* HWY_RESTRICT channel) const {
        for (size_t a = 0; a < antennas_; ++a, taps += 2 * width_, channel += kSpectrum) {
            for (size_t first = 0; first < kSide; first += kAtOnce * kLanes) {
                C sums[2][kAtOnce] = {{ZeroC(), ZeroC()}, {ZeroC(), ZeroC()}};
                for (size_t m = 0; m < count_; m += 2) {
#pragma GCC unroll 2
                    for (size_t odd = 0; odd < 2; ++odd) {
                        const C tap{Splat(taps[m + odd]), Splat(taps[width_ + m + odd])};
#pragma GCC unroll 2
                        for (size_t i = 0; i < kAtOnce; ++i) {
                            sums[odd][i] =
                                TimesPlus(tap, Mode(m + odd, first + i * kLanes), sums[odd][i]);
                        }
                    }
                }
#pragma GCC unroll 2
                for (size_t i = 0; i < kAtOnce; ++i) {
                    const C above = Plus(sums[0][i], sums[1][i]),
                            below = Minus(sums[0][i], sums[1][i]);
                    PutSides(above.re, below.re, first + i * kLanes, channel);
                    PutSides(above.im, below.im, first + i * kLanes, channel + kSubcarriers);
                }
            }
            channel[0] = channel[kSubcarriers] = 0;
        }
    }

    // Combines the antennas by the channel of `taps`, whose (width,) `errors` add to the noise.
    void Combine(const float* spectra, const float* taps, const float* errors, float noise) {
        for (size_t k = 0; k < kSide; k += kLanes) {
            V sums[2] = {Splat(noise), hn::Zero(D())};
            for (size_t m = 0; m < count_; m += 2) {
#pragma GCC unroll 2
                for (size_t odd = 0; odd < 2; ++odd) {
                    const V mode = Mode(m + odd, k);
                    sums[odd] = hn::MulAdd(hn::Mul(mode, mode), Splat(errors[m + odd]), sums[odd]);
                }
            }
            const V inverse = hn::Div(hn::LoadU(D(), in_use_ + 1 + k), hn::Add(sums[0], sums[1]));
            PutSides(inverse, inverse, k, precision);
        }
        float* channel = channel_;
        Respond(taps, channel);
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            C sum = ZeroC();
            V total = Splat(kLeastGain);
            for (size_t at = k; at < antennas_ * kSpectrum; at += kSpectrum) {
                const C h = GetC(channel + at);
                sum = Plus(sum, ConjTimes(h, GetC(spectra + at)));
                total = hn::Add(total, Dot(h, h));
            }
            Put(sum, matched + k);
            Put(total, gain + k);
        }
    }

    // The evidence for a common phase t is twice the real part of conj(exp(j t)) times these:
    // that of the cells as they were believed to be, and as they have been decided.
    Sample Believed(const Beliefs& beliefs) const {
        return Agreement([&](size_t k) HWY_ATTR { return LoadComplex(beliefs.means + k); });
    }
    Sample Decided(Decisions decided) const {
        return Agreement([&](size_t k) HWY_ATTR { return GetC(decided.means + k); });
    }

    // Soft decisions, if the symbol is turned by `turn`.
    void Decide(const Beliefs& beliefs, Sample turn, Decisions decided) const {
        const Levels levels(beliefs.bits);
        switch (levels.count) {
            case 2:
                return DecideOn<1>(beliefs, turn, levels, decided);
            case 4:
                return DecideOn<2>(beliefs, turn, levels, decided);
            case 8:
                return DecideOn<4>(beliefs, turn, levels, decided);
            default:
                return DecideOn<8>(beliefs, turn, levels, decided);
        }
    }

    // One step of expectation-maximisation from the `taps` that Combine had. Returns the mean power
    // of a cell, by which the measurement's noise falls.
    float Measure(const float* spectra, Decisions decided, const float* taps, Sample turn,
                  float* measured) {
        V total = hn::Zero(D());
        float* channel = channel_;
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            const C cell = Times(GetC(decided.means + k), Splat(turn));
            const V square = hn::Neg(Get(decided.squares + k));
            total = hn::Sub(total, square);
            for (size_t at = k; at < antennas_ * kSpectrum; at += kSpectrum) {
                Put(ConjTimesPlus(cell, GetC(spectra + at), Times(GetC(channel + at), square)),
                    channel + at);
            }
        }
        const float energy = Total(total) / used_.size();
        const size_t rows = 2 * antennas_;
        size_t row = 0;
        for (; row + 8 <= rows; row += 8) Project<8>(row, taps, 1 / energy, measured);
        for (; row + 4 <= rows; row += 4) Project<4>(row, taps, 1 / energy, measured);
        if (row < rows) Project<2>(row, taps, 1 / energy, measured);
        return energy;
    }

    // The energy that the decisions leave unexplained, in units of what the model expects of a
    // cell.
    float Residual(const float* spectra, Decisions decided, Sample turn) const {
        V total = hn::Zero(D());
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            const C own = GetC(decided.means + k), cell = Times(own, Splat(-turn));
            V sum = hn::Mul(hn::ZeroIfNegative(hn::Sub(Get(decided.squares + k), Dot(own, own))),
                            Get(gain + k));
            for (size_t at = k; at < antennas_ * kSpectrum; at += kSpectrum) {
                const C left = TimesPlus(GetC(channel_ + at), cell, GetC(spectra + at));
                sum = hn::Add(sum, Dot(left, left));
            }
            total = hn::MulAdd(sum, Get(precision + k), total);
        }
        return Total(total) / used_.size();
    }

    // The mean variance of the decisions.
    float Doubt(Decisions decided) const {
        V total = hn::Zero(D());
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            total = hn::Add(total, hn::Sub(Get(decided.squares + k),
                                           Dot(GetC(decided.means + k), GetC(decided.means + k))));
        }
        return Total(total) / used_.size();
    }

private:
    // At the distances from 1 + `first` from the carrier.
    HWY_INLINE V Mode(size_t mode, size_t first) const {
        return Get(modes_ + mode * kSide + first);
    }
    static HWY_INLINE void PutSides(V above, V below, size_t first, float* to) {
        hn::StoreU(above, D(), to + 1 + first);
        Put(hn::Reverse(D(), below), to + kSubcarriers - kLanes - first);
    }

    template <typename Cells>
    HWY_INLINE Sample Agreement(Cells cells) const {
        C sum = ZeroC();
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            sum = TimesPlus(ConjTimes(cells(k), GetC(matched + k)), Get(precision + k), sum);
        }
        return Total(sum);
    }

    // A belief counts as a Gaussian factor, which is flat at mean 0 and variance 1.
    template <size_t kPairs>
    HWY_INLINE void DecideOn(const Beliefs& beliefs, Sample turn, const Levels& levels,
                             Decisions decided) const {
        for (size_t k = 0; k < kSubcarriers; k += kLanes) {
            const C believed = LoadComplex(beliefs.means + k);
            const V variance = Get(beliefs.variances + k), weight = Get(precision + k);
            const V firmness = hn::Div(Splat(1), hn::Max(variance, Splat(1e-6f)));
            const C pull = TimesPlus(ConjTimes(Splat(turn), GetC(matched + k)), weight,
                                     Times(believed, firmness));
            const V sharpness = hn::MulAdd(Get(gain + k), weight, hn::Sub(firmness, Splat(1)));
            V square = hn::Zero(D());
            C cell{SoftLevel<kPairs>(pull.re, sharpness, levels.step, square), hn::Zero(D())};
            if (kPairs > 1 || levels.axes == 2) {
                cell.im = SoftLevel<kPairs>(pull.im, sharpness, levels.step, square);
            }
            const auto open = hn::Gt(variance, hn::Zero(D()));
            Put(C{hn::IfThenElse(open, cell.re, believed.re),
                  hn::IfThenElse(open, cell.im, believed.im)},
                decided.means + k);
            Put(hn::IfThenElse(open, square, Dot(believed, believed)), decided.squares + k);
        }
    }

    // Here the lanes are modes.
    template <size_t kRows>
    HWY_INLINE void Project(size_t first, const float* taps, float share, float* measured) const {
        const float* from = channel_ + first * kSubcarriers;
        for (size_t m = 0; m < width_; m += kLanes) {
            V sums[kRows];
#pragma GCC unroll 8
            for (size_t i = 0; i < kRows; ++i) sums[i] = hn::Zero(D());
            for (size_t k : used_) {
                const V mode = Get(transposed_ + k * kModes + m);
#pragma GCC unroll 8
                for (size_t i = 0; i < kRows; ++i) {
                    sums[i] = hn::MulAdd(mode, Splat(from[i * kSubcarriers + k]), sums[i]);
                }
            }
#pragma GCC unroll 8
            for (size_t i = 0; i < kRows; ++i) {
                const size_t at = (first + i) * width_ + m;
                Put(hn::MulAdd(sums[i], Splat(share), Get(taps + at)), measured + at);
            }
        }
    }

    const std::vector<uint8_t>& used_;
    const float *modes_, *transposed_;
    size_t count_, width_, antennas_;
    float* channel_;
    HWY_ALIGN float in_use_[kSubcarriers] = {};
};

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
