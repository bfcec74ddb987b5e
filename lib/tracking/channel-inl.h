// A frame's channel: estimated from the symbols' messages, and applied to one symbol at a time.
#if defined(DOPPLERBEAM_TRACKING_CHANNEL_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#undef DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#else
#define DOPPLERBEAM_TRACKING_CHANNEL_INL_H
#endif

#include "tracking/cells-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::dopplerbeam::tracking::HWY_NAMESPACE {

// A channel as one symbol sees it, through one set of antenna weights.
struct View {
    Matrix channel, weighted;            // (taps, beams); the second is times the gram
    Matrix response, weighted_response;  // (subcarriers, beams)
    float* gain;                         // (subcarriers) after combining
};

class ChannelEstimator {
public:
    ChannelEstimator(const Plan& plan, const Matrix& steps) : plan_(plan), steps_(steps) {}

    void allocate(Arena& arena) {
        const size_t taps = plan_.taps, beams = plan_.beams, count = plan_.subcarriers;
        messages_ = arena.matrix(plan_.symbols * taps, beams);
        for (Matrix* matrix : {&channel_, &measurement_, &spare_, &real_, &previous_,
                               &view_.channel, &view_.weighted}) {
            *matrix = arena.matrix(taps, beams);
        }
        for (Matrix* matrix : {&view_.response, &view_.weighted_response}) {
            *matrix = arena.matrix(padded(count), beams);
            matrix->rows = count;
        }
        view_.gain = arena.floats(count);
        scaled_vectors_ = arena.floats(padded(count) * padded(taps));
        square_ = arena.floats(taps * padded(taps));
        inverses_ = arena.floats(plan_.symbols * taps * padded(taps));
        inverted_powers_ = arena.floats(plan_.symbols * padded(count));
    }

    void reset() {
        for (const Matrix& matrix : {channel_, view_.weighted})
            std::fill_n(matrix.data, matrix.floats(), 0.0f);
    }

    // Sets the channel at symbol `newest` from `count` symbols.
    HWY_NOINLINE void estimate(size_t newest, size_t count, bool carried) {
        const size_t taps = plan_.taps, beams = plan_.beams, window = count - 1;
        Fill(spare_, [&](size_t l, size_t q) HWY_ATTR {
            C sum = Get(messages_, newest * taps + l, q);
            for (size_t age = 1; age < count; ++age) {
                sum = TimesPlus(Get(messages_, (newest - age) * taps + l, q), Get(steps_, age, q),
                                sum);
            }
            return sum;
        });
        const size_t square = window * beams * beams;
        Multiply(Mirrored(spare_, kToReal, real_), plan_.to_modes + square, measurement_);
        if (carried)
            Multiply(Mirrored(channel_, kToReal, real_), plan_.to_modes + square, previous_);
        Fill(spare_, [&](size_t l, size_t m) HWY_ATTR {
            const size_t at = (window * taps + l) * beams + m;
            C sum = Get(measurement_, l, m);
            if (carried) sum = TimesPlus(Get(previous_, l, m), Get(plan_.damping + at), sum);
            return Times(sum, Get(plan_.gains + at));
        });
        Multiply(spare_, plan_.from_modes + square, real_);
        Mirrored(real_, kToBeams, channel_);
    }

    void advance() {
        Fill(channel_, [&](size_t l, size_t q)
                           HWY_ATTR { return Times(Get(channel_, l, q), Get(steps_, 1, q)); });
    }

    // The channel `age` symbols ago. It is valid until the next call. Only cleaning needs
    // the weighted response.
    HWY_NOINLINE const View& view(size_t age, size_t weighting, bool for_cleaning) {
        const View v = view_;
        Fill(v.channel, [&](size_t l, size_t q) HWY_ATTR {
            return ConjTimes(Get(steps_, age, q), Get(channel_, l, q));
        });
        weigh(v.channel, weighting, v.weighted);
        respond(v.channel, v.response);
        if (for_cleaning) {
            respond(v.weighted, v.weighted_response);
            SumRows(v.response, v.gain, [=](size_t k, size_t q) HWY_ATTR {
                return Dot(Get(v.response, k, q), Get(v.weighted_response, k, q));
            });
        } else {
            gain_from_taps();
        }
        for (size_t k = 0; k < padded(plan_.subcarriers); k += kLanes)
            Put(hn::Max(Get(v.gain + k), Splat(kTiny)), v.gain + k);
        return view_;
    }

