// Kalman's filter for values that fade, one in each lane.
#if defined(DOPPLERBEAM_LONE_FADING_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_LONE_FADING_INL_H
#undef DOPPLERBEAM_LONE_FADING_INL_H
#else
#define DOPPLERBEAM_LONE_FADING_INL_H
#endif

#include "lone/spectra-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::lone::HWY_NAMESPACE {

using Matrix = V[kOrder][kOrder];

// 0 for the step into a symbol that has no prefix, and otherwise 1.
inline size_t Pace(const Format& format, size_t symbol) {
    return !symbol || format.times[symbol] - format.times[symbol - 1] > 1;
}

// The step from one symbol to the next, for unit power.
struct Step {
    Matrix transition, gained;

    // `entry` reads a row of Band::dynamics.
    template <typename Entry>
    HWY_INLINE void Load(const Band& band, size_t pace, Entry entry) {
        const float* from = band.dynamics.data() + pace * 2 * kOrder * kOrder * kSpreadRow;
        for (size_t i = 0; i < kOrder; ++i) {
            for (size_t j = 0; j < kOrder; ++j) {
                transition[i][j] = entry(from + (i * kOrder + j) * kSpreadRow);
                gained[i][j] = entry(from + ((kOrder + i) * kOrder + j) * kSpreadRow);
            }
        }
    }

    // Row i of the transition, or of its transpose, times x.
    template <bool kBack = false>
    HWY_INLINE V Row(size_t i, const V (&x)[kOrder]) const {
        V sum = hn::Mul(kBack ? transition[0][i] : transition[i][0], x[0]);
        for (size_t j = 1; j < kOrder; ++j) {
            sum = hn::MulAdd(kBack ? transition[j][i] : transition[i][j], x[j], sum);
        }
        return sum;
    }

    // Both sides of a symmetric matrix.
    template <bool kBack = false>
    HWY_INLINE void Carry(Matrix& matrix) const {
        Matrix half;
        for (size_t i = 0; i < kOrder; ++i) {
            for (size_t j = 0; j < kOrder; ++j) half[i][j] = Row<kBack>(i, matrix[j]);
        }
        for (size_t i = 0; i < kOrder; ++i) {
            for (size_t j = i; j < kOrder; ++j)
                matrix[i][j] = matrix[j][i] = Row<kBack>(j, half[i]);
        }
    }
};

// What a measurement does to every series that shares a covariance.
struct Gain {
    V state[kOrder];
    V precision;  // of the innovation
};

// The covariance of the predicted state's error.
struct Uncertainty {
    Matrix matrix;

    HWY_INLINE void Begin(const Band& band, V power) {
        for (size_t i = 0; i < kOrder; ++i) {
            for (size_t j = 0; j < kOrder; ++j) {
                matrix[i][j] = hn::Mul(power, Splat(band.steady.data()[i * kOrder + j]));
            }
        }
    }

    // Takes in a measurement with this noise, and goes on to the next symbol.
    HWY_INLINE Gain Advance(V noise, const Step& step, V power) {
        Gain gain;
        gain.precision = hn::Div(Splat(1), hn::Add(matrix[0][0], noise));
        for (size_t i = 0; i < kOrder; ++i) gain.state[i] = hn::Mul(matrix[0][i], gain.precision);
        for (size_t i = 1; i < kOrder; ++i) {
            for (size_t j = i; j < kOrder; ++j) {
                matrix[i][j] = matrix[j][i] =
                    hn::NegMulAdd(gain.state[i], matrix[0][j], matrix[i][j]);
            }
        }
        // As a difference, this row would be lost to rounding at a high SNR.
        for (size_t i = 0; i < kOrder; ++i)
            matrix[0][i] = matrix[i][0] = hn::Mul(gain.state[i], noise);
        step.Carry(matrix);
        for (size_t i = 0; i < kOrder; ++i) {
            for (size_t j = i; j < kOrder; ++j) {
                matrix[i][j] = matrix[j][i] = hn::MulAdd(step.gained[i][j], power, matrix[i][j]);
            }
        }
        return gain;
    }
};

// The same for one series, whose state's entries lie `apart`. Returns the innovation.
HWY_INLINE V Advance(float* state, size_t apart, V measured, const Gain& gain, const Step& step) {
    const V innovation = hn::Sub(measured, Get(state));
    V mended[kOrder];
    for (size_t i = 0; i < kOrder; ++i) {
        mended[i] = hn::MulAdd(gain.state[i], innovation, Get(state + i * apart));
    }
    for (size_t i = 0; i < kOrder; ++i) Put(step.Row(i, mended), state + i * apart);
    return innovation;
}

// A frame's channel on its delay modes, which fill the lanes. A symbol's taps are (antennas, 2,
// width): each antenna's real parts, and then its imaginary parts.
class Fading {
public:
    // `powers` has `modes` entries, and `step` is a place in the ladder of spreads.
    Fading(const Band& band, const Format& format, size_t antennas, const float* powers,
           size_t modes, size_t step)
        : width(RoundUp(modes, kLanes)),
          size(2 * antennas * width),
          band_(band),
          format_(format),
          record_(2 * size + (kOrder + 2) * width) {
        std::copy_n(powers, modes, powers_);
        for (size_t pace = 0; pace < 2; ++pace) {
            steps_[pace].Load(band, pace,
                              [=](const float* row) HWY_ATTR { return Splat(row[step]); });
        }
        thread_local Kept kept;
        states_ = kept.Floats(kOrder * size + format.symbols * (record_ + 1));
        records_ = states_ + kOrder * size;
        noises_ = records_ + format.symbols * record_;
    }

