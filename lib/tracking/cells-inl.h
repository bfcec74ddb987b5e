// A frame's cells: their decisions, and each symbol's common phase.
#if defined(DOPPLERBEAM_TRACKING_CELLS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_CELLS_INL_H
#undef DOPPLERBEAM_TRACKING_CELLS_INL_H
#else
#define DOPPLERBEAM_TRACKING_CELLS_INL_H
#endif

#include <algorithm>
#include <vector>

#include "tracking/slicer-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// reference.py explains these.
constexpr float kSuspectDistance = 0.07f, kDecisive = 3.0f;
constexpr size_t kPhaseSteps = 2;
constexpr float kTiny = 1e-12f;
constexpr float kPhasePrior = 22.0f;
constexpr float kMaxLeverage = 0.5f, kMaxBias = 0.25f;

// `matched` is a row: the matched filter's output. `gain` is that filter's gain on each subcarrier.
class Cells {
public:
    Cells(const Plan& plan, const Format& format, const Slicer& slicer)
        : plan_(plan), format_(format), slicer_(slicer), phases_(format.symbols) {}

    void allocate(Arena& arena) {
        decided_ = arena.matrix(format_.symbols, plan_.subcarriers);
        equalised_ = arena.matrix(format_.symbols, plan_.subcarriers);
        combined_ = arena.matrix(1, plan_.subcarriers);
        earlier_ = arena.matrix(1, plan_.subcarriers);
        sent_ = arena.matrix(1, plan_.subcarriers);
        variances_ = arena.floats(format_.symbols * decided_.width);
        trust_ = arena.floats(decided_.width);
    }

    void reset() {
        Fill(decided_, [&](size_t s, size_t k) HWY_ATTR { return slicer_.certain(s, k); });
        std::fill(phases_.begin(), phases_.end(), Phase());
    }

    // A symbol's common phase, as an angle that is not wrapped and as a factor.
    float phase(size_t symbol) const {
        return phases_[symbol].predicted + std::arg(phases_[symbol].correction);
    }
    Complex turn(size_t symbol) const { return phases_[symbol].turn; }

    // Moves a symbol's common phase by the angle of `sum`, and returns that as a factor.
    Complex turn_towards(size_t symbol, std::complex<double> sum) {
        return correct_phase(symbol, Complex(sum / std::sqrt(std::norm(sum))));
    }

    Matrix decided(size_t symbol) const { return decided_.row(symbol); }

    // The symbol's decisions, with all the phase that they gain besides the channel's response.
    const Matrix& sent(size_t symbol) {
        const C turn = Splat(phases_[symbol].turn);
        Fill(sent_, [&](size_t, size_t k) HWY_ATTR {
            return Times(Times(Get(decided_, symbol, k), Get(plan_.tap_phase, 0, k)), turn);
        });
        return sent_;
    }

    HWY_NOINLINE void decide_first(const Step& step, const Matrix& matched, const float* gain) {
        const size_t symbol = step.symbol;
        // The common phase is 0 at the first step, and is expected to go on as it has since.
        const double *times = format_.times, origin = times[format_.steps->symbol];
        if (const double since = times[step.neighbour] - origin)
            predict_phase(symbol, phase(step.neighbour) * (times[symbol] - origin) / since);
        combine(symbol, matched, gain, equalised_.row(symbol));
        align(symbol, gain,
              kPhasePrior * plan_.noise);  // data cells are still zero: known cells only
        converge(symbol, gain);
        if (const float angle = better_phase(symbol, gain)) {
            correct_phase(symbol, std::polar(1.0f, angle));
            converge(symbol, gain);
        }
    }

    // Decides as if each cell had been left out of the channel estimate. Returns whether any
    // changed.
    HWY_NOINLINE bool decide_again(size_t symbol, const Matrix& matched, const float* gain,
                                   size_t window) {
        const float* leverage = plan_.leverage + window * decided_.width;
        const float* self_noise = plan_.self_noise + window * decided_.width;
        combine(symbol, matched, gain, combined_);
        Fill(equalised_.row(symbol), [&](size_t, size_t k) HWY_ATTR {
            const C earlier = Get(decided_, symbol, k);
            const V trust = hn::Sub(Splat(1.0f), hn::Min(hn::Mul(Get(leverage + k), Norm(earlier)),
                                                         Splat(kMaxLeverage)));
            Put(trust, trust_ + k);
            Put(earlier, earlier_, 0, k);
            const V bias = hn::Min(hn::Div(Get(self_noise + k), Get(gain + k)), Splat(kMaxBias));
            const C expected = TimesPlus(earlier, bias, earlier);
            return Plus(earlier, Over(Minus(Get(combined_, 0, k), expected), trust));
        });
        slice(symbol, gain);
        turn_ = align(symbol, gain, kTiny);
        slice(symbol, gain);
        return SumOver(earlier_, [&](size_t, size_t k) HWY_ATTR {
                   return Norm(Minus(Get(decided_, symbol, k), Get(earlier_, 0, k)));
               }) > 0;
    }