    // The matched filter's output for a spectrum whose rows are padded like the view's.
    HWY_NOINLINE void match(const Matrix spectrum, const Matrix& matched) const {
        const Matrix response = view_.response;
        for (size_t first = 0; first < response.rows; first += kLanes) {
            C sums[kLanes];
#pragma GCC unroll 16
            for (size_t i = 0; i < kLanes; ++i) {
                const size_t k = first + i;
                sums[i] = ConjTimes(Get(response, k, 0), Get(spectrum, k, 0));
                for (size_t q = kLanes; q < response.width; q += kLanes)
                    sums[i] = ConjTimesPlus(Get(response, k, q), Get(spectrum, k, q), sums[i]);
            }
            Put({Totals(0, [&](size_t i) HWY_ATTR { return sums[i].re; }),
                 Totals(0, [&](size_t i) HWY_ATTR { return sums[i].im; })},
                matched, 0, first);
        }
    }

    // Sets the symbol's message: the taps that fit its spectrum, given its decisions.
    // It uses up the view's response.
    HWY_NOINLINE void project(size_t symbol, const Matrix spectrum, Cells& cells) {
        const size_t taps = plan_.taps, width = padded(taps), floats = 2 * plan_.beams;
        const Matrix sent = cells.sent(symbol), sums = spare_, demodulated = view_.response;
        Fill(demodulated, [=](size_t k, size_t q) HWY_ATTR {
            return ConjTimes(Splat(sent.at(0, k)), Get(spectrum, k, q));
        });
        Multiply(
            {plan_.tap_vectors, 1, width, plan_.subcarriers, demodulated.data, floats, sums.data},
            taps);
        Fill(sums, [&](size_t l, size_t q) HWY_ATTR {
            return TimesPlus(Get(view_.weighted, l, q), Splat(plan_.ridge[l]), Get(sums, l, q));
        });
        Multiply({inverse_products(symbol, cells.decided(symbol)), width, 1, taps, sums.data,
                  floats, messages_.part(symbol, taps).data},
                 taps);
    }

    // Adds how the symbol in view, at `lag` from its block's centre, pulls on doppler and offset.
    HWY_NOINLINE void report_pull(size_t symbol, float lag, float* totals) const {
        const Matrix message = messages_.part(symbol, plan_.taps);
        const auto pull = [&](size_t l, size_t q) HWY_ATTR {
            return ConjTimes(Get(view_.channel, l, q),
                             Minus(Get(message, l, q), Get(view_.weighted, l, q)))
                .im;
        };
        totals[kOffsetPull] += lag * SumOver(message, pull);
        totals[kDopplerPull] += lag * SumOver(message, [&](size_t l, size_t q) HWY_ATTR {
                                    return hn::Mul(pull(l, q), Get(plan_.cosines + q));
                                });
    }

    // Adds the power of the channel in view, and its moments in the beams' cosine.
    HWY_NOINLINE void report_moments(float* totals) {
        Fill(spare_, [&](size_t l, size_t q) HWY_ATTR {
            return Times(Get(view_.channel, l, q), Get(plan_.cosines + q));
        });
        weigh(spare_, 0, previous_);
        totals[kPower] += Inner(view_.channel, view_.weighted);
        totals[kFirstMoment] += Inner(spare_, view_.weighted);
        totals[kSecondMoment] += Inner(spare_, previous_);
    }

    // Adds the products of the taps in the last estimate's measurement to (taps, taps) `delays`.
    HWY_NOINLINE void report_delays(float* delays) const {
        for (size_t a = 0; a < plan_.taps; ++a) {
            for (size_t b = 0; b <= a; ++b) {
                delays[b * plan_.taps + a] = delays[a * plan_.taps + b] +=
                    Inner(measurement_.row(a), measurement_.row(b));
            }
        }
    }

private:
    // Into the basis in which grams and modes are real, or back.
    static constexpr Complex kToReal{0.5f, -0.5f}, kToBeams{0.5f, 0.5f};
    static HWY_NOINLINE const Matrix& Mirrored(const Matrix in, Complex own, const Matrix& out) {
        Fill(out, [=](size_t l, size_t q) HWY_ATTR {
            const C mirror = Reversed(Get(in, l, in.width - kLanes - q));
            return TimesPlus(Get(in, l, q), Splat(own), ConjTimes(Splat(own), mirror));
        });
        return out;
    }