    const size_t width, size;

    // A symbol's own measurement, and the power of its error.
    float* measured(size_t symbol) const { return records_ + symbol * record_; }
    float& noise(size_t symbol) const { return noises_[symbol]; }
    // After Smooth: what all the other symbols tell of it, and the (width,) power of the error.
    float* others(size_t symbol) const { return measured(symbol) + size; }
    float* error(size_t symbol) const { return others(symbol) + size; }

    void Begin() {
        std::fill_n(states_, kOrder * size, 0.0f);
        for (size_t m = 0; m < width; m += kLanes) {
            uncertainties_[m / kLanes].Begin(band_, Get(powers_ + m));
        }
    }

    // What the symbols so far tell of the next, and the power of its error.
    const float* Predict(float* error) const {
        for (size_t m = 0; m < width; m += kLanes) {
            Put(uncertainties_[m / kLanes].matrix[0][0], error + m);
        }
        return states_;
    }

    // Takes in the next symbol's measurement. Its innovations wait in the place of `others`.
    void Take(size_t symbol) {
        const Step& step = After(symbol);
        const float* from = measured(symbol);
        float *innovations = others(symbol), *states = states_;
        const size_t apart = size, row = width;
        for (size_t m = 0; m < row; m += kLanes) {
            const Gain gain =
                uncertainties_[m / kLanes].Advance(Splat(noise(symbol)), step, Get(powers_ + m));
            for (size_t i = m; i < apart; i += row) {
                Put(Advance(states + i, apart, Get(from + i), gain, step), innovations + i);
            }
            for (size_t i = 0; i < kOrder; ++i) Put(gain.state[i], gains(symbol, i) + m);
            Put(gain.precision, gains(symbol, kOrder) + m);
        }
    }

    // Once every symbol is taken: de Jong's backward recursion, whose deletion residuals leave each
    // symbol out of its own estimate, so that a wrong decision does not confirm itself.
    void Smooth() {
        float* adjoints = states_;
        const size_t apart = size, row = width;
        std::fill_n(adjoints, kOrder * apart, 0.0f);
        for (size_t m = 0; m < row; m += kLanes) {
            Matrix information;
            for (auto& entries : information) std::fill_n(entries, kOrder, hn::Zero(D()));
            for (size_t symbol = format_.symbols; symbol--;) {
                const Step& step = After(symbol);
                V gain[kOrder], cross[kOrder];
                for (size_t i = 0; i < kOrder; ++i) gain[i] = Get(gains(symbol, i) + m);
                const V precision = Get(gains(symbol, kOrder) + m);
                step.Carry<true>(information);
                V total = precision;
                for (size_t i = 0; i < kOrder; ++i) {
                    cross[i] = hn::Mul(information[i][0], gain[0]);
                    for (size_t j = 1; j < kOrder; ++j) {
                        cross[i] = hn::MulAdd(information[i][j], gain[j], cross[i]);
                    }
                    total = hn::MulAdd(cross[i], gain[i], total);
                }
                for (size_t i = 0; i < kOrder; ++i) {
                    information[i][0] = information[0][i] = hn::Sub(information[0][i], cross[i]);
                }
                information[0][0] = hn::Add(information[0][0], hn::Sub(total, cross[0]));
                const V variance = hn::Div(Splat(1), total);
                Put(hn::ZeroIfNegative(hn::Sub(variance, Splat(noise(symbol)))), error(symbol) + m);

                const float* own = measured(symbol);
                float* rest = others(symbol);
                for (size_t at = m; at < apart; at += row) {
                    V later[kOrder], adjoint[kOrder], residual = hn::Mul(Get(rest + at), precision);
                    for (size_t i = 0; i < kOrder; ++i) later[i] = Get(adjoints + at + i * apart);
                    for (size_t i = 0; i < kOrder; ++i) {
                        adjoint[i] = step.Row<true>(i, later);
                        residual = hn::NegMulAdd(gain[i], adjoint[i], residual);
                    }
                    adjoint[0] = hn::Add(adjoint[0], residual);
                    for (size_t i = 0; i < kOrder; ++i) Put(adjoint[i], adjoints + at + i * apart);
                    Put(hn::NegMulAdd(residual, variance, Get(own + at)), rest + at);
                }
            }
        }
    }

    // Replaces a symbol's measurement by the best estimate, times `turn`.
    void Conclude(size_t symbol, Sample turn) const {
        float* own = measured(symbol);
        const float* rest = others(symbol);
        for (size_t m = 0; m < width; m += kLanes) {
            const V doubt = Get(error(symbol) + m);
            const V share = hn::Div(doubt, hn::Add(doubt, Splat(noise(symbol))));
            for (size_t at = m; at < size; at += 2 * width) {
                const C base = GetC(rest + at, width);
                const C best = TimesPlus(Minus(GetC(own + at, width), base), share, base);
                Put(Times(best, Splat(turn)), own + at, width);
            }
        }
    }

private:
    const Step& After(size_t symbol) const {
        return steps_[Pace(format_, std::min(symbol + 1, format_.symbols - 1))];
    }
    float* gains(size_t symbol, size_t entry) const { return error(symbol) + (1 + entry) * width; }

    const Band& band_;
    const Format& format_;
    const size_t record_;
    Step steps_[2];
    Uncertainty uncertainties_[kModes / kLanes];
    HWY_ALIGN float powers_[kModes] = {};
    float *states_, *records_, *noises_;
};

}  // namespace gr::dopplerbeam::lone::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