    // After decide_again: sets the variances and returns the residual power. `power` is that of the
    // samples, or of their residual if the earlier decisions were `cancelled`.
    HWY_NOINLINE float assess(size_t symbol, const float* gain, float power, bool cancelled) {
        V change = hn::Zero(d), errors = change, trusted = change;
        for (size_t k = 0; k < decided_.width; k += kLanes) {
            const C combined = Get(combined_, 0, k), decided = Get(decided_, symbol, k);
            const V before = Norm(cancelled ? Minus(combined, Get(earlier_, 0, k)) : combined);
            const V after = Norm(Minus(combined, Times(decided, Splat(turn_))));
            const V error = Norm(Minus(Get(equalised_, symbol, k), decided));
            change = hn::MulAdd(Get(gain + k), hn::Sub(after, before), change);
            errors = hn::MulAdd(hn::Mul(Get(gain + k), Get(trust_ + k)), error, errors);
            trusted = hn::MulAdd(Get(trust_ + k), Get(plan_.is_cell + k), trusted);
        }
        const float count = plan_.subcarriers, residual = power + Total(change) / count;
        const float by_residual = residual * count / (plan_.live_antennas * Total(trusted));
        const V noise = Splat(std::max({by_residual, Total(errors) / count, kTiny}));
        for (size_t k = 0; k < decided_.width; k += kLanes) {
            Put(hn::Div(noise, hn::Mul(Get(gain + k), Get(trust_ + k))),
                variances_ + symbol * decided_.width + k);
        }
        return residual;
    }

    // Writes out the data cells. Returns their mean power of distance from the decisions.
    HWY_NOINLINE float deliver(Complex* cells, float* variances) const {
        const size_t width = decided_.width;
        for (size_t s = 0; s < format_.symbols; ++s) {
            for (size_t first = 0; first < width; first += kLanes) {
                const size_t count = hn::CountTrue(d, slicer_.are_data(s, first));
                if (count == kLanes) {
                    StoreComplex(Get(equalised_, s, first), cells);
                    hn::StoreU(Get(variances_ + s * width + first), d, variances);
                } else {
                    for (size_t k = first, at = 0; at < count; ++k) {
                        if (!slicer_.has_data(s, k)) continue;
                        cells[at] = equalised_.at(s, k),
                        variances[at++] = variances_[s * width + k];
                    }
                }
                cells += count, variances += count;
            }
        }
        const float errors = SumOver(decided_, [&](size_t s, size_t k) HWY_ATTR {
            return slicer_.at_data(s, k, Norm(Minus(Get(equalised_, s, k), Get(decided_, s, k))));
        });
        return errors / format_.data_cells;
    }

private:
    // Corrections are kept as factors, since angles would cost more than the cells do.
    struct Phase {
        float predicted = 0;
        Complex correction = 1, turn = 1;
    };

    void combine(size_t symbol, const Matrix& matched, const float* gain, const Matrix& out) const {
        const C turn = Splat(phases_[symbol].turn);
        Fill(out, [&](size_t, size_t k) HWY_ATTR {
            return Over(ConjTimes(Times(Get(plan_.tap_phase, 0, k), turn), Get(matched, 0, k)),
                        Get(gain + k));
        });
    }

    void slice(size_t symbol, const float* gain) {
        Fill(decided_.row(symbol), [&](size_t, size_t k) HWY_ATTR {
            return slicer_.decide(symbol, k, Get(equalised_, symbol, k), Get(gain + k));
        });
    }

    void converge(size_t symbol, const float* gain) {
        for (int round = 0; round < 2; ++round) {
            slice(symbol, gain);
            align(symbol, gain, kTiny);
        }
        slice(symbol, gain);
    }

    // A turn that brings the data cells decisively nearer to the constellation, or else 0.
    float better_phase(size_t symbol, const float* gain) const {
        const auto weight = [&](size_t, size_t k)
                                HWY_ATTR { return slicer_.at_data(symbol, k, Get(gain + k)); };
        const auto distance = [&](float angle) HWY_ATTR {
            const C back = Splat(std::polar(1.0f, -angle));
            return SumOver(sent_, [&](size_t, size_t k) HWY_ATTR {
                const C turned = Times(Get(equalised_, symbol, k), back);
                return hn::Mul(weight(0, k),
                               Norm(Minus(turned, slicer_.nearest(symbol, k, turned))));
            });
        };
        const Constellation& points = slicer_.densest(symbol);
        float least = distance(0), best = 0;
        if (least <= kSuspectDistance * points.step * points.step * SumOver(sent_, weight))
            return 0;
        least *= 1 - kDecisive / std::sqrt(SumOver(sent_, [&](size_t, size_t k) HWY_ATTR {
                         return slicer_.at_data(symbol, k, Splat(1.0f));
                     }));
        const size_t steps = kPhaseSteps * points.levels;
        for (size_t step = 1; step < steps; ++step) {
            for (const float side : {1.0f, -1.0f}) {
                const float angle = side * step * static_cast<float>(M_PI) / (4 * steps);
                if (const float found = distance(angle); found < least) least = found, best = angle;
            }
        }
        return best;
    }

    // Moves the symbol's common phase to where its cells best match the decisions.
    Complex align(size_t symbol, const float* gain, float prior) {
        C match = ZeroC();
        for (size_t k = 0; k < decided_.width; k += kLanes) {
            match = TimesPlus(ConjTimes(Get(decided_, symbol, k), Get(equalised_, symbol, k)),
                              Get(gain + k), match);
        }
        return turn_towards(symbol, Total(match) + prior);
    }

    void predict_phase(size_t symbol, float angle) {
        phases_[symbol] = {angle, 1, std::polar(1.0f, angle)};
    }

    Complex correct_phase(size_t symbol, Complex factor) {
        phases_[symbol].correction *= factor, phases_[symbol].turn *= factor;
        Fill(equalised_.row(symbol), [&](size_t, size_t k) HWY_ATTR {
            return ConjTimes(Splat(factor), Get(equalised_, symbol, k));
        });
        return factor;
    }

    const Plan& plan_;
    const Format& format_;
    const Slicer& slicer_;
    Matrix decided_, equalised_, combined_, earlier_, sent_;
    float *variances_, *trust_;
    std::vector<Phase> phases_;
    Complex turn_;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