    // The inverse of the taps' products over a symbol's cells. It is kept while their powers stay.
    const float* inverse_products(size_t symbol, const Matrix decided) {
        const size_t taps = plan_.taps, width = padded(taps), count = plan_.subcarriers;
        float *inverse = inverses_ + symbol * taps * width,
              *powers = inverted_powers_ + symbol * decided.width;
        const float change = SumOver(decided, [=](size_t, size_t k) HWY_ATTR {
            const V before = Get(powers + k), now = Norm(Get(decided, 0, k));
            Put(now, powers + k);
            return hn::Abs(hn::Sub(Get(powers + k), before));
        });
        if (change == 0 && inverse[0] > 0) return inverse;
        const float* vectors = plan_.tap_vectors;
        float* scaled = scaled_vectors_;
        for (size_t k = 0; k < count; ++k) {
            for (size_t at = k * width; at < (k + 1) * width; at += kLanes)
                Put(hn::Mul(Get(vectors + at), Splat(powers[k])), scaled + at);
        }
        Multiply({vectors, 1, width, count, scaled, width, inverse}, taps, 0, taps);
        for (size_t l = 0; l < taps; ++l) inverse[l * width + l] += plan_.ridge[l];
        Invert(inverse, taps);
        return inverse;
    }

    void weigh(const Matrix& channel, size_t weighting, const Matrix& weighted) const {
        const float* gram = plan_.grams + weighting * plan_.beams * plan_.beams;
        Multiply(Mirrored(channel, kToReal, weighted), gram, real_);
        Mirrored(real_, kToBeams, weighted);
    }

    // The view's gain from the products of its taps, which is cheaper than a second response.
    void gain_from_taps() const {
        const View v = view_;
        const size_t taps = plan_.taps, width = padded(taps);
        const float *vectors = plan_.tap_vectors, *scaled = scaled_vectors_;
        // The products are symmetric, so those left of the diagonal's vector count twice instead.
        for (size_t a = 0; a < taps; ++a) {
            std::fill_n(square_ + a * width, width, 0.0f);
            for (size_t first = 0; first <= a; first += kLanes) {
                V sums[kLanes];
                for (V& sum : sums) sum = hn::Zero(d);
                for (size_t q = 0; q < v.channel.width; q += kLanes) {
                    const C tap = Get(v.channel, a, q);
#pragma GCC unroll 16
                    for (size_t i = 0; i < kLanes; ++i) {
                        if (first + i < taps)
                            sums[i] = DotPlus(tap, Get(v.weighted, first + i, q), sums[i]);
                    }
                }
                const V products = Totals(0, [&](size_t i) HWY_ATTR { return sums[i]; });
                Put(hn::Mul(products, Splat(first + kLanes <= a ? 2.0f : 1.0f)),
                    square_ + a * width + first);
            }
        }
        Multiply({vectors, width, 1, taps, square_, width, scaled_vectors_}, plan_.subcarriers);
        SumRows({nullptr, plan_.subcarriers, width}, v.gain, [=](size_t k, size_t l) HWY_ATTR {
            return hn::Mul(Get(vectors + k * width + l), Get(scaled + k * width + l));
        });
    }

    static float Inner(const Matrix a, const Matrix b) {
        return SumOver(
            a, [=](size_t l, size_t q) HWY_ATTR { return Dot(Get(a, l, q), Get(b, l, q)); });
    }

    void respond(const Matrix& channel, const Matrix& response) const {
        Multiply({plan_.tap_vectors, padded(plan_.taps), 1, plan_.taps, channel.data,
                  2 * plan_.beams, response.data},
                 response.rows);
    }

    const Plan& plan_;
    const Matrix& steps_;
    Matrix messages_, channel_, measurement_, spare_, real_, previous_;
    View view_;
    float *scaled_vectors_, *square_, *inverses_, *inverted_powers_;
};

}  // namespace gr::dopplerbeam::tracking::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
